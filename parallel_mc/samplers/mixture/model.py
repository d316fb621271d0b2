"""What is known of the integrand's shape, as the search for modes and the fit hand it to each other."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...records import Array, Record
from ..sample import Sample
from .sampler import MapsMixture
from .structure import CLOSE

BATCH = 2**13  # points held against all the maps at once, which bounds the memory that a survey needs


@dataclass(frozen=True)
class Model(Record):
    """|f| is about exp(log_mass) times the mixture."""

    mixture: MapsMixture  # before any caution
    log_mass: float
    log_units: Array | None  # of the components, as in `Sample`
    misfit: float = math.inf  # the variance of the weights under it; infinite until it has been fitted
    has_new_modes: bool = True  # that it has not been fitted with
    is_searched: bool = False  # it has been held against all points since
    is_gaussian: bool = False  # log |f| was seen to be a quadratic at each mode

    @property
    def is_exact(self) -> bool:
        return self.misfit < CLOSE

    def excess(self, problem: Any, points: Sample) -> Array:
        """(n,) the logarithm of |f| over the model."""
        batches = (points.pick(slice(start, start + BATCH)) for start in range(0, len(points), BATCH))
        log_densities = np.concatenate([self.mixture.log_density(problem, batch) for batch in batches])
        return points.in_units(self.log_units).log_f - np.maximum(log_densities, -1e300) - self.log_mass
