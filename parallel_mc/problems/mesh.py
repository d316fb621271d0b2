"""`Mesh`: a tally over many cells, of which a particle touches few."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError, InputError
from ..records import Array, Integers
from .base import call, numbers, require_callable
from .returned import require_finite, require_pair, require_rows, shown

MAX_CELLS = 20_000_000  # in all meshes of a walk; one copy of their sums then takes 320 MB
MAX_AXES = 32  # of a dataset in HDF5


class Mesh:
    """What the paths of a `RandomWalk` deposit in each cell, such as a dose. It has no say in how they are followed.

    deposit: `deposit(states)` returns (cells, values), both (n,) or both (n, m): flat indices into `shape`, as from
        `np.ravel_multi_index`, or -1 for none; and what each cell gains, which the path's weight multiplies.
        It is called wherever `score` is.
    shape: of the result's `value` and `error`. A walk's meshes may have 20,000,000 cells in all.
    name: for the file and the report.
    """

    def __init__(self, deposit: Callable[[Any], tuple[Any, Any]], shape: Any, name: str = "") -> None:
        require_callable("deposit", deposit)
        lengths = list(shape) if np.iterable(shape) and not isinstance(shape, str) else [shape]
        if not 0 < len(lengths) <= MAX_AXES:
            raise InputError(f"the shape of a mesh must have from 1 to {MAX_AXES} axes, not {shape!r:.80}")
        if not isinstance(name, str):
            raise InputError(f"the name of a mesh must be text, not {name!r:.80}")
        self.deposit, self.name = deposit, name
        self.shape = tuple(whole_number("each length in the shape of a mesh", length) for length in lengths)
        self._label = f"deposit of the mesh {name!r:.60}" if name else f"deposit of the mesh of shape {self.shape}"
        self.cells = math.prod(self.shape)
        _require_few_enough(self.cells)

    def deposits(self, states: np.ndarray) -> tuple[Integers, Array]:
        """(n, m) cells and values, from states that `deposit` may change."""
        label = self._label
        returned = require_pair(label, call(label, self.deposit, states), "cells, values")
        cells = _as_cells(label, returned[0])
        values = numbers(f"{label}, for its values,", returned[1])
        if cells.shape != values.shape or cells.ndim not in (1, 2) or len(cells) != len(states):
            require_rows(f"{label}, for its cells,", cells, states.shape[:1], cells.shape[1:2])
            require_rows(f"{label}, for its values,", values, cells.shape, ())
        if cells.ndim == 1:
            cells, values = cells[:, None], values[:, None]
        if cells.dtype == np.uint64:  # or its largest number would become -1
            cells = np.minimum(cells, np.iinfo(np.int64).max)
        return np.ascontiguousarray(cells, np.int64), np.ascontiguousarray(values)

    def require_sound(self, states: np.ndarray, cells: Integers, values: Array) -> None:
        """Raises an error that shows the first cell out of range, or value that is not finite."""
        if (outside := (cells < -1) | (cells >= self.cells)).any():
            row, column = np.argwhere(outside)[0]
            raise CallbackError(
                f"{self._label} returned the cell {cells[row, column]}, which is out of range, for the state "
                f"{shown(states[row])}: shape {self.shape} has cells 0 to {self.cells - 1}, and -1 stands for none"
            )
        require_finite(self._label, np.where(cells >= 0, values, 0), states)  # with no cell, the value does not matter


def as_meshes(given: Any) -> tuple[Mesh, ...]:
    meshes = tuple(given) if np.iterable(given) else () if given is None else (given,)
    if not all(isinstance(mesh, Mesh) for mesh in meshes):
        raise InputError(f"meshes must be a list of Mesh(deposit, shape), not {given!r:.80}")
    _require_few_enough(sum(mesh.cells for mesh in meshes))
    return meshes


def _require_few_enough(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the meshes of a walk may have {MAX_CELLS:,} cells in all, not {cells:,}: make them coarser")


def _as_cells(label: str, returned: Any) -> np.ndarray:
    try:
        cells = np.asarray(returned)
    except ValueError:
        raise CallbackError(f"{label} must return as many cells for each state: fill up with -1") from None
    if cells.dtype.kind not in "iu":
        raise CallbackError(
            f"{label} must return its cells first, as integers, but they are {cells.dtype}: use np.floor(...)"
            ".astype(int), and -1 for none"
        )
    return cells
