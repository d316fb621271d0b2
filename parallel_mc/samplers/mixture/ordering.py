"""Learns the order of the coordinates from log |f| on a small grid for each pair of axes.

If the mean or the scale of one coordinate depends on another, then the part of log |f| that joins the two is of lower
degree in the former: at most a square, where it is normal. Values show that without any sampling noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problems.chart import Chart
from ...problems.integral import Integral
from ...records import Array, Integers
from ..sample import Sample
from ..sampler import ChartSampler, Layout
from ..weights import scattered
from .triangular import TriangularMap

STEPS = np.array([-0.75, -0.25, 0.25, 0.75])  # in deviations
POLYNOMIALS = np.array([[-3, -1, 1, 3], [1, -1, -1, 1], [-1, 3, -3, 1]]) / np.sqrt([[20], [4], [20]])  # on those
TIED = 1e-4  # the squared size, in the logarithm, from which a joint part matters
CLEAR = 10.0  # the ratio of two squared sizes from which one degree is the lower


@dataclass(frozen=True)
class PairGrids(ChartSampler):
    """Fixed points: for each pair of axes in turn, a grid through one centre."""

    centre: Array  # (d,)
    widths: Array
    opened: np.ndarray

    estimates = False

    @staticmethod
    def on(shape: TriangularMap, opened: np.ndarray) -> PairGrids:
        """To one side of the middle of a Gaussian, where symmetry could hide a term, or a cusp feign one."""
        widths, middle = shape.width[np.argsort(shape.order)], shape.middle[0]
        middle = np.where(opened, middle, np.clip(middle, 1e-6, 1 - 1e-6))
        widths = np.where(opened, widths, np.minimum(widths, 0.5 * np.minimum(middle, 1 - middle)))
        return PairGrids(middle + widths * (0.9 + 0.3 * scattered(len(widths))), widths, opened)

    @property
    def size(self) -> int:
        return len(STEPS) ** 2 * len(self.centre) * (len(self.centre) - 1) // 2

    def chart(self, problem: Integral) -> Chart:
        return Chart(problem.domain, self.opened)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        columns = np.arange(u.shape[1])
        pair, *steps = np.unravel_index(layout.start + columns, (self.size // len(STEPS) ** 2, len(STEPS), len(STEPS)))
        u[...] = self.centre[:, None]
        for axes, step in zip(np.triu_indices(len(u), 1), steps, strict=True):
            u[axes[pair], columns] += self.widths[axes[pair]] * STEPS[step]
        return np.zeros(u.shape[1])

    def order(self, sample: Sample) -> Integers:
        """Each coordinate comes before those that it bends or scales. Among equals, the most tied comes first."""
        dimensions, grids = len(self.centre), sample.log_f.reshape(-1, len(STEPS), len(STEPS))
        grids = np.where(np.isfinite(grids).all(axis=(1, 2), keepdims=True), grids, 0)
        squares = np.einsum("pa,nab,qb->npq", POLYNOMIALS, grids, POLYNOMIALS) ** 2
        first, second = squares.sum(axis=2), squares.sum(axis=1)  # by degree in each axis of the pair
        leads = np.zeros(len(grids))
        for degree in (1, 2):  # the cubes have the last word
            a, b = first[:, degree], second[:, degree]
            leads = np.where(a > CLEAR * b + TIED**2, 1, np.where(b > CLEAR * a + TIED**2, -1, leads))
        is_tied, is_bent = squares.sum(axis=(1, 2)) > TIED, squares.sum(axis=(1, 2)) - squares[:, 0, 0] > TIED
        before, tied = np.zeros((2, dimensions, dimensions))
        before[np.triu_indices(dimensions, 1)] = leads * is_bent
        tied[np.triu_indices(dimensions, 1)] = 1.0 * is_tied + is_bent
        before, ties = np.maximum(before - before.T, 0), (tied + tied.T).sum(axis=1)
        order: list[int] = []
        while left := [axis for axis in range(dimensions) if axis not in order]:
            order.append(left[int(np.lexsort((-ties[left], before[np.ix_(left, left)].sum(axis=0)))[0])])
        return np.array(order)
