"""The spread of samples that come in pairs, two to a cell."""

from __future__ import annotations

import numpy as np

from ..records import Array, Integers

STEEPER = 4.0  # a step between cells is a jump if it is this many times the steps beside it
HIDDEN = 0.8  # the share of a jump that, as a pair's difference, covers the error of a pair that missed it


def pair_deviations(values: Array, widths: Array | None) -> Array:
    """(k, n) deviations whose squares add up to the variance of the sum of the (k, n) values.

    With `widths`, the cells lie in a row. A jump then falls in a single cell, whose two points often land on the same
    side of it and show no variance. It shows between that cell and the next instead.
    """
    differences = values[:, ::2] - values[:, 1::2]
    if widths is not None and differences.shape[1] > 2:
        widths = np.maximum(widths[::2], 1e-100)
        steps = np.abs(np.diff((values[:, ::2] + values[:, 1::2]) / (2 * widths)))
        beside = np.pad(steps, ((0, 0), (1, 1)), mode="reflect")
        jumps = np.maximum(steps - STEEPER * np.maximum(beside[:, :-2], beside[:, 2:]), 0) * widths[1:]
        differences[:, 1:] = np.where(jumps > 0, np.hypot(differences[:, 1:], HIDDEN * jumps), differences[:, 1:])
    return np.repeat(differences, 2, axis=1) * 0.5**0.5


def beside_hidden_edges(bins: Integers) -> np.ndarray:
    """For cells in a row: the (histograms, n) samples on either side of a bin's edge that no pair straddles."""
    whole = bins[:, ::2] == bins[:, 1::2]
    hidden = whole[:, :-1] & whole[:, 1:] & (bins[:, 1:-1:2] != bins[:, 2::2])
    return np.pad(np.repeat(hidden, 2, axis=1), ((0, 0), (1, 1)))
