"""The sampler of the search for modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....kernels import kernels
from ....kernels.normal import to_normal
from ....problems.chart import LOG_ROOT_2PI
from ....problems.integral import Integral
from ....records import Array
from ...gaussians import Gaussians
from ...sample import Sample
from ...sampler import ChartSampler, Layout
from ...weights import log_sum


@dataclass(frozen=True)
class LocalProposals(ChartSampler):
    """Gaussians in open coordinates, each a cell with as many points as the others.

    A point is weighed by its own Gaussian alone, as if no two overlapped. That spares a density for each of the
    others, and counts a region that several cover more than once, so these rounds never count.
    """

    gaussians: Gaussians

    overcounts = True

    @property
    def shares(self) -> Array:
        return np.full(len(self.gaussians), 1 / len(self.gaussians))

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        gaussians, cells = self.gaussians, layout.cells
        to_normal(u)
        levels = np.log(layout.fractions[cells]) - gaussians.log_widths[cells] - len(u) * LOG_ROOT_2PI
        log_density = np.repeat(levels, np.diff(layout.offsets)) - np.einsum("jn,jn->n", u, u) / 2
        kernels.affine(gaussians.means[cells], gaussians.roots[cells], layout.offsets, u)
        with np.errstate(all="ignore"):  # points beyond reach are dropped afterwards
            return log_density - self.chart(problem).log_base(u)

    def log_density(self, problem: Integral, points: Sample) -> Array:
        own = log_sum(self.gaussians.log_densities(points.y, self.shares)) - len(points.y) * LOG_ROOT_2PI
        return own - self.chart(problem).log_base(points.y)
