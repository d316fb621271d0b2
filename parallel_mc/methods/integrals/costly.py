"""What `auto` does differently when the user states the cost of an evaluation.

It keeps every true value, and the emulator joins its families. For an evidence or a failure probability the emulator
explores first, and the other families run only if it fails or if the run is long. Without a cost nothing changes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...engine.estimate import Estimate
from ...engine.method import Budget
from ...engine.plan import Plan, Task
from ...engine.tally import Tally
from ...problems.failure import Failure
from ...samplers.design import Design
from ...samplers.emulator.effort import ROUND, Effort
from ...samplers.emulator.family import Emulating, searches_alone
from ...samplers.emulator.two_phase import TwoPhase
from ...samplers.exploration import Exploration, Explored
from ...samplers.failure.family import DesignPoints
from ...samplers.family import Context, Outcome
from ...samplers.sampler import Sampler
from ...samplers.true_values import MOST_POINTS, TrueValues
from .auto import AutoIntegral
from .production import with_remainder
from .schedule import FIRST_STAGE, SEARCH_STAGE
from .stage import Families, Setting, Stage
from .state import IntegralState

LEAST_STAGE = 5 * ROUND  # With fewer calls, an emulator could not be fitted and tested.
RETRAINED = 3  # A run trains its emulator again if so many times the last stage lie ahead, or sooner if in doubt.
FIRST_ROUND = 2 * ROUND  # The first round that counts has this many calls, enough for a tolerance to be trusted.


class ExplorationUnlessEmulated(Exploration):
    """Without its survey the other families decline too."""

    def start(self, context: Context) -> Explored | None:  # type: ignore[override]
        is_needless = any(isinstance(each, TwoPhase) and each.stands_alone for each, _ in context.standings)
        return None if is_needless and context.stage_size <= SEARCH_STAGE else super().start(context)


@dataclass(frozen=True)
class CostlyIntegral(AutoIntegral):
    def start(self, task: Task, budget: Budget, trained: Any) -> IntegralState:
        state = replace(super().start(task, budget, trained), cost=budget.cost)
        if not _may_emulate(task, state):
            return state
        if isinstance(trained, IntegralState):
            found = tuple(model for model in trained.models if isinstance(model, TwoPhase))
            true_values = trained.true_values if task.repeats_start else None
            state = replace(state, models=state.models or found, true_values=true_values)
        if budget.open_ended:  # The emulator ends its training when a tolerance is in reach, so it may have room.
            size = max(state.stage_size, SEARCH_STAGE if searches_alone(task) else FIRST_STAGE)
            state = replace(state, stage_size=min(size, budget.left))
        return replace(state, is_training=bool(self.families(task, state)))

    def plan(self, task: Task, state: IntegralState, budget: Budget) -> tuple[IntegralState, Plan | None]:
        state, plan = super().plan(task, replace(state, cost=budget.cost), budget)
        if isinstance(plan, Design) and _may_emulate(task, state):
            plan = replace(plan, keep=True, stores=True, stride=plan.size // MOST_POINTS | 1)
        return state, plan

    def learn(self, task: Task, state: IntegralState, plan: Any, tally: Tally, estimate: Estimate) -> IntegralState:
        if isinstance(plan, Design) and plan.stores:
            fresh = TrueValues(tally.rows["x"], Outcome(task, plan, tally, estimate).sample.y, tally.rows["values"])
            state = replace(state, true_values=fresh if state.true_values is None else state.true_values.joined(fresh))
        return super().learn(task, state, plan, tally, estimate)

    def decide(self, task: Task, state: IntegralState, budget: Budget) -> IntegralState:
        """An emulator gains from every further value, so a resumed run trains again sooner than it would without."""
        state = super().decide(task, state, budget)
        if state.is_training or not isinstance(state.sampler, TwoPhase) or state.stage_size >= SEARCH_STAGE:
            return state
        size = min(budget.wanted, SEARCH_STAGE) if budget.open_ended else budget.wanted
        is_due = (
            size > state.stage_size if state.doubts else size > RETRAINED * state.stage_size and not budget.open_ended
        )
        due = replace(state, stage_size=size, is_training=True)
        if not (is_due and _emulates(task, due)):
            return state
        reason = f"A stage of {size:,} evaluations begins, as the emulator can now learn more."
        return replace(due, log=(*state.log, ("decide", 0, reason)))

    def explorers(self, task: Task, state: IntegralState) -> Families:
        plain = super().explorers(task, state)
        if not (_emulates(task, state) and searches_alone(task)):
            return plain
        later = [ExplorationUnlessEmulated(each.widths) if isinstance(each, Exploration) else each for each in plain]
        return Emulating(), *later, *[DesignPoints()] * isinstance(task.problem, Failure)

    def families(self, task: Task, state: IntegralState) -> Families:
        """Where the emulator explores, it has had its turn by the time that these have theirs."""
        plain = super().families(task, state)
        return (*plain, Emulating()) if _emulates(task, state) else plain

    def reused(self, task: Task, sampler: Any) -> Sampler:
        """An earlier emulator's search says nothing of the present stage."""
        return replace(sampler, stands_alone=False) if isinstance(sampler, TwoPhase) else super().reused(task, sampler)

    def setting(self, task: Task, state: IntegralState, budget: Budget) -> Setting:
        return replace(super().setting(task, state, budget), true_values=state.true_values)

    def with_winner(self, task: Task, state: IntegralState, stage: Stage, setting: Setting) -> IntegralState:
        if state.cost and not _emulates(task, state):
            reason = "The calls are too cheap or too few, or the axes too many, for an emulator to repay itself."
            stage = replace(stage, log=(*stage.log, (Emulating.name, 0, reason)))
        return replace(super().with_winner(task, state, stage, setting), cost=state.cost, true_values=state.true_values)

    def count(self, task: Task, state: IntegralState, budget: Budget) -> tuple[IntegralState, Design | None]:
        """Under a tolerance, the rounds after an emulator's own search grow slowly, so that few calls overshoot it."""
        if not _counts_at_random(task, state):
            return super().count(task, state, budget)
        size = max(FIRST_ROUND, state.done // 4)
        if not budget.open_ended:
            size = max(4 * FIRST_ROUND, 3 * state.done)
        elif state.done and budget.shortfall > 1:
            size = max(size, int(state.done * (min(budget.shortfall, 2) ** 2 - 1)))
        size = with_remainder(ROUND * max(min(size, budget.wanted) // ROUND, 1), budget)
        if not size:
            return state, None
        return state, Design.of(task, state.sampler, size * state.sampler.shares.astype(int), restart=not state.done)

    def details(self, task: Task, state: IntegralState) -> dict[str, Any]:
        details, seen = super().details(task, state), state.true_values
        if _counts_at_random(task, state):
            details["points"] = "random"
        if seen is None:
            return details
        values = seen.values[0] if len(seen.values) == 1 else seen.values.T
        return details | {"evaluations": {"x": seen.x.T, "values": values}}


def _counts_at_random(task: Task, state: IntegralState) -> bool:
    """A few hundred calls need the error of independent terms. Sobol replicates pay only on longer runs."""
    return isinstance(state.sampler, TwoPhase) and searches_alone(task)


def _may_emulate(task: Task, state: IntegralState) -> bool:
    return state.cost is not None and Effort(state.cost, task.problem.domain.dimensions).is_affordable


def _emulates(task: Task, state: IntegralState) -> bool:
    return _may_emulate(task, state) and state.stage_size >= LEAST_STAGE
