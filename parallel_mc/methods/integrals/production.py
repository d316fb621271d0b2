"""Sizes the production rounds, whose samples make up the answer once training is over.

Rounds grow geometrically, so that there are few of them and a tolerance is not overshot by much. Random points can come
in any number. Sobol points are most even in powers of two (nets), so their sequences are mostly extended by doubling.
In the arguments, `stage_size` is the number of evaluations that the present training was planned for.
"""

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
OPEN_REPLICATES = 16  # If the error decides when to stop, more replicates make one that is low by chance rarer.
HISTOGRAM_REPLICATES = 32  # Users read each bin as value +- 2 errors, which needs Student's t to be nearly normal.
MANY_CELLS, CELL_REPLICATES = 128, 4  # A sampler with so many cells gets only so many replicates.
FIRST_ROUND = 2**12  # A first round has about so many samples at least. Fewer could stop sooner, on a rougher error.
GROWTH = 4  # A round of random points multiplies the samples by at most this. More would save rounds, and overshoot.
OVERSHOOT = 1.05  # The samples that a tolerance seems to need are raised by this factor, to spare a further round.
LARGE_ROUND = 2**20  # A long run's first production round is about this size, so that it soon has an answer.


def least_replicates(problem: Integral, open_ended: bool) -> int:
    """Return the fewest Sobol replicates for a run. `open_ended` says that a tolerance or the clock may end it."""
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
    """Return the size of the next round of random points after `done` samples, or 0 if `least` no longer fit.

    The shortfall is the error over the tolerance, so its square is the factor by which the samples must grow.
    """
    size = max((GROWTH - 1) * done, first)
    if done and 1 < budget.shortfall < 1e30:
        size = min(size, max(int(done * (OVERSHOOT * budget.shortfall**2 - 1)), done // 8))
    return with_remainder(max(min(size, budget.wanted), least, done // 64), budget, least=least)


def with_remainder(size: int, budget: Budget, each: int = 1, least: int = 2) -> int:
    """Return `size`, or all the samples that the budget has left if the rest would make a poor round.

    A sample takes `each` evaluations. The result is 0 if it would be under `least`, the fewest that show a variance.
    """
    left = budget.left // each
    if left - size < (least if budget.open_ended else max(size // 2, least)):
        size = left
    return size if size >= least else 0


@dataclass(frozen=True)
class Nets(Record, kind="nets"):
    """Scrambled Sobol sequences that grow together. Each replicate has done * unit[j] points in cell j."""

    unit: Integers  # (cells,) These are powers of two, roughly in proportion to the cells' shares.
    replicates: int
    key: int  # This selects the scramblings.
    done: int = 0

    @staticmethod
    def fitted(shares: Array, points: int, least_replicates: int, fill: bool, key: int) -> Nets:
        """Return empty nets that suit about so many points, in cells with these shares.

        With `fill`, replicates are added, up to about twice the least, so that whole nets use nearly all the points.
        """
        counts = dyadic_counts(shares, points // least_replicates)
        replicates = max(points // int(counts.sum()), least_replicates) if fill else least_replicates
        return Nets(counts // counts.min(), replicates, key)

    @property
    def step(self) -> int:
        """The number of points that raise `done` by one."""
        return self.replicates * int(self.unit.sum())

    def extended(self, budget: Budget, first: int) -> Nets | None:
        """Return the nets after the next round, or None if no worthwhile round fits the budget.

        The nets are whole when `done` is a power of two. The way from one power to the next may be taken in quarters.
        `first` is about the number of points in the first round of an open-ended run.
        """
        done, fits = self.done, self.done + budget.left // self.step
        grain = max(floor_power(done) // 4, 1)
        if not budget.open_ended:
            # Smaller rounds come first even on a fixed budget, since each gives a floor under the next one's error.
            quarter = floor_power(fits) // 4
            early = 8 * floor_power(done) if done else min(floor_power(LARGE_ROUND / self.step), quarter // 8)
            wanted = max(min(early, quarter), 2 * floor_power(done) if done else 1)
        elif not done:
            wanted = floor_power(first / self.step)
        # Near the tolerance, part of a net will do. It gains about as random points would.
        elif 1 < budget.shortfall < 1.5:
            wanted = min(math.ceil(done * OVERSHOOT * budget.shortfall**2 / grain) * grain, 2 * floor_power(done))
        else:
            # The nets grow by half the shortfall, but at least twofold and at most fourfold.
            leap = min(budget.shortfall / 2, 4) if math.isfinite(budget.shortfall) else 2
            wanted = floor_power(done) * max(floor_power(leap), 2)
        affordable = max(done + budget.wanted // self.step, done + grain)
        reach = min(wanted, affordable, fits) // grain * grain
        return replace(self, done=reach) if reach > done else None
