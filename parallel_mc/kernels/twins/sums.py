"""Kernels that sum over points: moments of strata, histograms and covariances.

Rounding depends on the order of a sum. So a long sum always runs in the same interleaved parts, called lanes, whatever
the width of the processor's vectors.
"""

from __future__ import annotations

import numpy as np

from ...records import Array, Integers
from .points import segment_of

TILE, LANES = 256, 16  # The C kernels work on a tile of so many points at a time, and sum in so many lanes.


def lane_sums(terms: Array, offsets: Integers) -> Array:
    """Return the (segments, k) sums of the (k, n) terms, added in the order of the C kernels."""
    segment, count = segment_of(offsets), len(offsets) - 1
    lane = segment * LANES + (np.arange(len(segment)) - offsets[segment]) % LANES
    lanes = np.bincount((lane + np.arange(len(terms))[:, None] * count * LANES).ravel(), terms.ravel(),
                        len(terms) * count * LANES)  # fmt: skip
    return np.cumsum(lanes.reshape(-1, count, LANES), axis=2, dtype=float)[:, :, -1].T


def moments(y: Array, offsets: Integers, means: Array, spreads: Array, sums: Array) -> None:
    """Fill in the (segments, k) means and sums of squared deviations of y, and the (3, k) sums of y, y^2 and |y|."""
    segment, counts = segment_of(offsets), np.diff(offsets)[:, None]
    pivots = y[:, offsets[:-1]]
    with np.errstate(all="ignore"):
        means[...] = pivots.T + lane_sums(y - pivots[:, segment], offsets) / counts
        spreads[...] = lane_sums((y - means.T[:, segment]) ** 2, offsets)
        sums[0] = np.cumsum(counts * means, axis=0)[-1]
        sums[1] = np.cumsum(spreads + counts * means * means, axis=0)[-1]
        sums[2] = lane_sums(np.abs(y), offsets[[0, -1]])[0]


def extremes(y: Array, offsets: Integers, means: Array, out: Array) -> None:
    """Replace the zeros in each row of `out` by y's largest deviations from its segments' means, in any order."""
    deviations = np.hstack([out, np.abs(y - means.T[:, segment_of(offsets)])])
    out[...] = np.partition(deviations, y.shape[1], axis=1)[:, y.shape[1] :]


def bin_sums(u: Array, weight: Array, out: Array) -> None:
    """Fill the zeros of `out` (d, bins, 2) with the count and the summed weight in equal bins of each axis."""
    bins = out.shape[1]
    for row, sums in zip((u * bins).astype(np.int64), out, strict=True):
        sums[:, 0], sums[:, 1] = np.bincount(row, minlength=bins), np.bincount(row, weight, bins)


def half_sums(u: Array, cell: Integers, middle: Array, terms: Array, out: Array) -> None:
    """Fill the zeros of `out` (cells, d, 2, c) with the sums of `terms` (n, c) in each half of a cell, by axis.

    Points whose cell is negative are left out.
    """
    kept = cell >= 0
    for j, row in enumerate(u):
        half = 2 * cell[kept] + (row[kept] >= middle[cell[kept], j])
        for c, term in enumerate(terms[kept].T):
            out[:, j, :, c] = np.bincount(half, term, 2 * len(out)).reshape(-1, 2)


def scatter(z: Array, weights: Array, means: Array, out: Array) -> None:
    """Fill the zeros of out[s] with the weighted sum of (z - means[s]) times its transpose.

    Only the lower triangle is filled, or the diagonal if out[s] is (d, 1).
    """
    tiles = np.append(np.arange(0, z.shape[1], TILE), z.shape[1])
    for weight, mean, matrix in zip(weights, means, out, strict=True):
        centred = z - mean[:, None]
        weighted = weight * centred
        for c in range(matrix.shape[1]):
            terms = weighted[c:] * (centred[c] if matrix.shape[1] > 1 else centred)
            matrix[c:, c] = np.cumsum(lane_sums(terms, tiles), axis=0)[-1]
