"""The kinds of uniform points: random, random in pairs, and scrambled Sobol. Each has its own rule for the error.

Points are a function of the seed and of their place in the run, so any rank can draw any block. A round's samples fall
into consecutive slots, one for each cell (stratum) and replicate. The samples of a slot have the same distribution.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..records import Array, Integers, Record
from .pairs import pair_deviations
from .replicates import Spread, replicate_variance
from .sobol import scramblings, sobol_points
from .streams import random_points, stream


@dataclass(frozen=True)
class Address:
    """The place in a run of one block of points, which lie in consecutive slots."""

    seed: int
    round: int
    block: int
    slots: range  # The block has points in these slots.
    all_slots: int  # The round has so many slots.
    starts: Integers  # For each of `slots`, the block's first point has this index in the slot's sequence.
    offsets: Integers  # Each of `slots` begins here in the block. A last entry gives the block's size.


@dataclass(frozen=True)
class PointSet(Record):
    """A kind of points. The defaults suit independent ones, whose error comes from the variance within each slot."""

    independent: ClassVar[bool] = True  # True if the samples' variances simply add up.

    @property
    def replicates(self) -> int:
        """The number of independent estimates that a round is made of."""
        return 1

    def draw(self, address: Address, dimensions: int) -> Array:
        """Return the block's (dimensions, n) uniform points."""
        rng = stream(address.seed, address.round, address.block)
        return random_points(rng, dimensions, int(address.offsets[-1]))

    def deviations(self, values: Array, widths: Array | None) -> Array | None:
        """Return (k, n) deviations of the values, whose squares add up to the variance of their sum.

        None stands for the deviations from the slots' means. `widths` is as in `pair_deviations`.
        """
        return None

    def strata(self, slots: Integers) -> Integers:
        """Return each sample's finest stratum, numbered from 0, given the (n,) slots of a block's samples."""
        return slots - slots[0]

    def bessel(self, sizes: Integers) -> Array:
        """Return Bessel's factors, which turn the squared deviations in slots of these sizes into variances of sums."""
        return sizes / np.maximum(sizes - 1, 1)

    def between(self, left: int, right: int) -> float:
        """Return the weight of the squared difference of means when two parts of a slot, of these sizes, merge.

        This is the cross term in Chan, Golub and LeVeque's update of a sum of squared deviations.
        """
        return left * right / (left + right)

    def freedom(self, samples: int, slots: int) -> float:
        """Return the degrees of freedom of a round's error."""
        return samples - slots

    def joined_freedom(self, earlier: float, later: float) -> float:
        """Return the degrees of freedom of the error of two rounds together, given those of each."""
        return earlier + later

    def variance(self, spread: Spread) -> Array:
        """Return the (k,) variance of an estimate of k components."""
        return spread.scatter


@dataclass(frozen=True)
class Random(PointSet, kind="random"):
    """Independent uniform points."""


@dataclass(frozen=True)
class Paired(PointSet, kind="paired"):
    """Random points in consecutive pairs. Each pair has a stratum of its own, and its difference gives the error."""

    def deviations(self, values: Array, widths: Array | None) -> Array:
        return pair_deviations(values, widths)

    def strata(self, slots: Integers) -> Integers:
        return np.arange(len(slots)) // 2

    def bessel(self, sizes: Integers) -> Array:
        return np.ones(np.shape(sizes))

    def between(self, left: int, right: int) -> float:
        return 0.0

    def freedom(self, samples: int, slots: int) -> float:
        return samples // 2


@dataclass(frozen=True)
class Sobol(PointSet, kind="sobol"):
    """Randomised quasi-Monte Carlo: `copies` independent scramblings of Sobol's sequence in each cell.

    Rounds with the same key continue the same sequences, so a later round adds no degrees of freedom.
    """

    copies: int
    key: int = 0

    independent = False

    @property
    def replicates(self) -> int:
        return self.copies

    def draw(self, address: Address, dimensions: int) -> Array:
        keys = scramblings(address.seed, self.key, address.all_slots)[address.slots.start : address.slots.stop]
        return sobol_points(keys, address.starts, address.offsets, dimensions)

    def freedom(self, samples: int, slots: int) -> float:
        return self.copies - 1

    def joined_freedom(self, earlier: float, later: float) -> float:
        return earlier

    def variance(self, spread: Spread) -> Array:
        return replicate_variance(spread)
