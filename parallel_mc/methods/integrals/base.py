"""What the methods for integrals share: train a sampler, then draw the samples that count from it.

Samples that shaped a sampler are biased on it, so the answer comes from fresh ones alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ...checks import choice
from ...engine.diagnostics import FEW_SAMPLES, effective_samples
from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import Task
from ...engine.tally import Tally
from ...errors import InputError
from ...points.sets import Random, Sobol
from ...problems.integral import Integral
from ...records import Array, Integers, Record
from ...samplers.allocation import dyadic_counts, exact_counts
from ...samplers.design import Design, block_size
from ...samplers.sampler import Cube, Sampler
from .blind_spots import beyond_reach, lost_peak, share_at_limits
from .probe import LEAST_PROBE, probe_integral
from .production import FIRST_ROUND, Nets, random_round
from .training.trainer import Lesson, Outcome, Trainer, lesson_size

LEAST_REPLICATES = 12  # fewer make the error too uncertain; more make each net small
OPEN_REPLICATES = 16  # when the error decides where to stop, a low one by chance must be rarer
HISTOGRAM_REPLICATES = 32  # users read many bins by value +- 2 errors, without Student's t
TRAINING_SHARE = 0.62  # of the horizon, at most
FIRST_HORIZON = 2**14  # evaluations that a run of unknown length first trains for
LAST_HORIZON = 2**24  # lessons have their largest size from here on
OUTGROWN = 8  # train again when this many times the evaluations so far seem to lie ahead
KEPT_SHARE = 0.01  # but keep the samples of an earlier goal while they are this share of the new one
INSPECTED = 2**12  # a counted round of about this size shows its points, to check the trained sampler by
STILL_FITS = 4.0  # a reused sampler is trained again if its variance grew by more than this


@dataclass(frozen=True)
class IntegralState(Record, kind="integral_state"):
    """The state of a method for integrals."""

    sampler: Sampler
    dimensions: int
    horizon: int  # the evaluations that the sampler was trained for
    trainer: Trainer | None = None
    allowance: int = 0  # evaluations left for training
    on_trial: bool = False  # the sampler comes from another run, and is yet to be tried here
    nets: Nets | None = None
    done: int = 0  # counted samples from this sampler
    spread: float = math.inf  # the relative variance of one of them
    notes: dict[str, Any] = field(default_factory=dict)
    references: dict[str, Estimate] = field(default_factory=dict)
    owes_training: bool = False  # stays set when `trainer` is lost with the scratch tier of a file
    at_limits: float = 0.0  # the share of the integral that lies within rounding of a limit, as points suggest


@dataclass(frozen=True)
class IntegralMethod(Solver):
    """A subclass gives the first sampler and its trainer. Its option `points` is "random" or "sobol"."""

    solves = (Integral,)
    reuses: ClassVar[tuple[type[Sampler], ...]] = ()  # the samplers that `start_from` may bring
    counts_probe: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if "points" in self.options():
            object.__setattr__(self, "points", choice("kind of points", self.options()["points"], ("random", "sobol")))

    @property
    def sobol(self) -> bool:
        return self.options().get("points", "sobol") == "sobol"

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return Cube()

    def trainer(self, task: Task, horizon: int, state: IntegralState) -> Trainer | None:
        """A trainer for a run of `horizon` evaluations, which may build on the state's sampler."""
        return None

    def first_horizon(self, task: Task) -> int:
        return FIRST_HORIZON

    def shares(self, state: IntegralState, estimate: Estimate | None) -> Array:
        """The allocation for a round of random points, which may follow the variances so far."""
        return state.sampler.shares

    def least_evals(self, problem: Any) -> int:
        return LEAST_PROBE + (4 * _least_replicates(problem, open_ended=True) if self.sobol else 4)

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        return probe_integral(
            problem, seed, cap - self.least_evals(problem), counts=self.counts_probe and not self.sobol
        )

    def start(self, task: Task, budget: Budget, trained: Any) -> IntegralState:
        dimensions = task.problem.domain.dimensions
        horizon = min(budget.left, self.first_horizon(task)) if budget.open_ended else budget.left
        state = IntegralState(self.untrained(task, horizon), dimensions, horizon)
        if trained is None:
            done = budget.estimate.samples if budget.estimate else 0
            return self._in_training(task, replace(state, done=done), horizon)
        if not isinstance(trained, IntegralState) or not isinstance(trained.sampler, self.reuses):
            raise InputError(f"start_from holds no sampler that {self.name} can use: give it a result of that method")
        if trained.dimensions != dimensions:
            raise InputError(f"start_from was trained in {trained.dimensions} dimensions, but this has {dimensions}")
        reused = replace(state, sampler=self.reused(task, trained.sampler), spread=trained.spread, notes=trained.notes)
        return replace(reused, horizon=max(horizon, trained.horizon), on_trial=True, allowance=horizon)

    def reused(self, task: Task, sampler: Any) -> Sampler:
        """Another run's sampler, made fit for this one."""
        return sampler

    def _in_training(self, task: Task, state: IntegralState, horizon: int) -> IntegralState:
        trainer = self.trainer(task, horizon, state) if horizon else None
        return replace(
            state,
            horizon=horizon,
            trainer=trainer,
            allowance=int(TRAINING_SHARE * horizon),
            on_trial=False,
            owes_training=not state.done,
        )

    def plan(self, task: Task, state: Any, budget: Budget) -> tuple[IntegralState, Design | None]:
        if state.owes_training and state.trainer is None:
            state = self._in_training(task, state, min(state.horizon, budget.left))
        if state.trainer is None and (horizon := self._outgrown(state, budget)):
            state = self._in_training(task, state, horizon)
        lesson = state.trainer.lesson() if state.trainer else None
        if state.on_trial:
            lesson = Lesson(state.sampler, lesson_size(task, min(state.horizon, budget.left)), keep=False)
        if lesson:
            design = self._lesson_design(task, lesson, budget)
            if design.size <= min(state.allowance, budget.left // 2):
                return state, design
        if trainer := state.trainer:
            at_limits = state.at_limits
            state = IntegralState(trainer.sampler, state.dimensions, state.horizon, notes=trainer.notes)
            state = replace(state, references=trainer.references, at_limits=at_limits)
        return self.counted_round(task, replace(state, on_trial=False, owes_training=False), budget)

    def _outgrown(self, state: IntegralState, budget: Budget) -> int:
        """The horizon to train for anew, or 0 while the sampler will do."""
        if not state.done or budget.estimate is None or state.horizon >= LAST_HORIZON:
            return 0
        ahead = float(budget.wanted)
        if math.isfinite(budget.shortfall):
            sparse = FEW_SAMPLES * 2 * OUTGROWN / effective_samples(budget.estimate).min()
            ahead = min(ahead, state.done * max(min(budget.shortfall, 1e20) ** (1.5 if self.sobol else 2), sparse))
        if ahead < max(OUTGROWN * budget.spent, 2 * state.horizon, budget.inherited / KEPT_SHARE):
            return 0
        return int(min(ahead, 32 * max(state.horizon, FIRST_ROUND)) if budget.open_ended else ahead)

    def _lesson_design(self, task: Task, lesson: Lesson, budget: Budget) -> Design:
        shares, each = lesson.sampler.shares, lesson.size // (lesson.replicates or 1)
        least = 1 if lesson.replicates else 2
        each = max(each, least * len(shares))
        sizes = dyadic_counts(shares, each) if lesson.nets else exact_counts(shares, each, least)
        fields = {
            "points": Sobol(lesson.replicates, budget.spent) if lesson.replicates else Random(),
            "keep": lesson.keep,
        }
        return self.design(task, lesson.sampler, sizes, counts=False, **fields)

    def design(self, task: Task, sampler: Sampler, sizes: Integers, **fields: Any) -> Design:
        fields = {"starts": np.zeros(len(sizes), np.int64), "points": Random(), **fields}
        size = int(sizes.sum()) * fields["points"].replicates
        block = block_size(task.problem.domain.dimensions, task.form.components)
        return Design(size=size, block=block, sampler=sampler, cell_sizes=sizes, **fields)

    def counted_round(self, task: Task, state: IntegralState, budget: Budget) -> tuple[IntegralState, Design | None]:
        cells, restart = len(state.sampler.shares), not state.done
        replicates = _least_replicates(task.problem, budget.open_ended)
        if restart and budget.left < cells * (replicates if self.sobol else 2) and cells > 1:
            return self.counted_round(task, replace(state, sampler=Cube()), budget)
        if not self.sobol:
            first = state.horizon // 16
            if task.form.collectors:  # their advice needs a small round before a large one
                first = min(first, 16 * max(state.done, FIRST_ROUND))
            size = random_round(budget, state.done, 2 * cells, max(FIRST_ROUND, 16 * cells, first))
            if not size:
                return state, None
            sizes = exact_counts(self.shares(state, None if restart else budget.estimate), size, 2)
            return state, self.design(task, state.sampler, sizes, restart=restart)
        before = state.nets
        if before is None:
            fill = not budget.open_ended or budget.left <= state.horizon
            planned = budget.left if fill else min(max(state.horizon // 4, FIRST_ROUND, 64 * cells), budget.left)
            before = Nets.fitted(state.sampler.shares, planned, replicates, fill, budget.spent)
        after = before.extended(budget, max(state.horizon // 8, FIRST_ROUND))
        if after is None:
            return state, None
        fields = {"starts": before.unit * before.done, "points": Sobol(before.replicates, before.key)}
        design = self.design(task, state.sampler, before.unit * (after.done - before.done), restart=restart, **fields)
        if design.size <= INSPECTED < design.size * 8 and state.horizon and state.dimensions <= 16:
            design = replace(design, keep=True)
        return replace(state, nets=after), design

    def learn(self, task: Task, state: Any, plan: Any, tally: Tally, estimate: Estimate) -> IntegralState:
        outcome = Outcome(plan, tally, estimate)
        if plan.keep:
            state = replace(state, at_limits=max(state.at_limits, share_at_limits(outcome.sample, task.problem.domain)))
        if plan.counts:
            return replace(state, done=state.done + plan.size, spread=_spread(estimate))
        if state.on_trial:
            # An infinite spread comes from a run that ended before any round counted, and so vouches for nothing.
            fits = estimate.magnitude.any() and _spread(estimate) <= STILL_FITS * state.spread + 0.1 < math.inf
            if fits:
                return replace(state, on_trial=False)
            return self._in_training(task, state, state.allowance - plan.size)
        state.trainer.learn(task, outcome)
        return replace(state, allowance=state.allowance - plan.size)

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        found = {"points": "sobol" if self.sobol else "random", **state.notes, **state.sampler.details()}
        return found | ({"replicates": state.nets.replicates} if state.nets else {})

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        lost = lost_peak(state.references, state.notes, estimate, task.problem.remedy)
        return lost + beyond_reach(state.at_limits, estimate)


def _least_replicates(problem: Integral, open_ended: bool) -> int:
    return HISTOGRAM_REPLICATES if problem.histograms else OPEN_REPLICATES if open_ended else LEAST_REPLICATES


def _spread(estimate: Estimate) -> float:
    scale = estimate.magnitude**2
    relative = np.divide(estimate.scatter.sum(axis=0), scale, out=np.zeros(len(scale)), where=scale > 0)
    return float(relative.mean() * estimate.samples)
