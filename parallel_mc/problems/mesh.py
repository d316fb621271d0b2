"""`Mesh`: a tally over many cells, of which a particle touches few."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..records import Array, Integers
from .base import call, numbers, require_callable
from .cells import as_cells, as_shape, require_in_range
from .returned import require_finite, require_pair, require_rows

MAX_CELLS = 20_000_000  # This is for all meshes of a walk together. One copy of their sums then takes 320 MB.
MAX_MESHES = 256  # Each mesh costs a call of its function at every step, so many small ones are far slower than one.


class Mesh:
    """What the paths of a `RandomWalk` deposit in each cell, such as a dose. It has no say in how they are followed.

    deposit: `deposit(states)` returns (cells, values), both (n,) or both (n, m). The cells are flat indices into
        `shape`, as from `np.ravel_multi_index`, or -1 for none. Each cell gains its value times the particle's weight.
        It is called wherever `score` is.
    shape: the shape of the result's `value` and `error`. A walk may have 256 meshes, with 20,000,000 cells in all.
    name: labels the mesh in the file and the report.
    """

    def __init__(self, deposit: Callable[[Any], tuple[Any, Any]], shape: Any, name: str = "") -> None:
        require_callable("deposit", deposit)
        if not isinstance(name, str):
            raise InputError(f"the name of a mesh must be text, not {name!r:.80}")
        self.deposit, self.name = deposit, name
        self.shape = as_shape("a mesh", shape)
        self._label = f"deposit of the mesh {name!r:.60}" if name else f"deposit of the mesh of shape {self.shape}"
        self.cells = math.prod(self.shape)
        _require_few_enough(self.cells)

    def deposits(self, states: np.ndarray) -> tuple[Integers, Array]:
        """Return the (n, m) cells and values. The user's function may change the states."""
        label = self._label
        returned = require_pair(label, call(label, self.deposit, states), "cells, values")
        cells = as_cells(label, returned[0])
        values = numbers(f"{label}, for its values,", returned[1])
        if cells.shape != values.shape or cells.ndim not in (1, 2) or len(cells) != len(states):
            require_rows(f"{label}, for its cells,", cells, states.shape[:1], cells.shape[1:2])
            require_rows(f"{label}, for its values,", values, cells.shape, ())
        if cells.ndim == 1:
            cells, values = cells[:, None], values[:, None]
        return cells, np.ascontiguousarray(values)

    def require_sound(self, states: np.ndarray, cells: Integers, values: Array) -> None:
        """Raise an error that shows the first cell out of range, or the first value in a cell that is not finite."""
        require_in_range(self._label, cells, self.shape, states)
        require_finite(self._label, np.where(cells >= 0, values, 0), states)


def as_meshes(given: Any) -> tuple[Mesh, ...]:
    """Check the `meshes` of a walk, which may be None, one mesh or several."""
    if given is None:
        return ()
    meshes = tuple(given) if np.iterable(given) else (given,)
    if not all(isinstance(mesh, Mesh) for mesh in meshes):
        raise InputError(f"meshes must be a list of Mesh(deposit, shape), not {given!r:.80}")
    if len(meshes) > MAX_MESHES:
        raise InputError(
            f"a walk may have {MAX_MESHES:,} meshes, not {len(meshes):,}: join them into one with a further axis"
        )
    _require_few_enough(sum(mesh.cells for mesh in meshes))
    return meshes


def _require_few_enough(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the meshes of a walk may have {MAX_CELLS:,} cells in all, not {cells:,}: make them coarser")
