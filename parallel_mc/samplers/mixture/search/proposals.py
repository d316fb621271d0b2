"""The sampler of the search for modes, which draws from the Gaussian of each local optimiser.

As in population Monte Carlo (Cappé and others 2004), a point is weighed by the Gaussian that drew it alone. That saves
a density for each of the others. But a region that several Gaussians cover is counted several times, so these points
serve only for training.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....kernels import kernels
from ....kernels.normal import to_normal
from ....problems.chart import LOG_ROOT_2PI
from ....problems.integral import Integral
from ....records import Array
from ...gaussians import Gaussians
from ...sampler import ChartSampler, Layout
from ...training_points import TrainingPoints
from ...weights import log_sum


@dataclass(frozen=True)
class LocalProposals(ChartSampler):
    """Each Gaussian is a stratum with an equal share of the points. Its coordinates range over the whole line."""

    gaussians: Gaussians

    overcounts = True

    @property
    def shares(self) -> Array:
        return np.full(len(self.gaussians), 1 / len(self.gaussians))

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        gaussians, cells = self.gaussians, layout.cells
        to_normal(u)
        log_heights = np.log(layout.fractions[cells]) - gaussians.log_widths[cells] - len(u) * LOG_ROOT_2PI
        log_density = np.repeat(log_heights, np.diff(layout.offsets)) - np.einsum("jn,jn->n", u, u) / 2
        kernels.affine(gaussians.means[cells], gaussians.roots[cells], layout.offsets, u)
        # A sampler's density is relative to that of uniform points of the cube, which is the chart's base density.
        with np.errstate(all="ignore"):  # Points too far out for floats are dropped later.
            return log_density - self.chart(problem).log_base(u)

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        """Return the density of the whole mixture, since any other point belongs to no one Gaussian."""
        own = log_sum(self.gaussians.log_densities(points.y, self.shares)) - len(points.y) * LOG_ROOT_2PI
        return own - self.chart(problem).log_base(points.y)
