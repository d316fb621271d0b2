"""The variance of stratified sampling with two points in each cell.

Half the squared difference of a cell's two values is the usual unbiased estimate of their variance. It fails at a jump
when the cells lie in a row along one axis: the jump falls in a single cell, whose two points often land on the same
side of it. A heuristic therefore also looks for jumps between neighbouring cells.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..records import Array, Integers

STEEPER = 4.0  # A step between two cells is a jump if it is this many times the steps beside it.
HIDDEN = 0.8  # A pair that missed a jump is given this share of it as its difference, which covers its error.


def pair_deviations(values: Array, widths: Array | None) -> Array:
    """Return (k, n) deviations whose squares add up to the variance of the sum of the (k, n) weighted values.

    Samples 2i and 2i + 1 share a cell. If the cells lie in a row, `widths` has the width of each sample's cell.
    """
    differences = values[:, ::2] - values[:, 1::2]
    if widths is not None and differences.shape[1] > 2:
        widths = np.maximum(widths[::2], 1e-100)
        heights = (values[:, ::2] + values[:, 1::2]) / (2 * widths)
        steps = np.abs(np.diff(heights))
        beside = np.pad(steps, ((0, 0), (1, 1)), mode="reflect")
        jumps = np.maximum(steps - STEEPER * np.maximum(beside[:, :-2], beside[:, 2:]), 0) * widths[1:]
        differences[:, 1:] = np.where(jumps > 0, np.hypot(differences[:, 1:], HIDDEN * jumps), differences[:, 1:])
    return np.repeat(differences, 2, axis=1) * 0.5**0.5


def beside_hidden_edges(bins: Integers) -> NDArray[np.bool_]:
    """Return which samples lie next to a bin's edge that falls between two pairs, and so shows in neither.

    bins: (histograms, n) the bin of each sample, where the cells lie in a row.
    """
    in_one_bin = bins[:, ::2] == bins[:, 1::2]
    hidden = in_one_bin[:, :-1] & in_one_bin[:, 1:] & (bins[:, 1:-1:2] != bins[:, 2::2])
    return np.pad(np.repeat(hidden, 2, axis=1), ((0, 0), (1, 1)))
