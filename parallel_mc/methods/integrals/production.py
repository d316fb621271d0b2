"""The sizes of the rounds that count, as pure functions of the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...engine.method import Budget
from ...records import Array, Integers, Record
from ...samplers.allocation import dyadic_counts, floor_power

FIRST_ROUND = 2**12
GROWTH = 4  # of the counted samples in one round of random points, at most
OVERSHOOT = 1.05  # on the samples that a tolerance seems to need, so that one more round is seldom needed
LARGE_ROUND = 2**20  # a long run's first counted round is about this size, so that it soon has an answer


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
        if not budget.open_ended:
            quarter = floor_power(fits) // 4  # smaller rounds come first, so that `Estimate.joined` can check the error
            early = 8 * floor_power(done) if done else min(floor_power(LARGE_ROUND / self.step), quarter // 8)
            wanted = max(min(early, quarter), 2 * floor_power(done) if done else 1)
        elif not done:
            wanted = floor_power(first / self.step)
        elif 1 < budget.shortfall < 1.15 and done > 1 and done == floor_power(done):
            wanted = done * 3 // 2
        else:
            leap = min(budget.shortfall / 2, 4) if math.isfinite(budget.shortfall) else 2
            wanted = floor_power(done) * max(floor_power(leap), 2)
        grain = max(floor_power(done) // 4, 1)
        affordable = max(done + budget.wanted // self.step, done + grain)
        reach = min(wanted, affordable, fits) // grain * grain
        return replace(self, done=reach) if reach > done else None
