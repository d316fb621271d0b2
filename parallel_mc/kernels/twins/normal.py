"""The exponential, the logarithm and the normal distribution."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...records import Array, Integers
from .points import LEAST, MOST


def _polynomial(terms: Iterable[float], t: Array) -> Array:
    total = np.zeros_like(t)
    for term in terms:
        total *= t
        total += term
    return total


def exp(x: Array) -> Array:
    y = np.clip(x, -700, 700)
    k = np.rint(y * float.fromhex("0x1.71547652b82fep0"))
    r = y - k * float.fromhex("0x1.62e42feep-1") - k * float.fromhex("0x1.a39ef35793c76p-33")
    series = _polynomial((1 / math.factorial(i) for i in range(12, -1, -1)), r)
    return np.where(x > -700, np.ldexp(series, k.astype(np.int32)), 0.0)


def log(x: Array) -> Array:
    power = ((x.view(np.int64) + 0x00095F6200000000) >> 52) - 1023  # leaves a mantissa within sqrt 2 of 1
    mantissa = np.ldexp(x, -power.astype(np.int32))
    s = (mantissa - 1) / (mantissa + 1)
    return power * float.fromhex("0x1.62e42fefa39efp-1") + s * _polynomial((2 / i for i in range(23, 0, -2)), s * s)


def exponential(x: Array) -> None:
    """exp(x) in place: 0 from -700 down, and level from 700 up."""
    x[...] = exp(x)


def normal_quantile(terms: Array, u: Array) -> None:
    """The normal quantile in place, as (2u - 1) r times the polynomial `terms`; r^2 = 9 - log 4u(1 - u)."""
    v = np.clip(u, 2.0**-53, MOST)
    root = np.sqrt(9 - log(4 * v * (1 - v)))
    u[...] = (2 * v - 1) * root * _polynomial(terms, 6.16 / (root - 1) - 2.08)


def normal_cdf(terms: Array, z: Array) -> None:
    """The normal distribution function in place; its tail is exp(-z^2 / 2) / (|z| + 5) times the polynomial."""
    inverse = 1 / (np.abs(z) + 5)
    tail = exp(-0.5 * z * z) * _polynomial(terms, 1 - 10 * inverse) * inverse
    np.clip(np.where(z < 0, tail, 1 - tail), LEAST, MOST, out=z)


def _times(matrix: Array, z: Array) -> Array:
    """matrix @ z, summed in the order of the columns. A single column stands for a diagonal."""
    if matrix.shape[1] == 1:
        return matrix * z
    total = np.zeros_like(z)
    for column, row in zip(matrix.T, z, strict=True):
        total += column[:, None] * row
    return total


def affine(means: Array, matrices: Array, offsets: Integers, z: Array) -> None:
    """Replaces segment s by matrices[s] z + means[s]. Matrices are (d, d), or (d, 1) for diagonal ones."""
    for s, (mean, matrix) in enumerate(zip(means, matrices, strict=True)):
        part = z[:, offsets[s] : offsets[s + 1]]
        part[...] = _times(matrix, part) + mean[:, None]


def distances(means: Array, matrices: Array, z: Array, out: Array) -> None:
    """out[s] is the squared length of matrices[s] (z - means[s]), for lower triangular or diagonal matrices."""
    for row, mean, matrix in zip(out, means, matrices, strict=True):
        row[...] = np.cumsum(_times(matrix, z - mean[:, None]) ** 2, axis=0)[-1]
