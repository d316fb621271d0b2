"""Check points: no fibre passes through them, so they show how far a train is from the integrand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...records import Array, Record
from ..weights import scattered
from .allowance import UNMET
from .measures import Measure
from .sweep import MOST_RANK


@dataclass(frozen=True)
class Checks(Record):
    points: Array  # (d, n) in the train's coordinates
    variables: Array  # (d, n) of its polynomials
    values: Array  # (components, n) in units that make each component's root mean square about 1
    masses: Array  # (n,) the share of the domain that each point stands for

    @staticmethod
    def at(measures: list[Measure], points: Array, values: Array, masses: Array) -> Checks:
        variables = np.array([measure.variable(row) for measure, row in zip(measures, points, strict=True)])
        return Checks(points, variables, values, masses)

    def joined(self, other: Checks) -> Checks:
        pairs = zip(self.__getstate__().values(), other.__getstate__().values(), strict=True)
        return Checks(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def norm(self, values: Array) -> float:
        """Of (components, n) values at the points: the largest component's root mean square."""
        return math.sqrt((values**2 @ self.masses).max())

    @cached_property
    def spread(self) -> float:
        """The residual that a constant would leave."""
        return self.norm(self.values - (self.values @ self.masses / self.masses.sum())[:, None])

    def flaw(self, differences: Array, samples: int) -> Array:
        """(2, 1) the height and mass of the point at which so many samples could miss most of a difference."""
        heights = np.abs(differences).max(axis=0)
        at = (heights * np.minimum(self.masses, UNMET / samples)).argmax()
        return np.array([[heights[at]], [self.masses[at]]])

    def drawn_by(self, values: Array) -> Array:
        """(d, m) of the points, by priority sampling: those of the largest values alone would be much alike."""
        priorities = np.abs(values).max(axis=0) * np.sqrt(self.masses) / scattered(len(self.masses))
        return self.points[:, np.argsort(-priorities, kind="stable")[:MOST_RANK]]
