"""For an integrand that depends mostly on one direction of the normal scores, as an option or a failure often does."""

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
from ..sample import Sample
from ..sampler import ChartSampler, Layout
from .profile import ROUGH, ProfileFamily, roughness

FAR = 2.0  # deviations from the origin, beyond which uniform points would show a profile too little of the mass


@dataclass(frozen=True)
class Ridge(ChartSampler, kind="ridge"):
    """A reflection of the normal scores turns the first axis into `direction`, and keeps their density."""

    profile: AxisMap  # of one axis
    direction: Array  # (d,), of length 1
    shift: float = 0.0  # of the profile along the direction

    method = "ridge"

    def seconds(self, dimensions: int) -> float:
        return 1e-8 * dimensions

    def details(self) -> dict[str, Any]:
        return {"direction": self.direction}

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        log_density = -np.log(self.profile.place(u[:1], layout))
        to_normal(u)
        log_density += self.shift * (u[0] + self.shift / 2)
        side = math.copysign(1, self.direction[0])  # this choice keeps the mirror's normal far from zero
        normal = self.direction.copy()
        normal[0] += side
        u[0] = -side * (u[0] + self.shift)
        depth = np.einsum("j,jn->n", normal, u) / abs(normal[0])
        for row, part in zip(u, normal, strict=True):
            row -= part * depth
        open_of_scores(problem.domain, u)
        return log_density

    def log_density(self, problem: Integral, points: Sample) -> Array:
        along = self.direction @ scores_of_open(problem.domain, points.y) - self.shift
        to_uniform(leading := along[None].copy())
        return self.profile.log_density_at(leading) + self.shift * (along + self.shift / 2)


class RidgeFamily(ProfileFamily):
    name = "ridge"
    most_dimensions = 512

    def first_sampler(self, context: Context, sample: Sample, weights: Array) -> Ridge | None:
        """Along the line to the integrand's mass, where a function of one direction has it."""
        z = scores_of_open(context.domain, sample.y)
        centre = z @ weights + 1e-100
        distance = float(np.linalg.norm(centre))
        along = centre @ z / distance
        if roughness(sample, along, sample.log_f) > ROUGH:
            return None
        return Ridge(AxisMap.identity(1), centre / distance, distance * (distance > FAR))

    def realigned(self, context: Context, sampler: Ridge, sample: Sample, excess: Array) -> Ridge:
        z = scores_of_open(context.domain, sample.y)
        along = sampler.direction @ z @ sample.weights / sample.weights.sum()
        turned = along * sampler.direction + z @ excess + 1e-100
        return replace(sampler, direction=turned / np.linalg.norm(turned))
