"""One component of a mixture: a map from normal points, whose density is known in closed form."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels import kernels
from ...problems.chart import LOG_ROOT_2PI
from ...records import Array, Integers, Record
from ..gaussians import definite

MEAN, SCALE, SHIFT = 0, 1, 2  # the parts that a term may add to
CONSTANT, LINEAR, SIGNED_SQUARE, PRODUCT = -1, 0, 1, 2  # its kinds; PRODUCT + l is the product with c_l
LIGHT_TAILS_KEPT = 0.6  # by a widened map: a tail that is too light costs far more than one that is too heavy
TILE = 256  # as in the C kernels
NEGLIGIBLE = 1e-7  # a linear term, in conditional deviations, that is put down to rounding


@dataclass(frozen=True)
class TriangularMap(Record, kind="triangular_map"):
    """Normal e becomes w through the curves that kernels/twins/tails.py defines.

    Then c_j = mean_j + scale_j (w_j + shift_j) in turn, where the mean, the shift and the logarithm of the scale are
    sums of terms in the earlier c, and axis order[j] is centre_j + width_j c_j. With linear terms in the means alone
    it is a Gaussian. Products in the means bend it, and terms in the scales make a funnel of it. The shifts take up
    what shrinks with the scale, so that the means can be exact in a funnel's neck.
    """

    order: Integers  # (d,)
    centre: Array  # (d,), as all below in the order of c
    width: Array
    constants: Array  # (2, d) of the means and of the logarithms of the scales
    terms: Integers  # (t, 4), sorted: j, the part, the kind, and which c
    coefficients: Array  # (t,)
    tails: Array  # (2, d) k for w_j below and above 0
    radial_tail: float = 0.0

    @staticmethod
    def gaussian(mean: Array, covariance: Array, order: Integers | None = None) -> TriangularMap:
        """The covariance is (d, d), or (d, 1) for its diagonal."""
        dimensions = len(mean)
        order = np.arange(dimensions) if order is None else order
        constants, terms, coefficients = np.zeros((2, dimensions)), np.zeros((0, 4), np.int64), np.zeros(0)
        width = np.sqrt(covariance[:, 0] if covariance.shape[1] == 1 else np.diag(covariance))[order]
        if covariance.shape[1] > 1:
            whitener = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(order, order)] / np.outer(width, width)))
            rows, columns = np.nonzero(np.abs(np.tril(whitener, -1)) > NEGLIGIBLE)
            terms = np.column_stack([rows, np.full(len(rows), MEAN), np.full(len(rows), LINEAR), columns])
            coefficients, constants[SCALE] = -whitener[rows, columns] / whitener[rows, rows], -np.log(np.diag(whitener))
        return TriangularMap(order, mean[order], width, constants, terms, coefficients, np.zeros((2, dimensions)))

    def reordered(self, order: Integers) -> TriangularMap:
        """The same Gaussian, for a map that is one."""
        if np.array_equal(order, self.order):
            return self
        about_zero, root = replace(self, centre=np.zeros(len(order))), np.eye(len(order))
        about_zero.push(root, slice(0, len(order)))
        root -= about_zero.middle[0][:, None]
        return TriangularMap.gaussian(self.middle[0], definite((root @ root.T)[None])[0], order)

    def with_terms(self, terms: Integers) -> TriangularMap:
        """With these further terms, at 0."""
        terms, coefficients = np.vstack([self.terms, terms]), np.append(self.coefficients, np.zeros(len(terms)))
        ranks = np.lexsort(terms.T[::-1])
        return replace(self, terms=terms[ranks], coefficients=coefficients[ranks])

    def widened(self, factor: float, radial_tail: float, parent_tail: float) -> TriangularMap:
        """With heavier tails too. Those coordinates get their own that bend or scale others, as down a funnel."""
        _, part, kind, column = self.terms.T
        columns = np.append(column[(part == SCALE) | (kind > LINEAR)], kind[kind >= PRODUCT] - PRODUCT)
        parents = np.isin(np.arange(len(self.order)), columns)
        tails = np.maximum(self.tails, self.tails * (LIGHT_TAILS_KEPT if radial_tail else 1)) + parents * (
            parent_tail / math.sqrt(max(parents.sum(), 1))
        )
        constants = self.constants + np.array([[0], [math.log(factor)]])
        return replace(self, constants=constants, tails=tails, radial_tail=self.radial_tail + radial_tail)

    @cached_property
    def tailed(self) -> Integers:
        """The coordinates with a curve of their own."""
        return np.flatnonzero(self.tails.any(axis=0))

    @cached_property
    def radial(self) -> Array:
        """As the kernels take it. The stretch is (w / e)^2 of a typical point, so k leaves the map's size alone."""
        t = self.radial_tail * len(self.order)
        return np.array([self.radial_tail, math.expm1(t) / t, t / -math.expm1(-t) - 1] if t else [0.0, 1.0, 0.0])

    @cached_property
    def log_level(self) -> float:
        """The constant part of the logarithm of the density."""
        normal = len(self.order) * (math.log(self.radial[1]) / 2 - LOG_ROOT_2PI)
        return normal - float(np.log(self.width).sum() + self.constants[SCALE].sum())

    @cached_property
    def _frame(self) -> Array:
        return np.array([self.centre, self.width, self.constants[MEAN], np.exp(self.constants[SCALE])])

    def _apply(self, forward: bool, source: Array, target: Array, span: slice) -> Array:
        job, tile = np.array([forward, span.start, span.stop]), np.empty((len(source), TILE))
        log_scale = np.zeros(source.shape[1])
        kernels.triangular(self.order, self._frame, self.terms, self.coefficients, job, tile, source, target, log_scale)
        return log_scale[span]

    def push(self, points: Array, span: slice) -> Array:
        """Moves a span of the (d, n) points, which are normal, in place. Returns the logarithm of their density."""
        log_density, ends = np.full(span.stop - span.start, self.log_level), np.array([span.start, span.stop])
        kernels.give_tails(self.tailed, self.tails, self.radial, ends, points, log_density)
        return log_density - self._apply(True, points, points, span)

    def log_density(self, points: Array, span: slice | None = None, room: Array | None = None) -> Array:
        """At a span of the (d, n) points. `room` is an array like them that may be written to."""
        span, room = span or slice(0, points.shape[1]), np.empty(points.shape) if room is None else room
        log_density = self.log_level - self._apply(False, points, room, span)
        ends = np.array([span.start, span.stop])
        kernels.tailed_density(self.tailed, self.tails, self.radial, ends, room, log_density)
        return log_density

    @property
    def is_gaussian(self) -> bool:
        is_linear = (self.terms[:, 1] == MEAN) & (self.terms[:, 2] == LINEAR)
        return bool(is_linear.all()) and not self.tails.any() and not self.radial_tail

    @property
    def has_funnels(self) -> bool:
        return bool((self.terms[:, 1] == SHIFT).any())

    def narrowing(self, points: Array) -> Array:
        """The mean logarithm of the scales of its funnels, at (d, n) points beside its middle. Those have shifts."""
        funnels = np.unique(self.terms[self.terms[:, 1] == SHIFT, 0])
        own = np.isin(self.terms[:, 0], funnels)
        points = np.column_stack([points, self.middle[0]])
        logs = replace(self, terms=self.terms[own], coefficients=self.coefficients[own])._apply(
            False, points, points, slice(0, points.shape[1])
        )
        return (logs[:-1] - logs[-1]) / len(funnels)

    @cached_property
    def middle(self) -> tuple[Array, float]:
        """The (d,) image of the origin, and the logarithm of the density there."""
        point = np.zeros((len(self.order), 1))
        log_density = self.push(point, slice(0, 1))
        return point[:, 0], float(log_density[0])
