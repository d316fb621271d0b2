"""What multiple sampling and splitting share: a sample is the mean of a group whose members share a costly part.

Members are correlated, so the error comes from the groups' means alone.
"""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ...checks import choice, whole_number
from ...engine.estimate import Estimate
from ...engine.method import Budget, Solver
from ...engine.plan import BlockValues, Plan, Task
from ...engine.tally import Tally
from ...records import Array, Record
from ...scale import shifted
from ..integrals.production import with_remainder
from .pacing import BLOCK_BYTES, ROUND_GROWTH, WORKERS, Load, blocks_of_a_run, next_round, samples_ahead
from .probing import refuse_trained
from .tradeoff import Costs, Stage, Variances, best_members, next_weight, run_variance, total_weight

PILOT_BLOCKS = 5  # A pilot has so many blocks, so that their median time is steady.
PILOT_GROWTH = (3, 16)  # Blocks of pairs grow by at least these factors: the first time, and after that.
PILOT_GROUPS = 16  # The pilot that measures the variances has at least so many groups.
PILOT_MEMBERS = (8, 1024)  # The size of those groups lies in this range.
PILOT_SECONDS = 0.02  # One of those groups may take this long, or a few times as long as its shared sample.
PILOT_SHARE = 1 / 64  # One pilot may take this share of the budget.
LEAST_GROUPS = 200  # A run should have so many groups, which are enough for an error bar and for 64 ranks.
MEMBER_GROWTH = 8  # Groups grow by at most this factor a round, since costs are known only near the timed sizes.
LEARNING_SHARE = 1 / 32  # This share of a run has at least two members, so that a rare inner variance can show.
OPEN_HORIZON = 2**16  # For that share, a run of unknown length is taken to have so many evaluations.
BLOCK_SECONDS = 0.004  # Where the size of a group follows timings anyway, a block is sized to take this long.
CALL_SHARE = 1 / 20  # A block is made longer if the fixed cost of its calls would exceed this share of its time.
CHEAP_CALLS = 1e-4  # A predicted gain ignores this much of a block's fixed cost, which the engine's own cost hides.
TIMED_BLOCKS = 256  # At most so many blocks of a round are timed.


@dataclass(frozen=True, kw_only=True)
class GroupPlan(Plan):
    members: int

    def samples(
        self, block: int, means: Array, within: Array, clock: tuple[float, float], **counts: Any
    ) -> BlockValues:
        """Return a block's samples, given its (k, n) group means and the (k,) sums of squares about them.

        `clock` has the times at which the block began, and at which it began to draw the members.
        """
        seconds = np.array([[clock[1] - clock[0]], [time.perf_counter() - clock[1]]])
        timed = block < TIMED_BLOCKS and means.shape[1] == min(self.block, self.size)
        return BlockValues(means, sums={"within": within, **counts}, rows={"seconds": seconds[:, : int(timed)]})


@dataclass(frozen=True)
class Groups(Record, kind="groups"):
    """The state of a method with groups, which is what each round has shown."""

    stages: tuple[Stage, ...] = ()
    load: Load = field(default_factory=Load)
    open_ended: bool = field(default=False, kw_only=True)  # True if a tolerance or the clock may end the run.


@dataclass(frozen=True)
class Grouping(Solver):
    """A subclass has an option for the size of a group: a number, or "auto"."""

    option: ClassVar[str]  # The name of that option.
    most_members: ClassVar[int]
    sets_up: ClassVar[bool] = False  # True if drawing the members also has a cost for each group.
    parts: ClassVar[tuple[str, str]]  # What the details call the shared sample and a member.

    def __post_init__(self) -> None:
        given = getattr(self, self.option)
        if isinstance(given, str):
            size: int | str = choice(f"setting of {self.option}, which is a whole number or a name,", given, ["auto"])
        else:
            size = whole_number(self.option, given, 1, self.most_members)
        object.__setattr__(self, self.option, size)

    @property
    def pinned(self) -> int | None:
        size = getattr(self, self.option)
        return None if size == "auto" else size

    @abstractmethod
    def evals_of_group(self, members: int) -> int: ...

    @abstractmethod
    def design(self, **fields: Any) -> GroupPlan: ...

    def affordable_members(self, task: Task, state: Groups) -> int:
        """Return the size of the largest group that fits in memory."""
        return self.most_members // task.form.components

    def start(self, task: Task, budget: Budget, trained: object) -> Groups:
        refuse_trained(self.name, trained)
        return Groups()

    def plan(self, task: Task, state: Groups, budget: Budget) -> tuple[Groups, Plan | None]:
        state = replace(state, open_ended=budget.open_ended)
        if self.pinned is None:
            return state, self._pilot(task, state, budget) or self._tuned_round(task, state, budget)
        done, each = budget.estimate.samples if budget.estimate else 0, self.evals_of_group(self.pinned)
        size, block = next_round(budget, done, each, state.load, task.problem.max_block)
        return state, self.design(size=size, block=block, members=self.pinned) if size else None

    def _pilot(self, task: Task, state: Groups, budget: Budget) -> GroupPlan | None:
        """Plan the next pilot, or return None if no more are needed.

        The pilots time a lone pair, then many pairs in one block, then large groups. That tells apart the costs of a
        call, a group and a member. They do not count, since their groups may be of a size that would spoil the answer.
        """
        stages, allowed = state.stages, max(PILOT_SHARE * budget.left, 4 * PILOT_GROUPS)
        if budget.estimate or budget.left < 4 * allowed or (stages and stages[-1].members > 2):
            return None
        if not stages:
            return self.design(size=PILOT_BLOCKS, block=1, members=2, counts=False)
        last, (shared, pair) = stages[-1], np.maximum(stages[0].seconds, 1e-6)
        if last.seconds.sum() < 2 * (shared + pair):  # So far the fixed cost of the calls may be all that was timed.
            block = max(BLOCK_SECONDS / (shared + pair), PILOT_GROWTH[len(stages) > 1] * last.block)
            most = allowed / PILOT_BLOCKS / self.evals_of_group(2)
            block = int(min(block, most, state.load.largest_block(task.problem.max_block)))
            if block >= 2 * last.block:
                return self.design(size=PILOT_BLOCKS * block, block=block, members=2, counts=False)
        members = int(np.clip(2 * max(4 * shared, PILOT_SECONDS) / pair, *PILOT_MEMBERS))
        members = max(min(members, self.affordable_members(task, state)), 3)
        block = min(last.block, max(PILOT_GROUPS // 2, 4 * last.block // members))
        block = max(min(block, int(2 * BLOCK_BYTES / state.load.footprint / members)), 1)
        size = max(PILOT_BLOCKS * block, PILOT_GROUPS)
        while size * self.evals_of_group(members) > allowed:
            size, members = (size, members // 2) if members > 7 else (size - 1, members)
        return self.design(size=size, block=block, members=members, counts=False)

    def _tuned_round(self, task: Task, state: Groups, budget: Budget) -> GroupPlan | None:
        stages = state.stages
        if not stages:  # The budget was too small for a pilot.
            size = with_remainder(min(budget.left, WORKERS), budget)
            return self.design(size=size, block=1, members=1) if size else None
        if budget.left < self.evals_of_group(stages[-1].members) and stages[-1].weight:
            return None
        costs, share = Costs.of(stages, self.sets_up), _outer_share(stages)
        members = self._members(task, state, budget, costs, share)
        each, weight = self.evals_of_group(members), next_weight(stages, share, members)
        done = total_weight(stages) / weight  # The rounds so far are worth so many groups of the new size.
        largest = max(WORKERS, math.ceil(ROUND_GROWTH * max(done, stages[-1].groups / 2) / WORKERS) * WORKERS)
        size = with_remainder(min(samples_ahead(budget, done, each), largest), budget, each)
        if not size:
            return None
        load = state.load.times(max(members / stages[-1].members, 1))
        by_time = max(BLOCK_SECONDS, costs.block / CALL_SHARE) / costs.of_group(members)
        block = max(min(int(by_time), load.largest_block(task.problem.max_block)), 1)
        return self.design(size=size, block=math.ceil(size / math.ceil(size / block)), members=members, weight=weight)

    def _members(self, task: Task, state: Groups, budget: Budget, costs: Costs, share: float) -> int:
        stages = state.stages
        most = min(MEMBER_GROWTH * max(stage.members for stage in stages), self.affordable_members(task, state))
        counted = sum(stage.groups for stage in stages if stage.weight)
        if self.evals_of_group(2) > 1:
            most = min(most, (budget.spent + budget.left) // LEAST_GROUPS)
            if counted < LEAST_GROUPS:
                most = min(most, budget.left // (LEAST_GROUPS - counted))
        horizon = OPEN_HORIZON if budget.open_ended else budget.spent + budget.left
        learning = most > 1 and ROUND_GROWTH * budget.spent < LEARNING_SHARE * horizon
        # Even the largest block leaves each group this much of the calls' fixed cost.
        costs = replace(costs, outer=costs.outer + costs.block / task.problem.max_block)
        return max(best_members(share, costs, most), 1 + learning)

    def learn(self, task: Task, state: Groups, plan: GroupPlan, tally: Tally, estimate: Estimate) -> Groups:
        load = state.load.after(plan.size, plan.block, tally.sums)
        stage = Stage(
            groups=plan.size,
            members=plan.members,
            weight=plan.weight * plan.counts,
            between=shifted(estimate.variance * plan.size, estimate.exponent, 2),
            within=tally.sums["within"] / (plan.size * max(plan.members - 1, 1)),
            block=min(plan.block, plan.size),
            calls=max(load.calls, 1),
            seconds=np.median(tally.rows["seconds"], axis=1),  # A rank that was held up does not sway a median.
        )
        return replace(state, stages=(*state.stages, stage), load=load)

    def details(self, task: Task, state: Groups) -> dict[str, Any]:
        """With groups of one throughout, the two variances cannot be told apart, and are left out."""
        counted = [stage for stage in state.stages if stage.weight] or state.stages
        if not counted:
            return {self.option: self.pinned} if self.pinned else {}
        members = max(counted, key=lambda stage: stage.groups * stage.weight).members
        costs, variances, (outer, inner) = Costs.of(state.stages, self.sets_up), Variances.of(state.stages), self.parts
        found: dict[str, Any] = {self.option: members, f"{outer}_seconds": costs.outer, f"{inner}_seconds": costs.inner}
        if variances:
            for name, flat in ((outer, variances.outer), (inner, variances.inner)):
                shaped = task.form.unflatten(flat)
                found[f"{name}_variance"] = shaped if shaped.ndim else shaped.item()
        return found | {"predicted_gain": self._gain(task, state, costs)}

    def _gain(self, task: Task, state: Groups, costs: Costs) -> float:
        """Return the efficiency of this run, pilots included, over that of a like run with groups of one."""
        stages, costs = state.stages, replace(costs, block=max(costs.block - CHEAP_CALLS, 0))
        if self.pinned == 1 or not total_weight(stages):
            return 1.0
        variance = run_variance(stages, _outer_share(stages))
        seconds = sum(stage.groups * costs.of_group(stage.members, stage.block) for stage in stages)
        evals = sum(stage.groups * self.evals_of_group(stage.members) for stage in stages)
        # The other run has the same error under a tolerance, and else the same budget.
        singles = math.ceil(1 / variance) if state.open_ended else evals
        load = state.load.times(1 / stages[-1].members)
        blocks = blocks_of_a_run(singles, state.open_ended, load, task.problem.max_block)
        return costs.of_group(1, singles / blocks) / (variance * seconds)


def _outer_share(stages: tuple[Stage, ...]) -> float:
    """Return V_X / (V_X + V_Y), or one half if nothing has varied yet, so that neither is known to be the larger."""
    variances = Variances.of(stages)
    share = variances.outer_share if variances else None
    return 0.5 if share is None else share


def squares_about(values: Array, means: Array) -> Array:
    """Return the (k,) sums of squared deviations of (k, n, m) values from their (k, n) means.

    They only guide the size of the groups, so they are allowed to overflow.
    """
    if values.shape[2] == 1:
        return np.zeros(len(values))
    with np.errstate(all="ignore"):
        raw = np.einsum("knm,knm->k", values, values)
        squares = raw - values.shape[2] * (means * means).sum(axis=1)
        if (squares >= 1e-6 * raw).all():  # Otherwise too many digits have cancelled.
            return squares
        deviations = values - means[:, :, None]
        return np.einsum("knm,knm->k", deviations, deviations)
