"""The mixture family's model of the integrand: a mixture, and the mass that scales it to |f|."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...problems.chart import Chart
from ...problems.domain import Domain
from ...problems.integral import Integral
from ...records import Array, Record
from ..family import Context
from ..gaussians import Gaussians
from ..training_points import TrainingPoints
from .sampler import MapsMixture
from .structure import CLOSE

BATCH = 2**13  # This many points are held against all the maps at once, which bounds the memory for a large survey.
SLIGHT = 1e-3  # A map with less than this share of the mass makes no region of its own.
VALLEY = (
    6.0  # Regions are separate if the logarithm of the density falls this far below its typical value between them.
)
LEAST_INFLATION = 0.25  # See `MapsMixture.inflated`. Even a close fit says little of the far tails.
TRAINING_INFLATION = 2.0  # Training inflates this many times as much, as it must see what lies beyond the fit.
RADIAL_TAIL = 0.3  # An inflation of 1 adds this much of a heavy tail in the radius.
# Coordinates that others depend on get a heavy tail of their own. It is heavier in training, which must see beyond.
TRAINING_TAIL, FINAL_TAIL = 0.2, 0.05


@dataclass(frozen=True)
class Model(Record):
    """|f| is about exp(log_mass) times the density of the mixture."""

    mixture: MapsMixture  # This is as it was fitted, with no inflation.
    log_mass: float
    log_units: Array | None  # These make the components comparable, as in `TrainingPoints`.
    misfit: float = math.inf  # This is the variance of the weights under the mixture, or infinite before any fit.
    has_new_modes: bool = True  # True if modes have been added since the last fit.
    is_gaussian: bool = False  # True if log |f| was seen to be a quadratic at each mode.
    is_inherited: bool = False  # True until a mixture from elsewhere has been fitted to this integrand.

    @staticmethod
    def inherited(mixture: MapsMixture) -> Model:
        """Plain Gaussians count as never fitted, so that their chart and their order of axes are still chosen."""
        are_gaussians = all(each.is_gaussian for each in mixture.maps)
        return Model(mixture, 0.0, None, math.inf if are_gaussians else 1.0, is_inherited=True)

    @staticmethod
    def with_modes(context: Context, model: Model | None, modes: Gaussians, log_mass: float, exact: bool) -> Model:
        """Return the model with these further Gaussians, which have this mass in all and may be known to be exact."""
        mixture = MapsMixture.of_gaussians(modes, np.ones(context.dimensions, bool))
        if model is None:
            mixture = mixture.straightened(Chart.straight(context.domain).opened) if exact else mixture
            return Model(mixture, log_mass, context.pool.log_units, is_gaussian=exact)
        total = float(np.logaddexp(log_mass, model.log_mass))
        mixture = model.mixture.joined(mixture.straightened(model.mixture.opened), math.exp(log_mass - total))
        return Model(mixture, total, model.log_units, model.misfit)

    @property
    def is_exact(self) -> bool:
        return self.misfit < CLOSE and not self.has_new_modes

    @property
    def inflation(self) -> float:
        """The worse the fit, the more its sampler is widened, so that the weights still fall away in the tails."""
        return 1.0 if self.has_new_modes else min(max(3 * math.sqrt(self.misfit), LEAST_INFLATION), 1.0)

    def sampler(self, domain: Domain) -> MapsMixture:
        """Return the sampler for the rounds that count."""
        tails = (0.0, 0.0) if self.is_exact else (RADIAL_TAIL * self.inflation, FINAL_TAIL)
        return self.mixture.inflated(domain, self.inflation, *tails)

    def training_sampler(self, domain: Domain) -> MapsMixture:
        """Return a wider sampler, whose points show the next fit what lies beyond this one."""
        inflation = TRAINING_INFLATION * self.inflation
        return self.mixture.inflated(domain, inflation, RADIAL_TAIL * inflation, TRAINING_TAIL)

    @property
    def regions(self) -> int:
        """The number of separate groups of maps. Two maps touch if the midpoint of their centres is typical of one."""
        maps = [each for each, weight in zip(self.mixture.maps, self.mixture.weights, strict=True) if weight > SLIGHT]
        centres = np.array([each.middle[0] for each in maps]).T
        midpoints = ((centres[:, :, None] + centres[:, None, :]) / 2).reshape(len(centres), len(maps), -1)
        falls = np.array([each.middle[1] - each.log_density(midpoints[:, k].copy()) for k, each in enumerate(maps)])
        touch = np.fmin(falls, falls.T) < len(centres) / 2 + VALLEY
        return len(np.unique(np.linalg.matrix_power(1.0 * touch, len(maps)) > 0, axis=0))

    def excess(self, problem: Integral, points: TrainingPoints) -> Array:
        """Return the logarithm of |f| over the model at each point."""
        batches = (points.pick(slice(start, start + BATCH)) for start in range(0, len(points), BATCH))
        log_densities = np.concatenate([self.mixture.log_density(problem, batch) for batch in batches])
        return points.in_units(self.log_units).log_f - np.maximum(log_densities, -1e300) - self.log_mass
