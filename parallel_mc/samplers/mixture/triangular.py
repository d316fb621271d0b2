"""One component of a mixture: a triangular transport map (Knothe and Rosenblatt) from normal points.

Each coordinate is drawn given the earlier ones, so the density is known in closed form. It is an affine autoregressive
flow, with a few polynomial terms in place of a neural network. Few terms can be fitted to few points.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels import kernels
from ...kernels.twins.triangular import LINEAR, MEAN, PRODUCT, SCALE, SHIFT, SLOPE_PLANES, room_for
from ...records import Array, Integers, Record
from ..gaussians import definite

LIGHT_TAILS_KEPT = 0.6  # A widened map keeps this share of a light tail: too light costs far more than too heavy.
SLIGHTEST_TAIL = 1e-3  # A tail with a smaller |k| is ignored. That saves time, and adds a variance of only about k^2.
NEGLIGIBLE = 1e-7  # A linear term of a Gaussian is put down to rounding below this many conditional deviations.


class Slopes(NamedTuple):
    """The derivatives of the logarithm of a map's density at n points, and the values that go with them."""

    by_parts: Array  # (3, d, n) These are by each mean, by the logarithm of each scale, and by each shift.
    w: Array  # (d, n)
    inverse_scales: Array  # (d, n)
    by_tails: Array  # (d, n) These are by log k of the tail that w lies in.
    by_radial_tail: Array  # (n,) These are by log k of the radial tail.


@dataclass(frozen=True)
class TriangularMap(Record, kind="triangular_map"):
    """A map from a standard normal point to a point v, in three steps.

    1. Curves make the tails heavy (k > 0) or light (k < 0), which gives w. See kernels/twins/tails.py.
    2. For each j in turn, c_j = mean_j + scale_j (w_j + shift_j). The mean, the shift and the logarithm of the scale
       are the three *parts* of row j. Each is a sum of *terms* in the earlier c, such as c_k or c_k c_l.
    3. Axis order[j] of v is centre_j + width_j c_j.

    With only linear terms in the means, v is Gaussian. Products in the means bend it into a banana. Terms in the
    scales make a *funnel*, as of a hierarchical model, whose narrow end is its *neck*. A funnel's rows have shifts,
    which hold whatever shrinks with the scale, so that the means can be exact in the neck.
    """

    order: Integers  # (d,) All other arrays are in the order of c.
    centre: Array  # (d,)
    width: Array  # (d,)
    constants: Array  # (2, d) These are the constant terms of the means and of the logarithms of the scales.
    terms: Integers  # (t, 4) Each has its row j, its part, its kind, and the k of its c_k. They are sorted.
    coefficients: Array  # (t,)
    tails: Array  # (2, d) This is the k of w_j below 0, and above 0.
    radial_tail: float = 0.0  # This is the k of the length of w.

    @staticmethod
    def gaussian(mean: Array, covariance: Array, order: Integers | None = None) -> TriangularMap:
        """Return the map of a Gaussian. The covariance is (d, d), or (d, 1) for its diagonal."""
        dimensions, is_diagonal = len(mean), covariance.shape[1] == 1
        order = np.arange(dimensions) if order is None else order
        constants, terms, coefficients = np.zeros((2, dimensions)), np.zeros((0, 4), np.int64), np.zeros(0)
        width = np.sqrt(covariance[:, 0] if is_diagonal else np.diag(covariance))[order]
        if not is_diagonal:
            correlation = covariance[np.ix_(order, order)] / np.outer(width, width)
            whitener = np.linalg.inv(np.linalg.cholesky(correlation))
            rows, columns = np.nonzero(np.abs(np.tril(whitener, -1)) > NEGLIGIBLE)
            terms = np.column_stack([rows, np.full(len(rows), MEAN), np.full(len(rows), LINEAR), columns])
            coefficients = -whitener[rows, columns] / whitener[rows, rows]
            constants[SCALE] = -np.log(np.diag(whitener))
        return TriangularMap(order, mean[order], width, constants, terms, coefficients, np.zeros((2, dimensions)))

    def reordered(self, order: Integers) -> TriangularMap:
        """Return the same distribution with its coordinates drawn in another order. The map must be a Gaussian."""
        if np.array_equal(order, self.order):
            return self
        about_zero, root = replace(self, centre=np.zeros(len(order))), np.eye(len(order))
        about_zero.push(root)
        root -= about_zero.middle[0][:, None]
        return TriangularMap.gaussian(self.middle[0], definite((root @ root.T)[None])[0], order)

    def with_terms(self, terms: Integers) -> TriangularMap:
        """Return the same distribution with these further terms, whose coefficients are 0."""
        terms, coefficients = np.vstack([self.terms, terms]), np.append(self.coefficients, np.zeros(len(terms)))
        ranks = np.lexsort(terms.T[::-1])
        return replace(self, terms=terms[ranks], coefficients=coefficients[ranks])

    def widened(self, factor: float, radial_tail: float, parent_tail: float) -> TriangularMap:
        """Return a map whose scales are larger by this factor, and whose tails are heavier.

        A *parent* is a coordinate that bends or scales others. The parents share a further tail of their own, because
        the map goes wrong fastest along them, as down the neck of a funnel.
        """
        _, part, kind, column = self.terms.T
        is_parent = np.zeros(len(self.order), bool)
        is_parent[column[(part == SCALE) | (kind > LINEAR)]] = True
        is_parent[kind[kind >= PRODUCT] - PRODUCT] = True
        tails = np.maximum(self.tails, LIGHT_TAILS_KEPT * self.tails) if radial_tail else self.tails
        tails = tails + is_parent * (parent_tail / math.sqrt(max(is_parent.sum(), 1)))
        constants = self.constants + np.array([[0], [math.log(factor)]])
        return replace(self, constants=constants, tails=tails, radial_tail=self.radial_tail + radial_tail)

    @cached_property
    def parameters(self) -> Array:
        """All that a fit can change, in one array as the kernels take it."""
        tails = np.where(np.abs(self.tails) < SLIGHTEST_TAIL, 0.0, self.tails)
        return np.concatenate([self.constants.ravel(), self.coefficients, tails.ravel(), [self.radial_tail]])

    def with_parameters(self, parameters: Array) -> TriangularMap:
        size = self.constants.size
        constants, tails = parameters[:size].reshape(2, -1), parameters[-1 - size : -1].reshape(2, -1)
        coefficients, radial_tail = parameters[size : -1 - size], float(parameters[-1])
        return TriangularMap(
            self.order, self.centre, self.width, constants, self.terms, coefficients, tails, radial_tail
        )

    @cached_property
    def skeleton(self) -> tuple[Integers, Array, Integers]:
        """All that a fit leaves alone, as the first arguments of the kernels."""
        return self.order, np.array([self.centre, self.width]), self.terms

    def push(self, points: Array, span: slice = slice(None), out: Array | None = None) -> Array:
        """Carry a span of (d, n) normal points through the map in place, and return their log density.

        The result is an (n,) array, `out` if that is given, of which only the span is filled in.
        """
        out, ends = np.empty(points.shape[1]) if out is None else out, np.array(span.indices(points.shape[1]))
        kernels.map_points(*self.skeleton, self.parameters, room_for(len(points)), ends[:2], points, out)
        return out

    def log_density(self, points: Array, span: slice = slice(None), out: Array | None = None) -> Array:
        """Return the log density at a span of any (d, n) points, in the same form as `push` does."""
        out, ends = np.empty(points.shape[1]) if out is None else out, np.array(span.indices(points.shape[1]))
        kernels.map_density(*self.skeleton, self.parameters, room_for(len(points)), ends[:2], points, out)
        return out

    def slopes(self, points: Array) -> Slopes:
        out = np.empty((SLOPE_PLANES * len(points) + 1, points.shape[1]))
        kernels.map_slopes(*self.skeleton, self.parameters, room_for(len(points)), points, out)
        planes = out[:-1].reshape(SLOPE_PLANES, *points.shape)
        w, inverse_scales, by_tails = planes[3:]
        return Slopes(planes[:3], w, inverse_scales, by_tails, out[-1])

    def standardised(self, points: Array) -> Array:
        """Return the c of (d, n) points, limited as in the kernels so that no term overflows."""
        return np.clip((points[self.order] - self.centre[:, None]) / self.width[:, None], -1e8, 1e8)

    @cached_property
    def middle(self) -> tuple[Array, float]:
        """The (d,) image of the origin, and the log density there."""
        point = np.zeros((len(self.order), 1))
        log_density = self.push(point)
        return point[:, 0], float(log_density[0])

    @property
    def is_gaussian(self) -> bool:
        is_linear = (self.terms[:, 1] == MEAN) & (self.terms[:, 2] == LINEAR)
        return bool(is_linear.all()) and not self.tails.any() and not self.radial_tail

    @cached_property
    def is_funnel(self) -> np.ndarray:
        """(d,) which rows belong to a funnel, and so have a shift."""
        return np.bincount(self.terms[self.terms[:, 1] == SHIFT, 0], minlength=len(self.order)) > 0

    @property
    def has_funnels(self) -> bool:
        return bool(self.is_funnel.any())
