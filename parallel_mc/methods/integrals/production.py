"""The sizes of the rounds that count, as pure functions of the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...engine.method import Budget
from ...engine.plan import Task
from ...points.sets import Sobol
from ...problems.integral import Integral
from ...records import Array, Integers, Record
from ...samplers.allocation import dyadic_counts, exact_counts, floor_power
from ...samplers.design import Design
from ...samplers.sampler import Sampler

LEAST_REPLICATES = 12  # Fewer Sobol replicates make the error too uncertain, and more make each net small.
OPEN_REPLICATES = 16  # When the error decides where to stop, one that is low by chance must be rarer.
HISTOGRAM_REPLICATES = 32  # Users read many bins as value +- 2 errors, without Student's t.
MANY_CELLS, CELL_REPLICATES = 128, 4  # A sampler with so many cells gets only so many replicates.
FIRST_ROUND = 2**12
GROWTH = 4  # of the counted samples in one round of random points, at most
OVERSHOOT = 1.05  # on the samples that a tolerance seems to need, so that one more round is seldom needed
LARGE_ROUND = 2**20  # a long run's first counted round is about this size, so that it soon has an answer


def least_replicates(problem: Integral, open_ended: bool) -> int:
    return HISTOGRAM_REPLICATES if problem.histograms else OPEN_REPLICATES if open_ended else LEAST_REPLICATES


def replicates_for(task: Task, sampler: Sampler, usual: int) -> int:
    """Return the replicates for a sampler. Many cells show the error with few, which leaves each net larger."""
    return CELL_REPLICATES if len(sampler.shares) >= MANY_CELLS and not task.form.has_outputs else usual


def random_design(
    task: Task, budget: Budget, sampler: Sampler, shares: Array, done: int, stage_size: int
) -> Design | None:
    """Return the next round of random points after `done` samples, or None if too few evaluations are left."""
    first = stage_size // 16
    if task.form.has_outputs:  # A collector needs a small round to prepare for a large one.
        first = min(first, 16 * max(done, FIRST_ROUND))
    size = random_round(budget, done, 2 * len(shares), max(FIRST_ROUND, 16 * len(shares), first))
    return Design.of(task, sampler, exact_counts(shares, size, 2), restart=not done) if size else None


def sobol_design(
    task: Task, budget: Budget, sampler: Sampler, nets: Nets | None, stage_size: int
) -> tuple[Nets | None, Design | None]:
    """Return the nets after their next round, and that round. Both are None if too few evaluations are left."""
    if nets is None:
        fill = not budget.open_ended or budget.left <= stage_size
        planned = max(stage_size // 4, FIRST_ROUND, 64 * len(sampler.shares))
        replicates = replicates_for(task, sampler, least_replicates(task.problem, budget.open_ended))
        points = budget.left if fill else min(planned, budget.left)
        nets = Nets.fitted(sampler.shares, points, replicates, fill, budget.spent)
    after = nets.extended(budget, max(stage_size // 8, FIRST_ROUND))
    if after is None:
        return None, None
    fields = {"starts": nets.unit * nets.done, "points": Sobol(nets.replicates, nets.key), "restart": not nets.done}
    return after, Design.of(task, sampler, nets.unit * (after.done - nets.done), **fields)


def random_round(budget: Budget, done: int, least: int, first: int = FIRST_ROUND) -> int:
    """Samples for the next round after `done` counted ones; 0 if none fit."""
    size = max((GROWTH - 1) * done, first)
    if done and 1 < budget.shortfall < 1e30:
        size = min(size, max(int(done * (OVERSHOOT * budget.shortfall**2 - 1)), done // 8))
    return with_remainder(max(min(size, budget.wanted), least, done // 64), budget, least=least)


def with_remainder(size: int, budget: Budget, each: int = 1, least: int = 2) -> int:
    """`size` samples of `each` evaluations, or all that are left if the rest would make a poor round.

    0 if that is under `least`, the fewest that show a variance.
    """
    left = budget.left // each
    if left - size < (least if budget.open_ended else max(size // 2, least)):
        size = left
    return size if size >= least else 0


@dataclass(frozen=True)
class Nets(Record, kind="nets"):
    """Replicates of Sobol sequences that grow together: each holds `done` times `unit` points of the cells."""

    unit: Integers
    replicates: int
    key: int
    done: int = 0

    @staticmethod
    def fitted(shares: Array, points: int, least_replicates: int, fill: bool, key: int) -> Nets:
        """Nets for about so many points. To `fill` it with whole nets takes up to twice the least replicates."""
        counts = dyadic_counts(shares, points // least_replicates)
        replicates = max(points // int(counts.sum()), least_replicates) if fill else least_replicates
        return Nets(counts // counts.min(), replicates, key)

    @property
    def step(self) -> int:
        """The points that raise `done` by one."""
        return self.replicates * int(self.unit.sum())

    def extended(self, budget: Budget, first: int) -> Nets | None:
        """The nets after the next round; None if no worthwhile step fits. Whole nets need `done` a power of two."""
        done, fits = self.done, self.done + budget.left // self.step
        grain = max(floor_power(done) // 4, 1)
        if not budget.open_ended:
            quarter = floor_power(fits) // 4  # smaller rounds come first, so that `Estimate.joined` can check the error
            early = 8 * floor_power(done) if done else min(floor_power(LARGE_ROUND / self.step), quarter // 8)
            wanted = max(min(early, quarter), 2 * floor_power(done) if done else 1)
        elif not done:
            wanted = floor_power(first / self.step)
        elif 1 < budget.shortfall < 1.5:  # Part of a net gains about what random points would.
            wanted = min(math.ceil(done * OVERSHOOT * budget.shortfall**2 / grain) * grain, 2 * floor_power(done))
        else:
            leap = min(budget.shortfall / 2, 4) if math.isfinite(budget.shortfall) else 2
            wanted = floor_power(done) * max(floor_power(leap), 2)
        affordable = max(done + budget.wanted // self.step, done + grain)
        reach = min(wanted, affordable, fits) // grain * grain
        return replace(self, done=reach) if reach > done else None
