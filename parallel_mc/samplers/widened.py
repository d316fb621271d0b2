"""The sampler that reaches further out on every axis than uniform points do, or stays further in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.normal import to_normal
from ..problems.chart import open_of_scores, scores_of_open
from ..problems.integral import Integral
from ..records import Array
from .sampler import ChartSampler, Layout
from .training_points import TrainingPoints


@dataclass(frozen=True)
class Widened(ChartSampler):
    """Draws normal scores whose deviations are `widths`, where uniform points have deviations of 1."""

    widths: Array  # (d,)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        to_normal(u)
        u *= self.widths[:, None]
        log_density = self._log_density_of_scores(u)
        open_of_scores(problem.domain, u)
        return log_density

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return self._log_density_of_scores(scores_of_open(problem.domain, points.y))

    def _log_density_of_scores(self, z: Array) -> Array:
        return np.einsum("j,jn,jn->n", (1 - self.widths**-2) / 2, z, z) - np.log(self.widths).sum()
