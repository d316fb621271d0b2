"""The kinds of points. Each is drawn by key and index range, and has its own rule for the error.

A round's samples fall into slots, in order: one for each cell and replicate. The samples of a slot are alike.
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
    """Which points of a run are meant: those of one block, which lie in neighbouring slots."""

    seed: int
    round: int
    block: int
    slots: range  # those that the block touches
    all_slots: int  # of the round
    starts: Integers  # the index, within its slot's sequence, of the first point of each
    offsets: Integers  # where each begins in the block, and where the last ends


@dataclass(frozen=True)
class PointSet(Record):
    """The base has the rules of independent points, whose error comes from the spread within each slot."""

    independent: ClassVar[bool] = True  # whether each sample adds to the error on its own

    @property
    def replicates(self) -> int:
        """The independent estimates that a round is made of."""
        return 1

    def draw(self, address: Address, dimensions: int) -> Array:
        """(dimensions, n) uniform points."""
        rng = stream(address.seed, address.round, address.block)
        return random_points(rng, dimensions, int(address.offsets[-1]))

    def deviations(self, values: Array, widths: Array | None) -> Array | None:
        """(k, n) deviations whose squares add up to the variance of the sum; None for those from the slots' means."""
        return None

    def strata(self, slots: Integers) -> Integers:
        """From each sample's slot: a number, from 0, for the smallest group of alike samples that it lies in."""
        return slots - slots[0]

    def bessel(self, sizes: Integers) -> Array:
        """What turns the squared deviations in slots of these sizes into the variances of their sums."""
        return sizes / np.maximum(sizes - 1, 1)

    def between(self, left: int, right: int) -> float:
        """The weight of the squared step between the means of two parts of a slot, in its squared deviations."""
        return left * right / (left + right)

    def freedom(self, samples: int, slots: int) -> float:
        """The degrees of freedom of a round's error."""
        return samples - slots

    def joined_freedom(self, earlier: float, later: float) -> float:
        return earlier + later

    def variance(self, spread: Spread) -> Array:
        """The (k,) variance of an estimate."""
        return spread.scatter


@dataclass(frozen=True)
class Random(PointSet, kind="random"):
    pass


@dataclass(frozen=True)
class Paired(PointSet, kind="paired"):
    """Random points, of which each two neighbours share a cell that is finer than their slot."""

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
    """Independent scramblings of Sobol's sequence. Rounds with one key continue the same sequences."""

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
