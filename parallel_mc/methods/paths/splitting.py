"""Splitting: several copies share the costly beginning of a path, or an importance function steers them."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import whole_number
from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import BlockValues, Plan, Task
from ...engine.tally import Tally
from ...points.streams import stream
from ...problems.walk import Walk
from ...records import Array
from .deposits import Deposits
from .grouping import Grouping, GroupPlan, Groups, squares_about
from .learning import Learning
from .pacing import Load
from .probing import refuse_trained
from .survey import floor_for
from .walker import Particles, Walker
from .walking import PROBE_PATHS, WalkPlan, probe_walk
from .windowed import Steered
from .windows import Window

SURVEYING = Window(floor=0.0)
SURVEYED = 256  # The first round looks for the floor of roulette with so many paths, or a sixteenth of the budget.
SURVEY_BLOCKS = 16
GROUP_BYTES = 2**25  # The copies of one path may take this much memory.


@dataclass(frozen=True)
class Copies(Groups, kind="copies"):
    window: Window | None = None  # This is None until the first round has found the floor of roulette.


@dataclass(frozen=True, kw_only=True)
class SplitPlan(GroupPlan, kind="split_plan"):
    at: int
    window: Window = SURVEYING

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        (start, stop), walk = self.span(block), task.problem
        rng, begun, paths = stream(task.seed, round_, block), time.perf_counter(), stop - start
        origin, deposits = walk.begin(rng, paths), Deposits(walk, paths)
        walker = Walker(walk, task.form, rng, self.window, [deposits] if deposits else [])
        particles, heads = walker.set_out(origin)
        particles = walker.follow(particles, heads, until=self.at - walk.steps_in_origin)
        clock, alive, roots = (begun, time.perf_counter()), len(particles.roots), heads.shape[1]

        def deposit_shares(copies: Particles, scores: Array) -> None:
            deposits(Particles(copies.states, copies.weights / self.members, copies.roots % roots), scores)

        # Each copy is a path of its own with the whole weight, and their mean gives each the weight 1 / copies.
        copies = particles.copied(np.tile(np.arange(alive), self.members))
        copies.roots[:] += np.arange(self.members).repeat(alive) * roots
        totals = np.zeros((len(heads), self.members * roots))
        walker.observers = [deposit_shares] if deposits else []
        walker.follow(copies, totals)
        tails = origin.linear(totals.reshape(-1, self.members, roots)).transpose(0, 2, 1)
        means = tails.mean(axis=2)
        walker.counts["bytes"] += tails.nbytes
        observed, counts = deposits.finish(walker.depth)
        within = squares_about(tails, means)
        samples = self.samples(block, origin.answers(heads) + means, within, clock, **walker.counts, **counts)
        return replace(samples, observed=observed)


@dataclass(frozen=True)
class Splitting(Grouping):
    """Goes on with `copies` copies of the state reached after `at` steps, once it is scored.

    copies: a number, or "auto" for the most efficient by measured variances and costs. That depends on timings, so pin
        the number from the result's details to get the same bits again.

    If the problem has an importance, given or learned, that steers the splitting instead, at every step.
    """

    at: int = 1
    copies: int | str = "auto"
    name = "splitting"
    solves = (Walk,)
    option = "copies"
    most_members = 2**17
    parts = ("before", "after")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "at", whole_number("at", self.at, 0))

    def for_problem(self, problem: Walk) -> Solver:
        if problem.importance_map:
            return Learning()
        return Steered() if problem.steered else self

    def evals_of_group(self, members: int) -> int:
        return 1

    def affordable_members(self, task: Task, state: Groups) -> int:
        copy_bytes = state.load.footprint / state.stages[-1].members
        return min(super().affordable_members(task, state), int(GROUP_BYTES / copy_bytes))

    def design(self, **fields: Any) -> SplitPlan:
        return SplitPlan(at=self.at, **fields)

    def least_evals(self, problem: Walk) -> int:
        return PROBE_PATHS + 2

    def probe(self, problem: Walk, seed: int, cap: int) -> Probe:
        return probe_walk(problem, seed, cap, SURVEYING, counts=False)

    def start(self, task: Task, budget: Budget, trained: object) -> Copies:
        refuse_trained(self.name, trained)
        return Copies()

    def after_probe(self, task: Task, state: Copies, probe: Probe) -> Copies:
        return replace(state, load=Load.of_probe(probe).times(self.pinned or 1))

    def plan(self, task: Task, state: Groups, budget: Budget) -> tuple[Groups, Plan | None]:
        assert isinstance(state, Copies)
        if state.window is None and (size := min(SURVEYED, budget.left // 16)) >= SURVEY_BLOCKS:
            block = min(size // min(SURVEY_BLOCKS, state.load.affordable_blocks), task.problem.max_block)
            return state, WalkPlan(size=size, block=block, counts=False, window=SURVEYING, survey=True)
        window = state.window or SURVEYING
        state, plan = super().plan(task, replace(state, window=window), budget)
        return state, replace(plan, window=window) if isinstance(plan, SplitPlan) else None

    def learn(self, task: Task, state: Groups, plan: Plan, tally: Tally, estimate: Estimate) -> Groups:
        if isinstance(plan, SplitPlan):
            return super().learn(task, state, plan, tally, estimate)
        assert isinstance(state, Copies)
        return replace(state, window=Window(floor_for(tally.sums["scored"])))
