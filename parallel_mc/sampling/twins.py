"""The kernels in NumPy: their specification, and what runs where nothing was compiled.

Each gives the same bits as its namesake in c/. Points are (d, n), one axis a row. `offsets` cuts the n points
into segments, from 0 to n. Results go into the last arguments.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..records import Array, Integers

LEAST, MOST = 2.0**-1000, 1 - 2.0**-53  # the open unit interval
TILE, LANES = 256, 16  # these fix the order of long sums
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(z: Any) -> NDArray[np.uint64]:
    """SplitMix64's finaliser (Steele, Lea and Flood 2014): unrelated words from related ones."""
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _segment_of(offsets: Integers) -> Integers:
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def _scrambled(x: Any, a: Any, b: Any) -> Array:
    """Owen's nested scrambling by a hash (after Laine and Karras), keyed by the words a and b.

    x holds the digits with the first in its lowest bit. Sums and products carry only upwards, so each digit is
    flipped as the digits before it dictate. Adding a uniform key makes every point exactly uniform.
    """
    word = np.uint32
    x = x ^ x * word(0x6C50B47C)
    x = (x + a.astype(word)) * ((a >> 32).astype(word) | word(1))
    x = (x ^ x * word(0x9E3779B6)) + b.astype(word)
    x ^= x * word(0x85EBCA6A)
    fine = (x * word(0x2C1B3C6D) + (b >> 32).astype(word)) >> 12
    x = x.byteswap()
    for shift, mask in ((4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        x = (x & mask) << shift | (x >> shift & mask)
    return (x * 2.0**20 + fine + 0.5) * 2.0**-52


def sobol(directions: Any, keys: Any, starts: Integers, offsets: Integers, out: Array) -> None:
    """Segment s gets the Sobol points from index starts[s] on, scrambled by keys[s], anew after each 2^32."""
    segment = _segment_of(offsets)
    index = (starts[segment] + np.arange(out.shape[1]) - offsets[segment]).astype(np.uint64)
    digits = np.zeros(out.shape, np.uint32)
    for bit in range(min(32, int(index.max()).bit_length())):
        digits ^= directions[:, bit, None] * (index >> bit & 1).astype(np.uint32)
    for j in range(len(out)):
        a = mix(keys[segment] + ((index >> 32 << 16) + np.uint64(j)) * GOLDEN)
        out[j] = _scrambled(digits[j], a, mix(a))


def stretch(lower: Array, width: Array, limits: Array, offsets: Integers, u: Array) -> None:
    """Moves segment s into the box lower[s] + width[s] u, and keeps axis j within limits[:, j]."""
    segment = _segment_of(offsets) if len(lower) > 1 else [0]
    np.clip(lower[segment].T + width[segment].T * u, limits[0, :, None], limits[1, :, None], out=u)


def axis_map(edges: Array, u: Array, weight: Array) -> None:
    """Carries equal bins of axis j to those between edges[j], and multiplies `weight` by the Jacobian."""
    bins = edges.shape[1] - 1
    for row, edge in zip(u, edges, strict=True):
        t = row * bins
        at = t.astype(np.int64)
        width = edge[at + 1] - edge[at]
        np.clip(edge[at] + (t - at) * width, LEAST, MOST, out=row)
        weight *= width * bins


def map_jacobian(edges: Array, u: Array, weight: Array) -> None:
    """Multiplies `weight` by the Jacobian of `axis_map` at the points u that it gives. Bins are a power of two."""
    for row, own in zip(u, edges, strict=True):
        weight *= (np.diff(own) * (len(own) - 1))[own[1:-1].searchsorted(row, side="right")]


def grid(edges: Array, coarse: Integers, fine: Integers, first: Integers, u: Array, weight: Array) -> None:
    """Moves pair i of points into cell first + i, and multiplies `weight` by the cell's volume over the mean volume.

    Axis j has coarse[j] * fine[j] cells, at equal quantiles of edges[j]. The cells of a coarse box are numbered
    together, and axis 0 runs fastest.
    """
    bins = edges.shape[1] - 1
    box, inside = np.divmod(first[0] + np.arange(u.shape[1]) // 2, fine.prod())
    for j in np.flatnonzero(coarse * fine > 1):
        cells = coarse[j] * fine[j]
        (box, outer), (inside, inner) = np.divmod(box, coarse[j]), np.divmod(inside, fine[j])
        t = (outer * fine[j] + inner + np.arange(2)[:, None]) / cells * bins
        at = np.minimum(t.astype(np.int64), bins - 1)
        lower, upper = edges[j, at] + (t - at) * (edges[j, at + 1] - edges[j, at])
        np.clip(lower + (upper - lower) * u[j], LEAST, MOST, out=u[j])
        weight *= (upper - lower) * cells


def descend(child: Integers, axis: Integers, cut: Array, u: Array, node: Integers) -> None:
    """Moves each point from its node down to a leaf. A node's children are child and child + 1; a leaf's is 0."""
    while len(moving := np.flatnonzero(child[node])):
        at = node[moving]
        node[moving] = child[at] + (u[axis[at], moving] >= cut[at])


def _polynomial(terms: Iterable[float], t: Array) -> Array:
    total = np.zeros_like(t)
    for term in terms:
        total *= t
        total += term
    return total


def _exp(x: Array) -> Array:
    y = np.clip(x, -700, 700)
    k = np.rint(y * float.fromhex("0x1.71547652b82fep0"))
    r = y - k * float.fromhex("0x1.62e42feep-1") - k * float.fromhex("0x1.a39ef35793c76p-33")
    series = _polynomial((1 / math.factorial(i) for i in range(12, -1, -1)), r)
    return np.where(x > -700, np.ldexp(series, k.astype(np.int32)), 0.0)


def _log(x: Array) -> Array:
    power = ((x.view(np.int64) + 0x00095F6200000000) >> 52) - 1023  # leaves a mantissa within sqrt 2 of 1
    mantissa = np.ldexp(x, -power.astype(np.int32))
    s = (mantissa - 1) / (mantissa + 1)
    return power * float.fromhex("0x1.62e42fefa39efp-1") + s * _polynomial((2 / i for i in range(23, 0, -2)), s * s)


def exponential(x: Array) -> None:
    """exp(x) in place: 0 from -700 down, and level from 700 up."""
    x[...] = _exp(x)


def normal_quantile(terms: Array, u: Array) -> None:
    """The normal quantile in place, as (2u - 1) r times the polynomial `terms`; r^2 = 9 - log 4u(1 - u)."""
    v = np.clip(u, 2.0**-53, MOST)
    root = np.sqrt(9 - _log(4 * v * (1 - v)))
    u[...] = (2 * v - 1) * root * _polynomial(terms, 6.16 / (root - 1) - 2.08)


def normal_cdf(terms: Array, z: Array) -> None:
    """The normal distribution function in place; its tail is exp(-z^2 / 2) / (|z| + 5) times the polynomial."""
    inverse = 1 / (np.abs(z) + 5)
    tail = _exp(-0.5 * z * z) * _polynomial(terms, 1 - 10 * inverse) * inverse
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


def _lane_sums(terms: Array, offsets: Integers) -> Array:
    """(segments, k) sums of the (k, n) terms."""
    segment, count = _segment_of(offsets), len(offsets) - 1
    lane = segment * LANES + (np.arange(len(segment)) - offsets[segment]) % LANES
    lanes = np.bincount((lane + np.arange(len(terms))[:, None] * count * LANES).ravel(), terms.ravel(),
                        len(terms) * count * LANES)  # fmt: skip
    return np.cumsum(lanes.reshape(-1, count, LANES), axis=2, dtype=float)[:, :, -1].T


def moments(y: Array, offsets: Integers, means: Array, spreads: Array, sums: Array) -> None:
    """Each segment's mean and sum of squared deviations, (segments, k), and the (3, k) sums of y, y^2 and |y|."""
    segment, counts = _segment_of(offsets), np.diff(offsets)[:, None]
    pivots = y[:, offsets[:-1]]
    with np.errstate(all="ignore"):
        means[...] = pivots.T + _lane_sums(y - pivots[:, segment], offsets) / counts
        spreads[...] = _lane_sums((y - means.T[:, segment]) ** 2, offsets)
        sums[0] = np.cumsum(counts * means, axis=0)[-1]
        sums[1] = np.cumsum(spreads + counts * means * means, axis=0)[-1]
        sums[2] = _lane_sums(np.abs(y), offsets[[0, -1]])[0]


def extremes(y: Array, offsets: Integers, means: Array, out: Array) -> None:
    """Replaces the zeros in each row of `out` by y's largest deviations from its segments' means, in any order."""
    deviations = np.hstack([out, np.abs(y - means.T[:, _segment_of(offsets)])])
    out[...] = np.partition(deviations, y.shape[1], axis=1)[:, y.shape[1] :]


def bin_sums(u: Array, weight: Array, out: Array) -> None:
    """Fills the zeros of `out` (d, bins, 2) with the count and the summed weight in equal bins of each axis."""
    bins = out.shape[1]
    for row, sums in zip((u * bins).astype(np.int64), out, strict=True):
        sums[:, 0], sums[:, 1] = np.bincount(row, minlength=bins), np.bincount(row, weight, bins)


def half_sums(u: Array, cell: Integers, middle: Array, terms: Array, out: Array) -> None:
    """Fills the zeros of `out` (cells, d, 2, c) with the sums of `terms` (n, c) in each half of a cell, by axis.

    Points whose cell is negative are left out.
    """
    kept = cell >= 0
    for j, row in enumerate(u):
        half = 2 * cell[kept] + (row[kept] >= middle[cell[kept], j])
        for c, term in enumerate(terms[kept].T):
            out[:, j, :, c] = np.bincount(half, term, 2 * len(out)).reshape(-1, 2)


def scatter(z: Array, weights: Array, means: Array, out: Array) -> None:
    """Fills the zeros of out[s] with the weighted sum of (z - means[s]) times its transpose.

    Only the lower triangle is filled, or the diagonal if out[s] is (d, 1).
    """
    tiles = np.append(np.arange(0, z.shape[1], TILE), z.shape[1])
    for weight, mean, matrix in zip(weights, means, out, strict=True):
        centred = z - mean[:, None]
        weighted = weight * centred
        for c in range(matrix.shape[1]):
            terms = weighted[c:] * (centred[c] if matrix.shape[1] > 1 else centred)
            matrix[c:, c] = np.cumsum(_lane_sums(terms, tiles), axis=0)[-1]
