"""A heuristic that finds the order in which a triangular map should draw the coordinates.

Such a map draws each coordinate given the earlier ones, so x must come before y if it sets the mean or the scale of y.
If y is then normal, the part of log |f| that joins the two is at most quadratic in y, but of higher degree in x. The
values on a 4 by 4 grid in each pair of axes show those degrees, without any sampling noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problems.chart import Chart
from ...problems.integral import Integral
from ...records import Array, Integers
from ..sampler import ChartSampler, Layout
from ..training_points import TrainingPoints
from ..weights import scattered
from .triangular import TriangularMap

STEPS = np.array([-0.75, -0.25, 0.25, 0.75])  # The lines of a grid lie this many deviations from its centre.
# These are the orthonormal polynomials of degrees 1 to 3 on those steps.
POLYNOMIALS = np.array([[-3, -1, 1, 3], [1, -1, -1, 1], [-1, 3, -3, 1]]) / np.sqrt([[20], [4], [20]])
COUPLED = 1e-4  # Two axes are coupled if the squared size of their joint part of log |f| exceeds this.
CLEAR = 10.0  # One axis has the higher degree if the squared size of its terms is this many times the other's.


@dataclass(frozen=True)
class PairGrids(ChartSampler):
    """A sampler of fixed points: the grid of each pair of axes in turn, with the other coordinates at the centre."""

    centre: Array  # (d,)
    widths: Array  # (d,) These are the deviations in which the steps are measured.
    opened: np.ndarray  # (d,) These axes have coordinates over the whole line, and the others have unit ones.

    estimates = False

    @staticmethod
    def on(shape: TriangularMap, opened: np.ndarray) -> PairGrids:
        """Return grids beside the middle of a Gaussian, since at it symmetry could hide a term, or a cusp feign one."""
        widths, middle = shape.width[np.argsort(shape.order)], shape.middle[0]
        middle = np.where(opened, middle, np.clip(middle, 1e-6, 1 - 1e-6))
        to_limit = np.minimum(middle, 1 - middle)
        widths = np.where(opened, widths, np.minimum(widths, to_limit / 2))
        offsets = 0.9 + 0.3 * scattered(len(widths))  # Unequal offsets keep the centre off the diagonals too.
        return PairGrids(middle + widths * offsets, widths, opened)

    @property
    def size(self) -> int:
        return len(STEPS) ** 2 * len(self.centre) * (len(self.centre) - 1) // 2

    def chart(self, problem: Integral) -> Chart:
        return Chart(problem.domain, self.opened)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        columns = np.arange(u.shape[1])
        pair, within = np.divmod(layout.start + columns, len(STEPS) ** 2)
        steps = np.divmod(within, len(STEPS))
        u[...] = self.centre[:, None]
        for axes, step in zip(np.triu_indices(len(u), 1), steps, strict=True):
            u[axes[pair], columns] += self.widths[axes[pair]] * STEPS[step]
        return np.zeros(u.shape[1])

    def order(self, sample: TrainingPoints) -> Integers:
        """Return the axes in order, given the values on the grids. Among equals, the most coupled one comes first."""
        leads, coupling = self._relations(sample)
        total_coupling = coupling.sum(axis=1)
        order, left = [], list(range(len(self.centre)))
        while left:
            leaders_left = leads[np.ix_(left, left)].sum(axis=0)
            order.append(left.pop(int(np.lexsort((-total_coupling[left], leaders_left))[0])))
        return np.array(order)

    def _relations(self, sample: TrainingPoints) -> tuple[np.ndarray, Array]:
        """Return (d, d) arrays: whether axis i should precede j, and 0, 1 or 2 for no, linear or other coupling."""
        grids = sample.log_f.reshape(-1, len(STEPS), len(STEPS))
        grids = np.where(np.isfinite(grids).all(axis=(1, 2), keepdims=True), grids, 0)
        # squares[pair, p, q] is the squared coefficient of degree p + 1 in the first axis and q + 1 in the second.
        squares = np.einsum("pa,nab,qb->npq", POLYNOMIALS, grids, POLYNOMIALS) ** 2
        first_leads = np.zeros(len(grids))  # This is 1 if the first axis has the higher degree, and -1 if the second.
        for row in (1, 2):  # The cubic terms come last, so that they overrule the quadratic ones.
            first, second = squares[:, row].sum(axis=1), squares[:, :, row].sum(axis=1)
            first_leads[first > CLEAR * second + COUPLED**2] = 1
            first_leads[second > CLEAR * first + COUPLED**2] = -1
        joint = squares.sum(axis=(1, 2))
        is_coupled, is_nonlinear = joint > COUPLED, joint - squares[:, 0, 0] > COUPLED
        leads, coupling = np.zeros((2, len(self.centre), len(self.centre)))
        pairs = np.triu_indices(len(self.centre), 1)
        leads[pairs], coupling[pairs] = first_leads * is_nonlinear, 1.0 * is_coupled + is_nonlinear
        return leads - leads.T > 0, coupling + coupling.T
