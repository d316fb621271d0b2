"""Triangular maps: their points, their density and its derivatives.

A normal point e becomes w through the curves of tails.py, first on its length and then on each coordinate. Then
c_j = mean_j + scale_j (w_j + shift_j) for each j in turn, and the point is v[order[j]] = centre_j + width_j c_j.

All these kernels begin with the same five arguments:
order       (d,) the axis of each c_j
frame       (2, d) the centres and the widths
terms       (t, 4) sorted rows of (j, part, kind, k). A term adds to the mean, to the logarithm of the scale or to the
            shift of c_j, for the parts 0 to 2. It is a multiple of 1, c_k, c_k |c_k| or c_k c_(kind - 2), for the
            kinds from -1 on.
parameters  d constants of the means, d of the logarithms of the scales, the t coefficients, d values of k for the tails
            below 0, d for those above, and last the k of the length
room        an array from `room_for`, which the compiled kernels work in
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...records import Array, Integers
from .normal import LOG_ROOT_2PI, exp, log
from .sums import TILE, lane_sums
from .tails import Curve, clipped, curve_of_length, curve_of_row, log_jacobian_of_rows

__all__ = ["map_density", "map_gradient", "map_points", "map_slopes"]

MEAN, SCALE, SHIFT = range(3)  # These are the parts, and also the first planes of `map_slopes`.
W, INVERSE_SCALE, BY_TAIL, SLOPE_PLANES = range(3, 7)
CONSTANT, LINEAR, SIGNED_SQUARE, PRODUCT = range(-1, 3)


def room_for(dimensions: int, gradient: bool = False) -> Array:
    """Return room for a tile of points, for their slopes if they are needed, and for aligning these in memory."""
    return np.empty((dimensions * (1 + gradient * SLOPE_PLANES) + 1) * (TILE + 8))


def features(c: Array, kinds: Integers, columns: Integers) -> Array:
    """Return the (t, n) values at the (d, n) points of the terms of these kinds in these columns of c."""
    values, signed, products = c[columns], kinds == SIGNED_SQUARE, kinds >= PRODUCT
    values[kinds == CONSTANT] = 1
    values[signed] *= np.abs(values[signed])
    values[products] *= c[kinds[products] - PRODUCT]
    return values


class _Map:
    def __init__(self, order: Integers, frame: Array, terms: Integers, parameters: Array) -> None:
        d, self.order, self.terms = len(order), order, terms
        self.centre, self.width = frame
        self.means, self.log_scales = parameters[: 2 * d].reshape(2, d)
        self.coefficients = parameters[2 * d : 2 * d + len(terms)]
        self.tails, self.radial = parameters[-1 - 2 * d : -1].reshape(2, d).T, parameters[-1]
        self.ends = np.searchsorted(terms[:, 0], np.arange(d + 1))
        # The radial curve stretches a typical squared length, d, by this factor, which is divided out again.
        self.stretch, self.stretch_slope = 1.0, 0.0  # The slope is that of its logarithm by log k.
        if self.radial:
            typical = curve_of_length(np.array([float(d)]), -self.radial)
            self.stretch, self.stretch_slope = typical.ratio[0], typical.growth[0] / typical.ratio[0] - 1
        normal = d * (log(np.array([self.stretch])) / 2 - LOG_ROOT_2PI)
        self.log_level = np.cumsum(np.append(normal, -(log(self.width) + self.log_scales)))[-1]

    def parts(self, j: int, c: Array, direction: int, log_density: Array) -> tuple[Array, Array, Array]:
        """Return the mean, the scale to the power `direction`, and the shift of row j, and update `log_density`."""
        own, sums = slice(self.ends[j], self.ends[j + 1]), np.zeros((3, c.shape[1]))
        _, parts, kinds, columns = self.terms[own].T
        sums[MEAN] = self.means[j]
        for part, values in zip(parts, self.coefficients[own, None] * features(c, kinds, columns), strict=True):
            sums[part] += values
        scale = exp(direction * self.log_scales[j : j + 1])
        if parts.any():
            logs = clipped(sums[SCALE], -40, 40)
            log_density -= logs
            scale = exp(direction * logs) * scale
        return sums[MEAN], scale, sums[SHIFT]


def map_points(
    order: Integers, frame: Array, terms: Integers, parameters: Array, room: Array,
    span: Integers, points: Array, log_density: Array,
) -> None:  # fmt: skip
    """Turn the normal points from span[0] to span[1] into those of the map, and fill in their `log_density`."""
    shape, points, out = _Map(order, frame, terms, parameters), points[:, slice(*span)], log_density[slice(*span)]
    c, curves = points.copy(), []
    squares = np.cumsum(c * c, axis=0)[-1]
    out[:] = shape.log_level - squares / 2
    with np.errstate(all="ignore"):
        if shape.radial:
            length = curve_of_length(squares, -shape.radial)
            out -= length.log_jacobian(len(c))
            c *= np.sqrt(length.ratio / shape.stretch)
        for j, tails in enumerate(shape.tails):
            if tails.any():
                curves.append(curve_of_row(c[j], *-tails))
                c[j] *= np.sqrt(curves[-1].ratio)
            mean, scale, shift = shape.parts(j, c, 1, out)
            value = mean + scale * (c[j] + shift)
            points[order[j]] = shape.centre[j] + shape.width[j] * value
            c[j] = clipped(value, -1e8, 1e8)
    out -= log_jacobian_of_rows(curves, len(out))


class _Inverse(NamedTuple):
    """The steps from points back to normal ones."""

    log_density: Array
    c: Array
    w: Array
    shifts: Array
    inverse_scales: Array
    curves: dict[int, Curve]  # These are by row, for the rows that have tails.
    squares: Array  # These are the squared lengths that the radial curve acts on.
    length: Curve | None


def _inverse(shape: _Map, points: Array) -> _Inverse:
    values = (points[shape.order] - shape.centre[:, None]) * (1 / shape.width[:, None])
    c, (w, shifts, inverse_scales) = clipped(values, -1e8, 1e8), np.empty((3, *points.shape))
    out, squares = np.full(points.shape[1], shape.log_level), np.zeros(points.shape[1])
    curves, length = {}, None
    for j, tails in enumerate(shape.tails):
        mean, inverse_scales[j], shifts[j] = shape.parts(j, c, -1, out)
        w[j] = (values[j] - mean) * inverse_scales[j] - shifts[j]
        if tails.any():
            curves[j] = curve_of_row(w[j], *tails)
        squares += w[j] * w[j] * (curves[j].ratio if j in curves else 1)
    if shape.radial:
        squares = squares * shape.stretch + 1e-300
        length = curve_of_length(squares, shape.radial)
        out += length.log_jacobian(len(c))
    out = out + log_jacobian_of_rows(list(curves.values()), len(out)) - squares * (length.ratio if length else 1) / 2
    return _Inverse(np.fmax(out, -np.inf), c, w, shifts, inverse_scales, curves, squares, length)


def map_density(
    order: Integers, frame: Array, terms: Integers, parameters: Array, room: Array,
    span: Integers, points: Array, log_density: Array,
) -> None:  # fmt: skip
    """Fill in the `log_density` of the points from span[0] to span[1]. An overflow means that a point is far out."""
    with np.errstate(all="ignore"):
        shape = _Map(order, frame, terms, parameters)
        log_density[slice(*span)] = _inverse(shape, points[:, slice(*span)]).log_density


def _slopes(shape: _Map, inverse: _Inverse) -> tuple[Array, Array]:
    """Return the planes of `map_slopes`, and its last row."""
    w, squares, length = inverse.w, inverse.squares, inverse.length
    by_square, by_radial = np.full(len(squares), -0.5), np.zeros(len(squares))
    if length:
        rate, bend = length.rate, length.bend(len(w))
        by_log_square = bend - rate * squares / 2
        by_radial = bend - squares * (rate - length.ratio) / 2 + shape.stretch_slope * (by_log_square + len(w) / 2)
        by_square = by_log_square / squares * shape.stretch
    by_shift, by_tail = -2 * by_square * w, np.zeros(w.shape)
    for j, curve in inverse.curves.items():
        rate, bend = curve.rate, curve.bend(1)
        by_tail[j] = by_square * (w[j] * w[j] * (rate - curve.ratio)) + bend
        by_shift[j] = -2 * (by_square * rate + bend / (w[j] * w[j] + 1e-300)) * w[j]
    by_mean, by_scale = by_shift * inverse.inverse_scales, by_shift * (w + inverse.shifts) - 1
    return np.array([by_mean, by_scale, by_shift, w, inverse.inverse_scales, by_tail]), by_radial


def map_slopes(
    order: Integers, frame: Array, terms: Integers, parameters: Array, room: Array, points: Array, out: Array
) -> None:
    """Fill the (6 d + 1, n) array with derivatives of the logarithm of the density, and values that go with them.

    Its six planes of d rows are the derivatives by the three parts, then w, the inverse of the scale, and the
    derivative by log k of the tail that w lies in. The last row is the derivative by log k of the length.
    """
    with np.errstate(all="ignore"):
        shape = _Map(order, frame, terms, parameters)
        planes, out[-1] = _slopes(shape, _inverse(shape, points))
    out[:-1] = planes.reshape(out[:-1].shape)


def map_gradient(
    order: Integers, frame: Array, terms: Integers, parameters: Array, room: Array,
    points: Array, weights: Array, gradient: Array,
) -> None:  # fmt: skip
    """Fill the zeros of `gradient` with that of the weighted sum of log densities. For a tail it is by log k."""
    if not len(weights):
        return
    d, tiles = len(order), np.append(np.arange(0, len(weights), TILE), len(weights))

    def totals(rows: Array) -> Array:
        return np.cumsum(lane_sums(rows, tiles), axis=0)[-1]

    with np.errstate(all="ignore"):
        shape = _Map(order, frame, terms, parameters)
        inverse = _inverse(shape, points)
        planes, by_radial = _slopes(shape, inverse)
        weighted = weights * planes
        gradient[: 2 * d] += totals(np.vstack([weighted[MEAN], weighted[SCALE]]))
        for j in np.unique(terms[:, 0]):
            own = np.arange(shape.ends[j], shape.ends[j + 1])
            _, parts, kinds, columns = terms[own].T
            gradient[2 * d + own] += totals(weighted[parts, j] * features(inverse.c, kinds, columns))
        is_below, is_tailed = inverse.w < 0, shape.tails.any(axis=1, keepdims=True)
        sides = [np.where(side & is_tailed, weighted[BY_TAIL], 0) for side in (is_below, ~is_below)]
        gradient[-1 - 2 * d :] += totals(np.vstack([*sides, weights * by_radial]))
