"""What training remembers of every point that it has evaluated, in bounded memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..records import Array, Integers, Record
from .sample import Sample
from .weights import scattered

ROUND_POINTS = 512  # kept of a round; more resolve lighter regions, and each costs a density for every candidate
POOL_NUMBERS = 2**19  # coordinates in the pool, beyond which its rounds are thinned further
LASTING_NUMBERS = 2**14  # This many pass from one stage to the next, and so lie in every checkpoint.
HEAVIEST = 1 / 8  # of the kept points are the heaviest, for certain


@dataclass(frozen=True)
class Pool(Record):
    """Each round is thinned without bias, and scaled so that the sum of its weights estimates the integral."""

    rounds: tuple[Sample, ...] = ()
    log_units: Array | None = None  # the largest estimate so far of each watched component's integral of |f|

    def with_round(self, sample: Sample) -> Pool:
        if not sample.weights.any():
            return self
        units = sample.log_means if self.log_units is None else np.maximum(self.log_units, sample.log_means)
        rounds = (*self.rounds, thinned(sample, ROUND_POINTS).reweighted(-math.log(len(sample))))
        pool = Pool(rounds, units)
        return pool.thinned(POOL_NUMBERS // 2) if sum(each.u.size for each in rounds) > POOL_NUMBERS else pool

    def thinned(self, numbers: int = LASTING_NUMBERS) -> Pool:
        """Return the pool with about so many coordinates at most, and a few points from every round at least."""
        rounds = tuple(thinned(each, max(numbers // len(each.u) // len(self.rounds), 8)) for each in self.rounds)
        return Pool(rounds, self.log_units)

    @cached_property
    def points(self) -> Sample:
        return self.rounds[0].joined(*self.rounds[1:]).in_units(self.log_units)

    @property
    def round_of_points(self) -> Integers:
        return np.repeat(np.arange(len(self.rounds)), [len(each) for each in self.rounds])


def thinned(sample: Sample, count: int) -> Sample:
    """About `count` of the points that are not zero, reweighted so that sums keep their means.

    A light region may matter beside a small error, so half of the chance to be kept is the same for all points.
    """
    weights, alive = sample.weights, sample.log_weights > -np.inf
    if (living := int(alive.sum())) <= count:
        return sample.pick(alive)
    chances = np.minimum(count / 2 * (weights / weights.sum() + alive / living), 1)
    certain = max(int(HEAVIEST * count), 1)
    chances[np.argpartition(sample.log_weights, -certain)[-certain:]] = 1
    kept = np.flatnonzero(scattered(len(sample)) < chances)
    return sample.pick(kept).reweighted(-np.log(chances[kept]))
