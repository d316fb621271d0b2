"""Duffy's transformation: the cube as pyramids that meet at one point, each with a face of the cube as its base.

The volume element shrinks as r^(d - 1) towards the apex, which cancels a singularity there, and no edge of the
cube cuts across a pyramid. What is left is smooth, and suits a Sobol net.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.twins import LEAST, MOST
from ..records import Array, Integers
from .axis_map import AxisMap
from .sampler import Layout, Sampler


def faces(apex: Array) -> tuple[Integers, Integers, Array]:
    """The axis and the side (0 or 1) of each face that the apex does not lie on, and its distance from the apex."""
    heights = np.array([apex, 1 - apex])
    sides, axes = np.nonzero(heights)
    return axes, sides, heights[sides, axes]


@dataclass(frozen=True)
class Cones(Sampler, kind="cones"):
    """Each pyramid is a cell. The first coordinate is r, which runs from 0 at the apex to 1 on the base."""

    profile: AxisMap  # of r
    apex: Array  # (d,)
    allocation: Array

    @property
    def shares(self) -> Array:
        return self.allocation

    def details(self) -> dict[str, Any]:
        return {"centres": self.apex[None], "weights": np.ones(1)}

    def place(self, u: Array, layout: Layout) -> Array:
        axes, sides, heights = faces(self.apex)
        weight = self.profile.place(u[:1], layout)
        r = u[0].copy()
        weight *= r ** (len(u) - 1)
        for cell, start, stop in zip(layout.cells, layout.offsets, layout.offsets[1:], strict=False):
            u[0, start:stop] = u[axes[cell], start:stop]
            u[axes[cell], start:stop] = sides[cell]
            weight[start:stop] *= heights[cell] / layout.fractions[cell]
        u -= self.apex[:, None]
        u *= r
        u += self.apex[:, None]
        np.clip(u, LEAST, MOST, out=u)
        at_apex = np.flatnonzero(r < 1e-13)  # these could round to an apex inside the cube, where f may be infinite
        if self.apex.any() and len(at_apex):
            u[:, at_apex], weight[at_apex] = 0.5 + (self.apex[:, None] - 0.5) / 3 + 0.1, 0
        return weight
