"""Kernels that add up what the paths of a random walk deposit in the cells of a mesh.

A cell's variance needs each path's total there, because the deposits of one path are not independent. So deposits are
first written to a log, which is three arrays: path, cell and amount. The log is then sorted by path, a path's entries
in the same cell are added together, and those totals and their squares are added to the cells.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...records import Array, Integers

Indices = NDArray[np.int32]


def log_deposits(
    cells: Integers, values: Array, weights: Array, roots: Integers, place: Integers,
    out_paths: Indices, out_cells: Indices, out_amounts: Array,
) -> None:  # fmt: skip
    """Log weight times value, column by column, for those of the (n, m) deposits that have a cell and are not 0.

    `place` holds the number to add to each cell, the number of cells, the length of the log, and a count of faults:
    cells out of range, and their values if not finite. The last two are updated. An entry of zeros follows the last,
    so the log needs room for n * m + 1 more.
    """
    first, count, filled, _ = place
    place[3] = np.count_nonzero((cells < -1) | (cells >= count) | ((cells >= 0) & ~np.isfinite(values)))
    with np.errstate(over="ignore", invalid="ignore"):
        cells, amounts = cells.T, weights * values.T
    kept = (cells >= 0) & (amounts != 0)
    place[2] = end = filled + np.count_nonzero(kept)
    out_paths[filled:end], out_cells[filled:end] = roots[kept.nonzero()[1]], first + cells[kept]
    out_amounts[filled:end] = amounts[kept]
    out_paths[end] = out_cells[end] = out_amounts[end] = 0


def sort_by_path(
    paths: Indices, cells: Indices, amounts: Array, ends: Integers, out_cells: Indices, out_amounts: Array
) -> None:
    """Sort a log by path, stably, and replace the zeros in `ends` by where each path's entries end."""
    order = np.argsort(paths, kind="stable")
    ends[:] = np.bincount(paths, minlength=len(ends)).cumsum()
    out_cells[:], out_amounts[:] = cells[order], amounts[order]


def sum_repeats(ends: Integers, cells: Indices, amounts: Array, table: Integers) -> None:
    """In a sorted log, add a path's later entries in a cell to its first, close the gaps and update `ends`.

    `table` is the C kernel's workspace. It holds zeros, whose number is a power of two above any path's entries.
    """
    paths = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    _, firsts, group = np.unique(paths << 32 | cells, return_index=True, return_inverse=True)
    order = firsts.argsort()
    ends[:] = np.bincount(paths[firsts], minlength=len(ends)).cumsum()
    cells[: len(order)], amounts[: len(order)] = cells[firsts[order]], np.bincount(group, amounts)[order]


def add_to_cells(cells: Indices, totals: Array, sums: Array) -> None:
    """Add each total, and its square, to its cell's row of the (cells, 2) sums."""
    np.add.at(sums[:, 0], cells, totals)
    np.add.at(sums[:, 1], cells, totals * totals)
