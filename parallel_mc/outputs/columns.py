"""The names of axes, as they apply to the columns of an (n, d) array of points.

Each column carries the name of its axis, so an axis of several coordinates repeats its name.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby


def columns_by_name(names: Sequence[str]) -> dict[str, int | slice]:
    """Return the column of each axis, or its slice of columns if it has several."""
    columns: dict[str, int | slice] = {}
    first = 0
    for name, repeats in groupby(names):
        count = len(list(repeats))
        columns[name] = first if count == 1 else slice(first, first + count)
        first += count
    return columns


def column_labels(names: Sequence[str]) -> list[str]:
    """Return a label for each column, such as "mass" or "velocity[2]"."""
    labels = []
    for name, columns in columns_by_name(names).items():
        if isinstance(columns, slice):
            labels += [f"{name}[{index}]" for index in range(columns.stop - columns.start)]
        else:
            labels.append(name)
    return labels
