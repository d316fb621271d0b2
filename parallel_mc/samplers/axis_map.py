"""Lepage's VEGAS map: piecewise linear on each axis, with equal probability between neighbouring edges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import kernels
from ..points.streams import aligned
from ..problems.integral import Integral
from ..records import Array
from .sample import Sample
from .sampler import Layout, Sampler

GRADE = 0.25  # how fast the width of the bins may grow, in a graded map
AXES_AT_ONCE = 16  # whose Jacobians are multiplied: more could underflow


@dataclass(frozen=True)
class AxisMap(Sampler, kind="axis_map"):
    edges: Array  # (d, bins + 1); bins is a power of two, so that they line up with a Sobol net

    method = "vegas"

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

    def log_density(self, problem: Integral, points: Sample) -> Array:
        return self.log_density_at(points.u)

    def log_density_at(self, u: Array) -> Array:
        total = np.zeros(u.shape[1])
        for first in range(0, len(u), AXES_AT_ONCE):
            rows, jacobian = slice(first, first + AXES_AT_ONCE), np.ones(u.shape[1])
            kernels.map_jacobian(self.edges[rows], np.ascontiguousarray(u[rows]), jacobian)
            total -= np.log(np.maximum(jacobian, 1e-300))
        return total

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

    def graded(self) -> AxisMap:
        """With more bins beside a narrow one, so that widths change gradually.

        What made a bin narrow, such as a jump, may reach just beyond it, and would there get an enormous weight.
        """
        graded = self
        for _ in range(3):
            edges, widths = graded.edges, np.diff(graded.edges)
            left = np.minimum.accumulate(widths - GRADE * edges[:, 1:], axis=1) + GRADE * edges[:, 1:]
            right = np.minimum.accumulate((widths + GRADE * edges[:, :-1])[:, ::-1], axis=1)[:, ::-1]
            right -= GRADE * edges[:, :-1]
            allowed = widths.copy()
            allowed[:, 1:] = np.minimum(allowed[:, 1:], left[:, :-1])
            allowed[:, :-1] = np.minimum(allowed[:, :-1], right[:, 1:])
            graded = graded.with_masses(np.maximum(np.log1p(GRADE * widths / np.maximum(allowed, 1e-15)) / GRADE, 1))
        return graded

    def preimages(self, u: Array) -> Array:
        """The uniform points that `place` would carry to u."""
        levels = np.linspace(0, 1 - 2.0**-53, self.bins + 1)
        return np.array([np.interp(row, edges, levels) for row, edges in zip(u, self.edges, strict=True)])
