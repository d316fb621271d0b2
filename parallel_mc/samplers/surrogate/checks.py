"""Held-out points, at which a tensor train is compared with the integrand.

A train matches the integrand at the points that it interpolates, however poor it is elsewhere, so only other points
can show its error. They also show where the next sweep of the interpolation should look.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...records import Array, Record
from ..weights import scattered
from .bias_bound import MISSABLE_HITS
from .measures import Measure


@dataclass(frozen=True)
class Checks(Record):
    points: Array  # (d, n) These are in the train's coordinates.
    variables: Array  # (d, n) These are the arguments of the train's polynomials at the points.
    values: Array  # (components, n) The integrand is scaled so that each component's root mean square is about 1.
    shares: Array  # (n,) Each point stands for this share of the domain.

    @staticmethod
    def at(measures: list[Measure], points: Array, values: Array, shares: Array) -> Checks:
        variables = np.array([measure.variable(row) for measure, row in zip(measures, points, strict=True)])
        return Checks(points, variables, values, shares)

    def joined(self, other: Checks) -> Checks:
        pairs = zip(self.__getstate__().values(), other.__getstate__().values(), strict=True)
        return Checks(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def norm(self, values: Array) -> float:
        """Return the largest root mean square of any component, given (components, n) values at the points."""
        return math.sqrt((values**2 @ self.shares).max())

    @cached_property
    def spread(self) -> float:
        """The integrand's standard deviation, which is the residual that a constant would leave."""
        mean = self.values @ self.shares / self.shares.sum()
        return self.norm(self.values - mean[:, None])

    def worst_flaw(self, differences: Array, samples: int) -> Array:
        """Return the point where so many samples could miss most of the difference, as a flaw for `BiasBound`."""
        heights = np.abs(differences).max(axis=0)
        worst = (heights * np.minimum(self.shares, MISSABLE_HITS / samples)).argmax()
        return np.array([[heights[worst]], [self.shares[worst]], [0.0]])

    def ranked_by(self, values: Array) -> Array:
        """Return the (d, n) points in an order that favours those which add most to the norm of these values.

        This is priority sampling. A strict order would begin with points that all lie on the same peak.
        """
        sizes = np.abs(values).max(axis=0) * np.sqrt(self.shares)
        priorities = sizes / scattered(len(sizes))
        return self.points[:, np.argsort(-priorities, kind="stable")]
