"""The loop that all methods for integrals share. A run is a series of stages, and each takes the same steps:

    explore   look at the whole domain with fresh points
    fit       let each family propose a sampler, or improve its earlier one
    choose    compare the candidates on fresh points, and audit the winner against all points so far
    count     draw the samples that make the answer
    decide    count more, or begin a larger stage; the engine stops the run once the goal is met

Samples that shaped a sampler are biased on it, so the answer comes from those of `count` alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...checks import choice
from ...engine.diagnostics import HEAVY_TAIL, telling_tail_index, varies
from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import Plan, Task
from ...engine.tally import Tally
from ...errors import InputError
from ...kernels.threads import one_thread
from ...problems.integral import Integral
from ...records import Array
from ...samplers.design import Design
from ...samplers.exploration import Exploration, is_peaked
from ...samplers.failure.reach import within_reach
from ...samplers.family import Outcome
from ...samplers.mixture.chain import fitted_to_chain
from ...samplers.mixture.family import MixtureFamily
from ...samplers.pool import Pool
from ...samplers.sampler import Cube, Sampler
from .ends import inspected, share_beyond_floats
from .probe import LEAST_PROBE, probe_integral
from .production import least_replicates, random_design, sobol_design
from .race import Race
from .schedule import FIRST_STAGE, LAST_DOUBTED_STAGE, SEARCH_STAGE, next_stage
from .stage import EARLIER, Families, Setting, Stage, spread_of, time_handicap
from .state import IntegralState

FAR_BETTER = 3.0  # A new sampler sets aside the samples of an earlier goal only if it lowers the variance so much.
DOUBTED_SAMPLES = 2**20  # Up to this many samples, a sampler's own doubt keeps a tolerance from ending the run.


@dataclass(frozen=True)
class IntegralMethod(Solver):
    """A subclass names its families and its untrained sampler. Its option `points` is "random" or "sobol"."""

    solves = (Integral,)
    reuses: ClassVar[tuple[str, ...] | None] = ()  # `start_from` may bring samplers of these methods; None allows any.
    counts_probe: ClassVar[bool] = False
    seeks_peaks: ClassVar[bool] = False  # True if its families search for modes without being told where.
    only_own_sampler: ClassVar[bool] = True  # If True, only the candidate that has the method's name can win.

    def plan(self, task: Task, state: IntegralState, budget: Budget) -> tuple[IntegralState, Plan | None]:
        """Return the next round: one of training while a stage explores, fits and chooses, and else one that counts."""
        state = self.decide(task, state, budget)
        if state.is_training:
            stage, setting = state.stage or self._new_stage(task, state, budget), self.setting(task, state, budget)
            with one_thread():
                for step in (Stage.explore, Stage.fit, Stage.choose):
                    stage, training_round = step(stage, setting)
                    if training_round is not None:
                        training_round = within_reach(task, training_round, stage.pool)
                        return replace(state, stage=stage.during(training_round, budget)), training_round
            state = self.with_winner(task, state, stage, setting)
        state, design = self.count(task, state, budget)
        return state, design and within_reach(task, inspected(task, design, state.done), state.pool)

    def learn(self, task: Task, state: IntegralState, plan: Any, tally: Tally, estimate: Estimate) -> IntegralState:
        outcome = Outcome(task, plan, tally, estimate)
        if not plan.counts:
            assert state.stage is not None and state.stage.budget is not None
            with one_thread():
                return replace(state, stage=state.stage.after(self.setting(task, state, state.stage.budget), outcome))
        if "dropped" in tally.rows:
            state = replace(state, at_limits=share_beyond_floats(outcome))
        return replace(state, done=state.done + plan.size, spread=spread_of(estimate))

    # What a subclass chooses

    def untrained(self, task: Task, stage_size: int) -> Sampler:
        """Return the sampler that draws if there is no training, and from which training starts."""
        return Cube()

    def explorers(self, task: Task, state: IntegralState) -> Families:
        """Return the families that explore. A warm start always does, so that it finds what a cold one would."""
        return (Exploration(),) if self.seeks_peaks or state.is_warm or task.problem.domain.peaks.size else ()

    def families(self, task: Task, state: IntegralState) -> Families:
        """Return the families that train in a stage of `state.stage_size`. With none, there is no training."""
        return ()

    def expects_peaks(self, task: Task, state: IntegralState) -> bool:
        """Return whether to treat the integrand as peaked, whatever uniform points show of it."""
        return bool(task.problem.domain.peaks.size or state.models)

    def first_stage_size(self, task: Task) -> int:
        """Return the size of the first stage of a run of unknown length, or 0 to count before any training."""
        return FIRST_STAGE

    def reused(self, task: Task, sampler: Any) -> Sampler:
        """Return the sampler of another run or stage, made fit for a trial in this one."""
        return sampler

    def shares(self, state: IntegralState, estimate: Estimate | None) -> Array:
        """Return the cells' shares of a round of random points, which may follow the variances so far."""
        return state.sampler.shares

    # The steps

    def start(self, task: Task, budget: Budget, trained: Any) -> IntegralState:
        domain = task.problem.domain
        size = min(budget.wanted, self.first_stage_size(task)) if budget.open_ended else budget.left
        done = budget.estimate.samples if budget.estimate else 0  # The probe counts under crude.
        state = IntegralState(self.untrained(task, size), domain.dimensions, size, done=done)
        if isinstance(trained, np.ndarray):
            state = self._from_chain(task, state, budget, trained)
        elif trained is not None:
            state = self._from_run(task, state, budget, trained)
        return replace(state, is_training=bool(state.stage_size and self.families(task, state)))

    def _from_chain(self, task: Task, state: IntegralState, budget: Budget, points: Array) -> IntegralState:
        """Return the first state of a run that starts from (d, n) points of the user's."""
        with one_thread():
            model, sampler = fitted_to_chain(task.problem.domain, points)
        state = replace(state, sampler=sampler if self.seeks_peaks else state.sampler, models=(model,), is_warm=True)
        if not any(isinstance(family, MixtureFamily) for family in self.families(task, state)):
            raise InputError(f"{self.name} cannot start from points: use auto, mixture, vegas or adaptive")
        return replace(state, stage_size=min(SEARCH_STAGE, budget.wanted)) if budget.open_ended else state

    def _from_run(self, task: Task, state: IntegralState, budget: Budget, other: Any) -> IntegralState:
        """Return the first state of a run that starts from the last state of another."""
        if not isinstance(other, IntegralState) or not self._can_reuse(other.sampler):
            raise InputError(f"start_from holds no sampler that {self.name} can use: give it a result of that method")
        if other.dimensions != state.dimensions:
            raise InputError(
                f"start_from was trained in {other.dimensions} dimensions, but this has {state.dimensions}"
            )
        if not other.sampler.reusable:
            return state
        size = state.stage_size
        if budget.open_ended:  # What the other run needed, this one probably needs too.
            size = min(max(size, min(other.stage_size, SEARCH_STAGE)), budget.wanted)
        return replace(
            state,
            sampler=self.reused(task, other.sampler),
            stage_size=size,
            models=other.models if self.seeks_peaks else (),
            is_warm=True,
            spread=other.spread if 2 * other.stage_size >= size else math.inf,  # A larger stage can train it further.
            notes={name: note for name, note in other.notes.items() if name != "race"},
        )

    def _can_reuse(self, sampler: Sampler) -> bool:
        return self.reuses is None or sampler.method in self.reuses

    def decide(self, task: Task, state: IntegralState, budget: Budget) -> IntegralState:
        """Return the state with a new stage due, if the schedule calls for one."""
        if state.is_training:
            return state
        budget = budget if state.done else replace(budget, estimate=None)
        doubt = "" if budget.estimate is None else self.doubt(task, state, budget.estimate)
        # A heavy tail keeps the error from falling. It does not hold up a run that has met its goal, which then warns.
        is_unmet = self.seeks_peaks and budget.shortfall > 1
        if not doubt and is_unmet and budget.estimate and telling_tail_index(budget.estimate).min() < HEAVY_TAIL:
            doubt = "the weights have a heavy tail"
        size = next_stage(budget, state.stage_size, bool(doubt), 1.5 if self.sobol else 2)
        due = replace(state, stage_size=size, is_training=True)
        if not size or not self.families(task, due):
            return state
        reason = doubt or "much more work lies ahead"
        return replace(due, log=(*state.log, ("decide", 0, f"A stage of {size:,} evaluations begins, as {reason}.")))

    def doubt(self, task: Task, state: IntegralState, estimate: Estimate) -> str:
        """Return a reason to distrust the sampler that a larger stage could remove, or an empty string."""
        larger = replace(state, stage_size=max(state.stage_size, SEARCH_STAGE))
        if state.stage_size >= LAST_DOUBTED_STAGE or not self.families(task, larger):
            return ""
        if self.seeks_peaks and state.stage_size < SEARCH_STAGE and is_peaked(estimate):
            return "the integrand is peaked, and has not been searched"
        return "a part of the integral may be missing" if state.lost_regions(estimate, "") else ""

    def has_converged(self, task: Task, state: IntegralState, estimate: Estimate) -> bool:
        if state.is_training or (state.done < DOUBTED_SAMPLES and state.sampler.doubts(estimate)):
            return False
        return not self.doubt(task, state, estimate)

    def setting(self, task: Task, state: IntegralState, budget: Budget) -> Setting:
        only = self.name if self.only_own_sampler else None
        return Setting(task, budget, self.explorers(task, state), self.families(task, state), only, self.sobol)

    def _new_stage(self, task: Task, state: IntegralState, budget: Budget) -> Stage:
        """Return a new stage, which starts from all that the run has learned."""
        size, race = min(state.stage_size, budget.left), Race()
        earlier = [self.untrained(task, size)]
        if state.done or (state.is_warm and not isinstance(state.sampler, Cube)):
            sampler = self.reused(task, state.sampler)
            handicap = time_handicap(task, budget, sampler) / (FAR_BETTER if state.done and budget.inherited else 1)
            race = race.entered(EARLIER, sampler, handicap)
            if self._can_reuse(sampler):
                earlier.append(sampler)
        seen = budget.estimate if state.done else None
        expects_peaks = self.expects_peaks(task, state) or bool(seen and is_peaked(seen))
        # Under a tolerance, the work ahead says better than the former variance whether a reused sampler will do.
        is_judged_by_goal = self.seeks_peaks and any(budget.tolerance)
        former_spread = math.inf if state.done or is_judged_by_goal else state.spread
        return Stage(
            size, race, state.pool or Pool(), (*earlier, *state.models), expects_peaks, former_spread=former_spread
        )

    def with_winner(self, task: Task, state: IntegralState, stage: Stage, setting: Setting) -> IntegralState:
        """Return the state after a stage. The samples so far go on counting only if their sampler has won again."""
        winner = stage.winner(setting)
        after = state.after_stage(stage, winner, setting.budget.estimate)
        notes: dict[str, Any] = {} if winner in (None, EARLIER) else {"chosen": winner}
        if len(stage.race.scores) > 1:
            notes["race"] = stage.race.predicted_errors()
        return after if self.only_own_sampler else replace(after, notes=after.notes | notes)

    def count(self, task: Task, state: IntegralState, budget: Budget) -> tuple[IntegralState, Design | None]:
        """Return the next round that counts, or None if no worthwhile one fits in the budget."""
        cells, replicates = len(state.sampler.shares), least_replicates(task.problem, budget.open_ended)
        if not state.done and cells > 1 and budget.left < cells * (replicates if self.sobol else 2):
            return self.count(task, replace(state, sampler=Cube()), budget)
        if not self.sobol:
            shares = self.shares(state, budget.estimate if state.done else None)
            return state, random_design(task, budget, state.sampler, shares, state.done, state.stage_size)
        nets, design = sobol_design(task, budget, state.sampler, state.nets, state.stage_size)
        return (state if design is None else replace(state, nets=nets)), design

    # What the engine asks besides

    def __post_init__(self) -> None:
        if "points" in self.options():
            object.__setattr__(self, "points", choice("kind of points", self.options()["points"], ("random", "sobol")))

    @property
    def sobol(self) -> bool:
        return self.options().get("points", "sobol") == "sobol"

    def least_evals(self, problem: Integral) -> int:
        return LEAST_PROBE + (4 * least_replicates(problem, open_ended=True) if self.sobol else 4)

    def probe(self, problem: Integral, seed: int, cap: int) -> Probe:
        counts = self.counts_probe and not self.sobol
        return probe_integral(problem, seed, cap - self.least_evals(problem), counts=counts)

    def saw_variation(self, state: IntegralState) -> bool:
        return any(map(varies, state.references.values()))

    def details(self, task: Task, state: IntegralState) -> dict[str, Any]:
        found = {"points": "sobol" if self.sobol else "random", **state.notes, **state.sampler.details()}
        log = state.log + (state.stage.log if state.stage else ())
        found["training"] = [{"step": step, "evals": evals, "outcome": outcome} for step, evals, outcome in log]
        found |= {"peak_search_cut_short": True} if state.is_unsure else {}
        return found | ({"replicates": state.nets.replicates} if state.nets else {})

    def warnings(self, task: Task, state: IntegralState, estimate: Estimate) -> list[str]:
        return state.warnings(estimate, task.problem.remedy)
