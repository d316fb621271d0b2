"""Kernels for the exponential, the logarithm and the normal distribution.

The C library's functions are not vectorised, and round differently from NumPy's. These use only arithmetic that IEEE
754 defines exactly: a reduction by a power of two, and then a truncated series.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...records import Array, Integers
from .points import LEAST, MOST

LN2 = float.fromhex("0x1.62e42fefa39efp-1")
LOG_ROOT_2PI = float.fromhex("0x1.d67f1c864beb4p-1")
KNOT_SHIFT = 45  # A knot of the table of quantiles has zeros in this many of its lowest bits: 128 knots an octave.
FIRST_KNOT, LAST_KNOT = (np.array([2.0**-53, 0.5]).view(np.int64) >> KNOT_SHIFT).tolist()


def _polynomial(terms: Iterable[float], t: Array) -> Array:
    """Return a polynomial at t by Horner's rule, given its coefficients from the highest degree down."""
    total = np.zeros_like(t)
    for term in terms:
        total *= t
        total += term
    return total


def exp_parts(x: Array) -> tuple[Array, Array]:
    """Return a power of two and an excess, for which exp(x) = power (1 + excess). |x| must be at most 700."""
    k = np.rint(x * float.fromhex("0x1.71547652b82fep0"))
    r = x - k * float.fromhex("0x1.62e42feep-1") - k * float.fromhex("0x1.a39ef35793c76p-33")
    excess = _polynomial((1 / math.factorial(i) for i in range(12, 0, -1)), r) * r
    return np.ldexp(1.0, k.astype(np.int32)), excess


def exp(x: Array) -> Array:
    power, excess = exp_parts(np.minimum(np.fmax(x, -700), 700))
    return np.where(x > -700, power * (excess + 1), 0.0)


def log(x: Array) -> Array:
    """Return the logarithm of positive, normal floats, by the series of 2 artanh(s) for their mantissas."""
    power = ((x.view(np.int64) + 0x00095F6200000000) >> 52) - 1023  # This leaves a mantissa within sqrt(2) of 1.
    mantissa = np.ldexp(x, -power.astype(np.int32))
    s = (mantissa - 1) / (mantissa + 1)
    return power * LN2 + s * _polynomial((2 / i for i in range(19, 0, -2)), s * s)


def exponential(x: Array) -> None:
    """Replace x by exp(x), which is taken as 0 from -700 down, and as constant from 700 up."""
    x[...] = exp(x)


def add_exponentials(logs: Array, offset: Array, top: Array, total: Array) -> None:
    """Add exp(logs + offset) to sums that are held as total * exp(top), where `top` is the largest logarithm so far."""
    with np.errstate(invalid="ignore"):
        logs = logs + offset
        ratio, is_larger = exp(-np.abs(logs - top)), logs > top
    total[:] = np.where(is_larger, total * ratio + 1, total + ratio)
    top[:] = np.where(is_larger, logs, top)


def normal_quantile(table: Array, u: Array) -> None:
    """Replace probabilities by their normal quantiles, by a Taylor series of degree 4 about the nearest knot.

    The table has the quantile and its derivative at each knot from FIRST_KNOT to LAST_KNOT.
    """
    tail = np.fmax(np.minimum(u, 1 - u), 2.0**-53)
    knot = (tail.view(np.int64) + (1 << (KNOT_SHIFT - 1))) >> KNOT_SHIFT
    z, slope = table.T[:, knot - FIRST_KNOT]
    s, square = (tail - (knot << KNOT_SHIFT).view(np.float64)) * slope, z * z
    third, fourth = square * (1 / 3) + 1 / 6, z * (square * 0.25 + 7 / 24)
    u[...] = np.copysign(z + s * (1 + s * (z * 0.5 + s * (third + s * fourth))), u - 0.5)


def normal_cdf(terms: Array, top: Array, z: Array) -> None:
    """Replace z by its normal tail if it is negative, and else by top[0] less that tail. A top of 1 gives the cdf.

    The tail is exp(-z^2 / 2) / (|z| + 5) times the polynomial `terms`.
    """
    inverse = 1 / (np.abs(z) + 5)
    tail = np.fmax(exp(-0.5 * z * z) * _polynomial(terms, 1 - 10 * inverse) * inverse, LEAST)
    np.minimum(np.where(z < 0, tail, top[0] - tail), MOST, out=z)


def _times(matrix: Array, z: Array) -> Array:
    """Return matrix @ z, summed in the order of the columns. A single column stands for a diagonal."""
    if matrix.shape[1] == 1:
        return matrix * z
    total = np.zeros_like(z)
    for column, row in zip(matrix.T, z, strict=True):
        total += column[:, None] * row
    return total


def affine(means: Array, matrices: Array, offsets: Integers, z: Array) -> None:
    """Replace segment s by matrices[s] z + means[s]. Matrices are (d, d), or (d, 1) for diagonal ones."""
    for s, (mean, matrix) in enumerate(zip(means, matrices, strict=True)):
        part = z[:, offsets[s] : offsets[s + 1]]
        part[...] = _times(matrix, part) + mean[:, None]


def distances(means: Array, matrices: Array, z: Array, out: Array) -> None:
    """out[s] is the squared length of matrices[s] (z - means[s]), for lower triangular or diagonal matrices."""
    for row, mean, matrix in zip(out, means, matrices, strict=True):
        row[...] = np.cumsum(_times(matrix, z - mean[:, None]) ** 2, axis=0)[-1]
