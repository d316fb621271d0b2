"""The sampler with one density for each region of failure, and one that looks for further regions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...kernels.normal import to_normal
from ...problems.chart import LOG_ROOT_2PI
from ...problems.integral import Integral
from ...records import Array
from ..sampler import ChartSampler, Layout
from ..training_points import TrainingPoints
from ..weights import log_sum
from .region import Region


@dataclass(frozen=True)
class Regions(ChartSampler, kind="regions"):
    """A mixture in normal scores, in which each `Region` is a cell.

    The first coordinates of a uniform point go to a region's own axes, since Sobol points are most even in those.
    """

    components: tuple[tuple[Array, Array, Array, float], ...]  # These are the fields of each `Region`.
    weights: Array  # They add up to 1.

    method = "regions"

    @cached_property
    def regions(self) -> tuple[Region, ...]:
        return tuple(Region(*fields) for fields in self.components)

    @property
    def extra_dimensions(self) -> int:  # type: ignore[override]
        return max(len(region.axes) for region in self.regions)

    @property
    def shares(self) -> Array:
        return self.weights

    def seconds(self, dimensions: int) -> float:
        return sum(2e-8 * len(region.axes) + 2e-9 * dimensions * (2 + len(region.axes)) for region in self.regions)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        z = u[self.extra_dimensions :]
        to_normal(z)
        bounds = layout.offsets[np.searchsorted(layout.cells, np.arange(len(self.regions) + 1))]
        for region, own in zip(self.regions, map(slice, bounds, bounds[1:]), strict=True):
            if own.start < own.stop:
                z[:, own] = region.draw(u[: len(region.axes), own], z[:, own])
        return log_sum(self.log_parts(z, layout.fractions))

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return self.log_density_at(points.y)

    def log_density_at(self, z: Array) -> Array:
        return log_sum(self.log_parts(z, self.weights))

    def log_parts(self, z: Array, shares: Array) -> Array:
        """Return the (regions, n) logarithms of each share times its density, relative to the inputs' own density."""
        log_base = -np.einsum("jn,jn->n", z, z) / 2 - len(z) * LOG_ROOT_2PI
        return np.array([region.log_density(z) for region in self.regions]) + np.log(shares)[:, None] - log_base


@dataclass(frozen=True)
class Outskirts(ChartSampler):
    """Normal scores of a larger deviation, cut off at a bound, since a simulator may refuse absurd inputs."""

    width: float
    bound: float

    @property
    def _inside(self) -> float:
        """The chance that one score would lie within the bound, were it not cut off."""
        return math.erf(self.bound / self.width / math.sqrt(2))

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        u[...] = 0.5 + self._inside * (u - 0.5)
        to_normal(u)
        np.clip(self.width * u, -self.bound, self.bound, out=u)  # Only rounding can exceed the bound.
        return self.log_density_at(u)

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return self.log_density_at(points.y)

    def log_density_at(self, z: Array) -> Array:
        inside = (1 - self.width**-2) / 2 * np.einsum("jn,jn->n", z, z) - len(z) * math.log(self.width * self._inside)
        return np.where(np.abs(z).max(axis=0) <= self.bound, inside, -np.inf)
