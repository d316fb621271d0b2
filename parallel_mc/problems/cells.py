"""Checks of the grids of cells that meshes and importance maps share. A cell is a flat index, or -1 for none."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError, InputError
from ..records import Integers
from .returned import shown

MAX_AXES = 32  # A dataset in HDF5 can have no more.


def as_shape(owner: str, shape: Any) -> tuple[int, ...]:
    """Return the user's shape as a tuple. `owner` says in messages what has this shape."""
    lengths = list(shape) if np.iterable(shape) and not isinstance(shape, str) else [shape]
    if not 0 < len(lengths) <= MAX_AXES:
        raise InputError(f"the shape of {owner} must have from 1 to {MAX_AXES} axes, not {shape!r:.80}")
    return tuple(whole_number(f"each length in the shape of {owner}", length) for length in lengths)


def as_cells(name: str, returned: Any) -> Integers:
    """Return what the callback of this name gave as an array of 64-bit integers."""
    try:
        cells = np.asarray(returned)
    except ValueError:
        raise CallbackError(f"{name} must return as many cells for each state: fill up with -1") from None
    if cells.dtype.kind not in "iu":
        raise CallbackError(
            f"{name} must return its cells as integers, but they are {cells.dtype}: use np.floor(...).astype(int), "
            "and -1 for none"
        )
    if cells.dtype == np.uint64:  # The largest such number would otherwise become -1.
        cells = np.minimum(cells, np.iinfo(np.int64).max)
    return np.asarray(cells, np.int64, order="C")


def require_in_range(name: str, cells: Integers, shape: tuple[int, ...], states: np.ndarray) -> None:
    """Raise an error that shows the first cell out of range. `cells` has a row for each of the states."""
    count = math.prod(shape)
    if cells.min(initial=0) < -1 or cells.max(initial=0) >= count:
        first = tuple(np.argwhere((cells < -1) | (cells >= count))[0])
        raise CallbackError(
            f"{name} returned the cell {cells[first]}, which is out of range, for the state "
            f"{shown(states[first[0]])}: shape {shape} has cells 0 to {count - 1}, and -1 stands for none"
        )
