"""The bookkeeping of one step of a walk. Particle i has a weight, and belongs to the path roots[i]."""

from __future__ import annotations

import numpy as np

from ...records import Array, Integers


def carry_weights(factors: Array, weights: Array, roots: Integers, rows: Integers, found: Array) -> None:
    """Multiply the weights by the factors, and move the particles whose factor is not 0 to the front.

    `rows` begins with where those were. `found` gets their number, and their least and largest |weight|.
    A zero follows them in all three arrays, if there is room.
    """
    kept = factors.nonzero()[0]
    with np.errstate(over="ignore"):
        carried = weights[kept] * factors[kept]
    weights[: len(kept)], roots[: len(kept)], rows[: len(kept)] = carried, roots[kept], kept
    for array in (weights, roots, rows):
        array[len(kept) : len(kept) + 1] = 0
    found[:] = len(kept), np.abs(carried).min(initial=np.inf), np.abs(carried).max(initial=0)


def add_scores(scores: Array, weights: Array, roots: Integers, totals: Array) -> None:
    """Add each particle's weight times its row of the (n, k) scores to its path's column of the (k, paths) totals."""
    rows, columns = np.divmod((scores != 0).ravel().nonzero()[0], len(totals))
    with np.errstate(over="ignore", invalid="ignore"):
        np.add.at(totals.reshape(-1), columns * totals.shape[1] + roots[rows], weights[rows] * scores[rows, columns])
