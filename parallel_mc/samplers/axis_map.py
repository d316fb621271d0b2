"""The map of VEGAS (Lepage 1978), which samples a product of densities, one for each axis.

Each axis is cut into bins that all have the same probability, and a point is uniform within its bin. So the bins are
narrow where the density is high. This module draws from such a map and reshapes it. Others decide on the shape.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import kernels
from ..points.streams import aligned
from ..problems.integral import Integral
from ..records import Array
from .sampler import Layout, Sampler
from .training_points import TrainingPoints

GRADE = 0.25  # In a graded map, a bin is wider than another by at most about this times the distance between them.
AXES_AT_ONCE = 16  # The Jacobians of this many axes are multiplied before a logarithm is taken. More could underflow.


@dataclass(frozen=True)
class AxisMap(Sampler, kind="axis_map"):
    edges: Array  # (d, bins + 1) The number of bins is a power of two, so that they line up with a Sobol net.

    method = "vegas"

    @staticmethod
    def identity(dimensions: int) -> AxisMap:
        # Finer bins follow a smooth density better, but the edges are sent to every MPI rank in every round.
        bins = 1024 if dimensions <= 64 else 128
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
        """Overwrite the uniform points u with their images, and return the Jacobians."""
        weight = aligned(1, u.shape[1])[0]
        weight.fill(1)
        kernels.axis_map(self.edges, u, weight)
        return weight

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return self.log_density_at(points.u)

    def log_density_at(self, u: Array) -> Array:
        """Return the log density at (d, n) points of the unit cube."""
        total = np.zeros(u.shape[1])
        for first in range(0, len(u), AXES_AT_ONCE):
            rows, jacobian = slice(first, first + AXES_AT_ONCE), np.ones(u.shape[1])
            kernels.map_jacobian(self.edges[rows], np.ascontiguousarray(u[rows]), jacobian)
            total -= np.log(np.maximum(jacobian, 1e-300))
        return total

    def with_masses(self, masses: Array) -> AxisMap:
        """Return the map that gives the present bins these (d, bins) relative probabilities, which must be positive."""
        below = np.zeros(self.edges.shape)
        np.cumsum(masses, axis=1, out=below[:, 1:])
        below /= below[:, -1:]
        levels = np.linspace(0, 1, self.bins + 1)
        return AxisMap(np.array([np.interp(levels, *pair) for pair in zip(below, self.edges, strict=True)]))

    def blended(self, uniform: float) -> AxisMap:
        """Return the map whose density on each axis is mixed with this share of the uniform one."""
        return self.with_masses((1 - uniform) / self.bins + uniform * np.diff(self.edges))

    def graded(self) -> AxisMap:
        """Return a map with more bins beside each narrow one, so that their widths change gradually.

        This is a heuristic. What made a bin narrow, such as a jump of the integrand, may reach just beyond it. In a
        wide neighbour, that part would be met rarely and with an enormous weight.
        """
        graded = self
        for _ in range(3):  # New bins take probability from all the others, so one pass is not enough.
            lower, upper, widths = graded.edges[:, :-1], graded.edges[:, 1:], np.diff(graded.edges)
            # A bin allows a width of its own plus GRADE times the distance. These are the least such widths, from the
            # bins on each side, at a bin's upper and lower edge.
            from_below = np.minimum.accumulate(widths - GRADE * upper, axis=1) + GRADE * upper
            from_above = np.minimum.accumulate((widths + GRADE * lower)[:, ::-1], axis=1)[:, ::-1] - GRADE * lower
            allowed = widths.copy()
            allowed[:, 1:] = np.minimum(allowed[:, 1:], from_below[:, :-1])
            allowed[:, :-1] = np.minimum(allowed[:, :-1], from_above[:, 1:])
            # It takes this many bins to fill each one, if they grow geometrically from the allowed width.
            needed = np.log1p(GRADE * widths / np.maximum(allowed, 1e-15)) / GRADE
            graded = graded.with_masses(np.maximum(needed, 1))
        return graded

    def preimages(self, u: Array) -> Array:
        """Return the uniform points that `place` would carry to u."""
        levels = np.linspace(0, 1 - 2.0**-53, self.bins + 1)
        return np.array([np.interp(row, edges, levels) for row, edges in zip(u, self.edges, strict=True)])
