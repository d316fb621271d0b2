"""Kernels that make scrambled Sobol points, and that carry points of the unit cube into boxes, bins and limits."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...records import Array, Integers

LEAST, MOST = 2.0**-1000, 1 - 2.0**-53  # These are the ends of the open unit interval.
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(z: Any) -> NDArray[np.uint64]:
    """Return a hash of each 64-bit word, by the last step of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def segment_of(offsets: Integers) -> Integers:
    """Return the (n,) segment of each point."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def _scrambled(x: Any, a: Any, b: Any) -> Array:
    """Return points under Owen's nested scrambling, done by a hash (after Laine and Karras) with the keys a and b.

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
    segment = segment_of(offsets)
    index = (starts[segment] + np.arange(out.shape[1]) - offsets[segment]).astype(np.uint64)
    digits = np.zeros(out.shape, np.uint32)
    for bit in range(min(32, int(index.max()).bit_length())):
        digits ^= directions[:, bit, None] * (index >> bit & 1).astype(np.uint32)
    for j in range(len(out)):
        a = mix(keys[segment] + ((index >> 32 << 16) + np.uint64(j)) * GOLDEN)
        out[j] = _scrambled(digits[j], a, mix(a))


def stretch(lower: Array, width: Array, limits: Array, offsets: Integers, u: Array) -> None:
    """Move segment s into the box lower[s] + width[s] u, and keep axis j within limits[:, j]."""
    segment = segment_of(offsets) if len(lower) > 1 else [0]
    np.clip(lower[segment].T + width[segment].T * u, limits[0, :, None], limits[1, :, None], out=u)


def between(lower: Array, upper: Array, step: Array, x: Array, width: Array) -> None:
    """Fill x with points at these shares of the width from `lower`, or from `upper` where the share is negative.

    A point is NaN unless it lies strictly between its limits.
    """
    with np.errstate(all="ignore"):
        width[:] = upper - lower
        points = np.where(step < 0, upper, lower) + width * step
        x[:] = np.where((points - lower) * (upper - points) > 0, points, np.nan)


def within(limits: Array, v: Array, out: Array) -> None:
    """Fill `out` with 1 for each point that lies strictly between the (2, d) limits, and with 0 for the others."""
    out[:] = ((v > limits[0, :, None]) & (v < limits[1, :, None])).all(axis=0)


def axis_map(edges: Array, u: Array, weight: Array) -> None:
    """Carry equal bins of axis j to those between edges[j], and multiply `weight` by the Jacobian."""
    bins = edges.shape[1] - 1
    for row, edge in zip(u, edges, strict=True):
        t = row * bins
        at = t.astype(np.int64)
        width = edge[at + 1] - edge[at]
        np.clip(edge[at] + (t - at) * width, LEAST, MOST, out=row)
        weight *= width * bins


def map_jacobian(edges: Array, u: Array, weight: Array) -> None:
    """Multiply `weight` by the Jacobian of `axis_map` at the points u that it gives. Bins are a power of two."""
    for row, own in zip(u, edges, strict=True):
        weight *= (np.diff(own) * (len(own) - 1))[own[1:-1].searchsorted(row, side="right")]


def grid(edges: Array, coarse: Integers, fine: Integers, first: Integers, u: Array, weight: Array) -> None:
    """Move pair i of points into cell first + i, and multiply `weight` by the cell's volume over the mean volume.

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
    """Move each point from its node down to a leaf. A node's children are child and child + 1; a leaf's is 0."""
    while len(moving := np.flatnonzero(child[node])):
        at = node[moving]
        node[moving] = child[at] + (u[axis[at], moving] >= cut[at])
