"""What the methods for integrals share: train a sampler, then draw the samples that count from it.

Samples that shaped a sampler are biased on it, so the answer comes from fresh ones alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...checks import choice
from ...engine.diagnostics import varies
from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import Plan, Task
from ...engine.tally import Tally
from ...errors import InputError
from ...kernels.threads import one_thread
from ...points.sets import Sobol
from ...problems.integral import Integral
from ...records import Array
from ...samplers.allocation import exact_counts
from ...samplers.audit import audit
from ...samplers.design import Design
from ...samplers.family import Context, Learned, Outcome, round_size
from ...samplers.pool import Pool
from ...samplers.sampler import Cube, Sampler
from ...samplers.survey import is_peaked
from .ends import inspected, share_beyond_floats
from .horizons import DOUBTED_HORIZON, FIRST_HORIZON, LAST_HORIZON, PEAKED_HORIZON, after_doubt, lags, outgrown
from .probe import LEAST_PROBE, probe_integral
from .production import FIRST_ROUND, Nets, random_round
from .state import IntegralState
from .training import Families, Training

LEAST_REPLICATES = 12  # fewer make the error too uncertain; more make each net small
OPEN_REPLICATES = 16  # when the error decides where to stop, a low one by chance must be rarer
HISTOGRAM_REPLICATES = 32  # users read many bins by value +- 2 errors, without Student's t
DOUBTED_SAMPLES = 2**20  # up to which a sampler's doubt keeps a tolerance from ending the run
STILL_FITS = 4.0  # a reused sampler is trained again if its variance grew by more than this


@dataclass(frozen=True)
class IntegralMethod(Solver):
    """A subclass gives the first sampler and the families that train it. Its option `points` is "random" or "sobol"."""

    solves = (Integral,)
    reuses: ClassVar[tuple[type[Sampler], ...]] = ()  # the samplers that `start_from` may bring
    counts_probe: ClassVar[bool] = False
    seeks_peaks: ClassVar[bool] = False  # whether its families do

    def __post_init__(self) -> None:
        if "points" in self.options():
            object.__setattr__(self, "points", choice("kind of points", self.options()["points"], ("random", "sobol")))

    @property
    def sobol(self) -> bool:
        return self.options().get("points", "sobol") == "sobol"

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return Cube()

    def families(self, task: Task, horizon: int) -> Families:
        """They train in this order, for a run of `horizon` evaluations. The last candidate draws what counts."""
        return ()

    def first_candidates(self, task: Task, state: IntegralState) -> dict[str, Sampler]:
        """What the families may build on."""
        return {self.name: state.sampler}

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
            return self._in_training(task, replace(state, done=done), horizon, budget.estimate)
        if not isinstance(trained, IntegralState) or not isinstance(trained.sampler, self.reuses):
            raise InputError(f"start_from holds no sampler that {self.name} can use: give it a result of that method")
        if trained.dimensions != dimensions:
            raise InputError(f"start_from was trained in {trained.dimensions} dimensions, but this has {dimensions}")
        if not trained.sampler.reusable:
            return self.start(task, budget, None)
        reused = replace(state, sampler=self.reused(task, trained.sampler), spread=trained.spread, notes=trained.notes)
        return replace(reused, horizon=max(horizon, trained.horizon), on_trial=True)

    def reused(self, task: Task, sampler: Any) -> Sampler:
        """Another run's sampler, made fit for this one."""
        return sampler

    def _in_training(self, task: Task, state: IntegralState, horizon: int, seen: Estimate | None) -> IntegralState:
        """`seen` is from the samples that count so far. They will be dropped, but not what they showed."""
        training = None
        if horizon and self.families(task, horizon):
            references = {} if seen is None else {"the earlier sampler": seen.pooled()}
            candidates = self.first_candidates(task, replace(state, horizon=horizon))
            training = Training(horizon, Learned(candidates, references=references))
        return replace(state, horizon=horizon, training=training, on_trial=False, owes_training=not state.done)

    def plan(self, task: Task, state: Any, budget: Budget) -> tuple[IntegralState, Plan | None]:
        if state.on_trial:
            context = Context(task, min(state.horizon, budget.left), budget.left // 2, budget.spent, Pool(), Learned())
            trial = context.round(state.sampler, round_size(task, context.horizon), keep=False)
            if trial.evals <= context.allowance:
                return state, trial
        elif state.training is None and state.owes_training:
            state = self._in_training(task, state, min(state.horizon, budget.left), None)
        elif state.training is None and (horizon := self._next_horizon(task, state, budget)):
            state = self._in_training(task, state, horizon, budget.estimate)
        if state.training:
            with one_thread():
                training, plan = state.training.next_round(task, self.families(task, state.horizon), budget)
                if plan is not None:
                    return replace(state, training=training), plan
                state = self.trained(task, state, training)
        state, design = self.counted_round(task, replace(state, on_trial=False, owes_training=False), budget)
        return state, design and inspected(task, design, state.done)

    def trained(self, task: Task, state: IntegralState, training: Training) -> IntegralState:
        learned = training.learned
        sampler = list(learned.candidates.values())[-1]
        return IntegralState(
            sampler, state.dimensions, state.horizon, notes=learned.details, references=learned.references,
            audit=audit(task.problem, sampler, training.pool, state.horizon // 2), doubts=learned.warnings,
            is_unsure=bool(learned.is_unsure),
        )  # fmt: skip

    def vouches(self, task: Task, state: Any, estimate: Estimate) -> bool:
        """Not while training again could settle a doubt."""
        if state.training is not None or (state.done < DOUBTED_SAMPLES and state.sampler.doubts(estimate)):
            return False
        if state.horizon >= DOUBTED_HORIZON or not self.families(task, max(state.horizon, PEAKED_HORIZON)):
            return True
        unsearched = state.horizon < PEAKED_HORIZON and self.seeks_peaks and is_peaked(estimate)
        return not (unsearched or state.lost_regions(estimate, task.problem.remedy))

    def saw_variation(self, state: Any) -> bool:
        return any(map(varies, state.references.values()))

    def _next_horizon(self, task: Task, state: IntegralState, budget: Budget) -> int:
        estimate = budget.estimate
        if not state.done or estimate is None or state.horizon >= LAST_HORIZON:
            return 0
        is_doubted = budget.shortfall <= 1 and not self.vouches(task, state, estimate)
        if is_doubted or (self.seeks_peaks and lags(state, budget, estimate)):
            return after_doubt(state, budget)
        return outgrown(state, budget, estimate, 1.5 if self.sobol else 2, self.seeks_peaks and is_peaked(estimate))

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
            return state, Design.of(task, state.sampler, sizes, restart=restart)
        before = state.nets
        if before is None:
            fill = not budget.open_ended or budget.left <= state.horizon
            planned = budget.left if fill else min(max(state.horizon // 4, FIRST_ROUND, 64 * cells), budget.left)
            before = Nets.fitted(state.sampler.shares, planned, replicates, fill, budget.spent)
        after = before.extended(budget, max(state.horizon // 8, FIRST_ROUND))
        if after is None:
            return state, None
        fields = {"starts": before.unit * before.done, "points": Sobol(before.replicates, before.key)}
        design = Design.of(task, state.sampler, before.unit * (after.done - before.done), restart=restart, **fields)
        return replace(state, nets=after), design

    def learn(self, task: Task, state: Any, plan: Any, tally: Tally, estimate: Estimate) -> IntegralState:
        outcome = Outcome(task, plan, tally, estimate)
        if plan.counts:
            if "dropped" in tally.rows:
                state = replace(state, at_limits=share_beyond_floats(outcome))
            return replace(state, done=state.done + plan.size, spread=_spread(estimate))
        if state.on_trial:
            # An infinite spread comes from a run that ended before any round counted, and so vouches for nothing.
            fits = estimate.magnitude.any() and _spread(estimate) <= STILL_FITS * state.spread + 0.1 < math.inf
            return replace(state, on_trial=False, owes_training=not fits)
        with one_thread():
            return replace(state, training=state.training.after(task, self.families(task, state.horizon), outcome))

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        found = {"points": "sobol" if self.sobol else "random", **state.notes, **state.sampler.details()}
        found |= {"peak_search_cut_short": True} if state.is_unsure else {}
        return found | ({"replicates": state.nets.replicates} if state.nets else {})

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        return state.warnings(estimate, task.problem.remedy)


def _least_replicates(problem: Integral, open_ended: bool) -> int:
    return HISTOGRAM_REPLICATES if problem.histograms else OPEN_REPLICATES if open_ended else LEAST_REPLICATES


def _spread(estimate: Estimate) -> float:
    scale = estimate.magnitude**2
    relative = np.divide(estimate.scatter.sum(axis=0), scale, out=np.zeros(len(scale)), where=scale > 0)
    return float(relative.mean() * estimate.samples)
