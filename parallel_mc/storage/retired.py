"""Records that only older files hold. Their samplers can still be drawn from, but no family trains them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.plan import Allowance
from ..kernels import kernels
from ..points.replicates import Spread
from ..problems.integral import Integral
from ..records import Array, Integers
from ..samplers.axis_map import AxisMap
from ..samplers.gaussians import Gaussians
from ..samplers.sampler import DEFENSIVE, Layout, Sampler
from ..samplers.training_points import TrainingPoints
from ..samplers.weights import log_sum

REACH = 3.0  # widths beyond the typical radius, out to which the points of a Gaussian go


@dataclass(frozen=True)
class UnresolvedNeck(Allowance, kind="unresolved_neck"):
    """This share of the integral was feared to lie deeper in a funnel than its mixture reaches."""

    share: float

    def error(self, spread: Spread, magnitude: Array, exponent: Integers) -> Array:
        return self.share * magnitude


@dataclass(frozen=True)
class MapMixture(Sampler, kind="map_mixture"):
    """Each map is a cell, and the uniform density is the last one. A point's density is that of them all."""

    maps: tuple[AxisMap, ...]
    weights: Array

    method = "mixture"

    @property
    def shares(self) -> Array:
        return np.append(self.weights / self.weights.sum() * (1 - DEFENSIVE), DEFENSIVE)

    def details(self) -> dict[str, Any]:
        return {"weights": self.shares, "centres": np.array([each.edges[:, each.bins // 2] for each in self.maps])}

    def place(self, u: Array, layout: Layout) -> Array:
        bounds = layout.offsets[np.searchsorted(layout.cells, np.arange(len(self.maps) + 1))]
        density = np.full(u.shape[1], layout.fractions[-1])
        for axis_map, start, stop in zip(self.maps, bounds, bounds[1:], strict=False):
            if start < stop:
                axis_map.place(own := u[:, start:stop].copy(), layout)
                u[:, start:stop] = own
        for axis_map, fraction in zip(self.maps, layout.fractions, strict=False):
            kernels.map_jacobian(axis_map.edges, u, jacobian := np.ones(len(density)))
            density += fraction / jacobian
        return 1 / density

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        logs = [*(each.log_density(problem, points) for each in self.maps), np.zeros(len(points))]
        return log_sum(np.array(logs) + np.log(self.shares)[:, None])


@dataclass(frozen=True)
class GaussianMixture(Sampler, kind="gaussian_mixture"):
    """Each Gaussian is a cell, and the uniform density is the last one. A point's density is that of them all."""

    gaussians: Gaussians

    method = "mixture"

    @property
    def shares(self) -> Array:
        weights = self.gaussians.weights
        return np.append(weights / weights.sum() * (1 - DEFENSIVE), DEFENSIVE)

    @cached_property
    def defended(self) -> float:
        gaussians, half = self.gaussians, self.gaussians.means.shape[1] / 2
        log_ball = half * math.log((math.sqrt(2 * half) + REACH) ** 2 / 2) - math.lgamma(half + 1)
        log_volumes = gaussians.log_widths + gaussians.log_uniform(gaussians.means.T) + log_ball
        return DEFENSIVE * float(np.exp(np.minimum(log_volumes, 0)).sum())

    def details(self) -> dict[str, Any]:
        return {"weights": self.shares, "centres": self.gaussians.centres}

    def place(self, u: Array, layout: Layout) -> Array:
        gaussians = self.gaussians
        segments = int(np.searchsorted(layout.cells, len(gaussians)))  # those before the uniform ones
        cells, offsets = layout.cells[:segments], layout.offsets[: segments + 1]
        z = gaussians.normals(u, int(offsets[-1]))
        kernels.affine(gaussians.means[cells], gaussians.roots[cells], offsets, z)
        densities = gaussians.log_densities(z, layout.fractions[:-1])
        densities -= gaussians.log_uniform(z)
        kernels.exponential(densities)
        return gaussians.into_cube(z, u, 1 / (densities.sum(axis=0) + layout.fractions[-1]))

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        z, log_uniform = self.gaussians.coordinates(points.u)
        own = log_sum(self.gaussians.log_densities(z, self.shares[:-1])) - log_uniform
        return np.logaddexp(own, math.log(DEFENSIVE))
