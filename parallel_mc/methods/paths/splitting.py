"""Splitting: several copies share the costly beginning of a path, or an importance function steers them."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import whole_number
from ...engine.plan import Probe, Samples, Solver, Task
from ...problems.walk import Walk
from ...sampling.points import stream
from .grouping import Grouping, GroupPlan, squares_about
from .walker import Walker, answers
from .walking import LARGEST_BLOCK, PROBE_PATHS, probe_walk
from .windowed import Steered
from .windows import Window


@dataclass(frozen=True, kw_only=True)
class SplitPlan(GroupPlan):
    at: int

    def run(self, task: Task, round_: int, block: int) -> Samples:
        (start, stop), walk = self.span(block), task.problem
        rng, begun, paths = stream(task.seed, round_, block), time.perf_counter(), stop - start
        origin, walker = walk.begin(rng, paths), Walker(walk, task.form, rng, Window(floor=0.0))
        particles, heads = walker.set_out(origin)
        particles = walker.follow(particles, heads, until=self.at - walk.steps_in_origin)
        clock, alive = (begun, time.perf_counter()), len(particles.roots)
        # Each copy is a path of its own with the whole weight, and their mean gives each the weight 1 / copies.
        copies = particles.copied(np.tile(np.arange(alive), self.members))
        copies.roots[:] += np.arange(self.members).repeat(alive) * paths
        tails = np.zeros((len(heads), self.members * paths))
        walker.follow(copies, tails)
        tails = tails.reshape(-1, self.members, paths).transpose(0, 2, 1)
        if origin.gain is not None:
            tails = tails * origin.gain[:, :, None]
        means = tails.mean(axis=2)
        walker.counts["bytes"] += tails.nbytes
        return self.samples(block, answers(origin, heads) + means, squares_about(tails, means), clock, **walker.counts)


@dataclass(frozen=True)
class Splitting(Grouping):
    """Goes on with `copies` copies of the state reached after `at` steps, once it is scored.

    copies: a number, or "auto" for the most efficient by measured variances and costs. That depends on timings, so pin
        the number from the result's details to get the same bits again.

    If the problem has an importance function, that steers the splitting instead, at every step.
    """

    at: int = 1
    copies: int | str = "auto"
    name = "splitting"
    solves = (Walk,)
    option = "copies"
    most_members = 2**17
    largest_block = LARGEST_BLOCK
    parts = ("before", "after")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "at", whole_number("at", self.at, 0))

    def for_problem(self, problem: Any) -> Solver:
        return Steered() if problem.steered else self

    def evals_of_group(self, members: int) -> int:
        return 1

    def design(self, **fields: Any) -> SplitPlan:
        return SplitPlan(at=self.at, **fields)

    def least_evals(self, problem: Any) -> int:
        return PROBE_PATHS + 2

    def probe(self, problem: Any, seed: int) -> Probe:
        return probe_walk(problem, seed, Window(floor=0.0), counts=False)
