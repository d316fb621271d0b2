"""Importance sampling along one direction of the normal scores, on which an option or a failure often mostly depends.

The scores are turned so that this direction becomes the first Sobol coordinate, as in the linear transformation of Imai
and Tan (2006). That coordinate gets a learned density, the profile, and the others stay standard normal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...kernels.normal import to_normal, to_uniform
from ...problems.chart import open_of_scores, scores_of_open
from ...problems.integral import Integral
from ...records import Array
from ..axis_map import AxisMap
from ..family import Context
from ..sampler import ChartSampler, Layout
from ..training_points import TrainingPoints
from .profile import ROUGH, ProfileFamily, roughness

# The profile is centred on the integrand's mass if that is more than so many standard deviations from the origin.
# Otherwise few of its first points would meet the mass.
FAR = 2.0


@dataclass(frozen=True)
class Ridge(ChartSampler, kind="ridge"):
    """A Householder reflection of the normal scores turns the first axis into `direction`, and keeps their density."""

    profile: AxisMap  # This map acts on the first uniform coordinate, before that becomes a normal score.
    direction: Array  # (d,) This is a unit vector.
    shift: float = 0.0  # This is added to the score along the direction.

    method = "ridge"

    def seconds(self, dimensions: int) -> float:
        return 1e-8 * dimensions

    def details(self) -> dict[str, Any]:
        return {"direction": self.direction}

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        log_density = -np.log(self.profile.place(u[:1], layout))
        to_normal(u)
        log_density += self.shift * (u[0] + self.shift / 2)
        side = math.copysign(1, self.direction[0])  # This sign keeps the mirror's normal far from zero.
        normal = self.direction.copy()
        normal[0] += side
        u[0] = -side * (u[0] + self.shift)
        depth = np.einsum("j,jn->n", normal, u) / abs(normal[0])
        for row, part in zip(u, normal, strict=True):
            row -= part * depth
        open_of_scores(problem.domain, u)
        return log_density

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        along = self.direction @ scores_of_open(problem.domain, points.y) - self.shift
        to_uniform(leading := along[None].copy())
        return self.profile.log_density_at(leading) + self.shift * (along + self.shift / 2)


class RidgeFamily(ProfileFamily):
    name = "ridge"
    most_dimensions = 512

    def first_sampler(self, context: Context, sample: TrainingPoints, weights: Array) -> Ridge | None:
        """Return a ridge towards the weighted mean of the scores, or None if f varies too much across it."""
        z = scores_of_open(context.domain, sample.y)
        centre = z @ weights + 1e-100
        distance = float(np.linalg.norm(centre))
        along = centre @ z / distance
        if roughness(sample, along, sample.log_f) > ROUGH:
            return None
        return Ridge(AxisMap.identity(1), centre / distance, distance * (distance > FAR))

    def realigned(self, context: Context, sampler: Ridge, sample: TrainingPoints, excess: Array) -> Ridge:
        """Return the ridge turned towards a new estimate of the weighted mean of the scores."""
        z = scores_of_open(context.domain, sample.y)
        along = sampler.direction @ z @ sample.weights / sample.weights.sum()
        turned = along * sampler.direction + z @ excess + 1e-100
        return replace(sampler, direction=turned / np.linalg.norm(turned))
