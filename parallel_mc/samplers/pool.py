"""A weighted subsample of the points of all training rounds, in bounded memory.

Evaluations are costly, so later fits and checks reuse earlier ones. Each round is thinned by Poisson sampling, and a
kept point is weighted by the inverse of its chance (Horvitz and Thompson 1952), so that sums keep their means.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..records import Array, Integers, Record
from .training_points import TrainingPoints
from .weights import scattered

# About so many points of a round are kept. More resolve lighter regions, but every candidate sampler must compute its
# density at each.
ROUND_POINTS = 512
POOL_NUMBERS = 2**19  # Beyond so many coordinates, the pool is thinned to half of that, to bound its memory.
LASTING_NUMBERS = 2**14  # So many coordinates outlast a stage of training. More would enlarge every checkpoint.
HEAVIEST = 1 / 8  # This share of the kept points are the heaviest ones, which are never left to chance.


@dataclass(frozen=True)
class Pool(Record):
    """The thinned rounds. Each is scaled so that the sum of its weights estimates the integral."""

    rounds: tuple[TrainingPoints, ...] = ()
    # (watched components,) This is the log of the largest estimate so far of each integral of |f|.
    log_units: Array | None = None

    def with_round(self, sample: TrainingPoints) -> Pool:
        """Return the pool with a further round, unless that round saw only zeros."""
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
    def points(self) -> TrainingPoints:
        """The points of all rounds, as one sample."""
        return self.rounds[0].joined(*self.rounds[1:]).in_units(self.log_units)

    @property
    def round_of_points(self) -> Integers:
        """(n,) The index in `rounds` of each of `points`."""
        return np.repeat(np.arange(len(self.rounds)), [len(each) for each in self.rounds])


def thinned(sample: TrainingPoints, count: int) -> TrainingPoints:
    """Return about `count` of the points whose weight is not zero, reweighted so that sums keep their means.

    Half of a point's chance is in proportion to its weight. The other half is the same for all points, because a light
    region still matters when the error is small.
    """
    weights, is_nonzero = sample.weights, sample.log_weights > -np.inf
    if (nonzero_count := int(is_nonzero.sum())) <= count:
        return sample.pick(is_nonzero)
    chances = np.minimum(count / 2 * (weights / weights.sum() + is_nonzero / nonzero_count), 1)
    certain = max(int(HEAVIEST * count), 1)
    chances[np.argpartition(sample.log_weights, -certain)[-certain:]] = 1
    kept = np.flatnonzero(scattered(len(sample)) < chances)
    return sample.pick(kept).reweighted(-np.log(chances[kept]))
