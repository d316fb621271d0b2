"""Lepage's VEGAS map: piecewise linear on each axis, with equal probability between neighbouring edges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records import Array
from .kernels import kernels
from .points import aligned
from .sampler import Layout, Sampler


@dataclass(frozen=True)
class AxisMap(Sampler):
    edges: Array  # (d, bins + 1); bins is a power of two, so that they line up with a Sobol net

    @staticmethod
    def identity(dimensions: int) -> AxisMap:
        bins = 1024 if dimensions <= 64 else 128  # finer bins follow a smooth density better, but must travel
        return AxisMap(np.tile(np.linspace(0, 1, bins + 1), (dimensions, 1)))

    @property
    def bins(self) -> int:
        return self.edges.shape[1] - 1

    @property
    def uniform_axes(self) -> np.ndarray:
        return (self.edges == np.linspace(0, 1, self.bins + 1)).all(axis=1)

    def details(self) -> dict[str, Any]:
        return {"map": self.edges[:, :: max(self.bins // 64, 1)]}

    def place(self, u: Array, layout: Layout) -> Array:
        weight = aligned(1, u.shape[1])[0]
        weight.fill(1)
        kernels.axis_map(self.edges, u, weight)
        return weight

    def with_masses(self, masses: Array) -> AxisMap:
        """The map that gives the present bins these (d, bins) relative probabilities, all positive."""
        below = np.zeros(self.edges.shape)
        np.cumsum(masses, axis=1, out=below[:, 1:])
        below /= below[:, -1:]
        levels = np.linspace(0, 1, self.bins + 1)
        return AxisMap(np.array([np.interp(levels, *pair) for pair in zip(below, self.edges, strict=True)]))

    def blended(self, uniform: float) -> AxisMap:
        """Each axis mixed with this share of the uniform density."""
        return self.with_masses((1 - uniform) / self.bins + uniform * np.diff(self.edges))

    def preimages(self, u: Array) -> Array:
        """The uniform points that `place` would carry to u."""
        levels = np.linspace(0, 1 - 2.0**-53, self.bins + 1)
        return np.array([np.interp(row, edges, levels) for row, edges in zip(u, self.edges, strict=True)])
