"""A mixture of axis maps, one for each peak, for an integrand that is nearly a sum of products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import kernels
from ..records import Array
from .axis_map import AxisMap
from .gaussians import DEFENSIVE
from .sampler import Layout, Sampler


@dataclass(frozen=True)
class MapMixture(Sampler, kind="map_mixture"):
    """Each map is a cell, and the uniform density is the last one. A point's density is that of them all."""

    maps: tuple[AxisMap, ...]
    weights: Array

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
