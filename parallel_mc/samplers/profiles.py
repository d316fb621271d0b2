"""Samplers for an integrand that depends mostly on one coordinate, which is not an axis: a radius or a direction.

They make it the first Sobol coordinate, where a net is finest, and give it a map of its own, the profile.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import kernels
from ..kernels.normal import to_normal, to_uniform
from ..records import Array
from .axis_map import AxisMap
from .gaussians import DEFENSIVE, Gaussians
from .sampler import Layout, Sampler


@dataclass(frozen=True)
class Ridge(Sampler, kind="ridge"):
    """A reflection of probit space turns the first axis into `direction`, and leaves the uniform density as it is."""

    profile: AxisMap  # of one axis
    direction: Array  # (d,), of length 1

    def details(self) -> dict[str, Any]:
        return {"direction": self.direction}

    def place(self, u: Array, layout: Layout) -> Array:
        weight = self.profile.place(u[:1], layout)
        to_normal(u)
        side = math.copysign(1, self.direction[0])  # this choice keeps the mirror's normal far from zero
        normal = self.direction.copy()
        normal[0] += side
        u[0] *= -side
        depth = np.einsum("j,jn->n", normal, u) / abs(normal[0])
        for row, part in zip(u, normal, strict=True):
            row -= part * depth
        to_uniform(u)
        return weight


@dataclass(frozen=True)
class Radial(Sampler, kind="radial"):
    """Elliptical shells about the centre of one Gaussian. A second cell, of uniform points, covers what lies beyond."""

    profile: AxisMap  # of the radius, in units of `reach`
    shape: Gaussians
    reach: float  # in the Gaussian's widths

    extra_dimensions = 1

    @property
    def shares(self) -> Array:
        return np.array([1 - DEFENSIVE, DEFENSIVE])

    def details(self) -> dict[str, Any]:
        return {"weights": self.shares, "centres": self.shape.centres}

    def place(self, u: Array, layout: Layout) -> Array:
        shape, dimensions = self.shape, len(u) - 1
        own = int(layout.offsets[np.searchsorted(layout.cells, 1)])
        slope = self.profile.place(u[:1], layout)
        radius, z = u[0] * self.reach, shape.normals(u[1:], own)
        z[:, :own] *= radius[:own] / np.sqrt(np.einsum("jn,jn->n", z[:, :own], z[:, :own]))
        kernels.affine(shape.means, shape.roots, np.array([0, own]), z)
        # The sphere's area, over the constant that `Gaussians` leaves out of its densities.
        log_area = (1 - dimensions / 2) * math.log(2) - math.lgamma(dimensions / 2)
        weight = (dimensions - 1) * np.log(radius) + shape.log_uniform(z) + (log_area + shape.log_widths[0])
        kernels.exponential(weight)
        weight *= slope * (self.reach / layout.fractions[0])
        weight[own:] = (shape.distances(z[:, own:].copy())[0] > self.reach**2) / layout.fractions[1]
        return shape.into_cube(z, u[1:], weight)
