"""`ImportanceMap`: the cells in which a walk learns its own importance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import CallbackError, InputError
from ..records import Integers
from .base import call, require_callable
from .cells import as_cells, as_shape, require_in_range
from .returned import require_rows
from .states import own_copy

MAX_CELLS = 4_000_000  # Every rank and every checkpoint holds the map, which then takes 32 MB.


class ImportanceMap:
    """Give this as the `importance` of a `RandomWalk`, and the run learns an importance for each cell.

    The result has it in `details["importance"]`, and `start_from` reuses it. A poor choice of cells costs time, and
    never biases the answer.

    cell: `cell(states)` returns (n,) flat indices into `shape`, as from `np.ravel_multi_index`, or -1 for none.
        The cell should tell how near a particle is to scoring, as its depth and direction in a shield do.
    shape: the number of cells along each axis, with at most 4,000,000 in all. Cells that are too fine for the
        training to resolve share an importance with their neighbours along these axes.
    """

    def __init__(self, cell: Callable[[Any], Any], shape: int | Sequence[int]) -> None:
        require_callable("cell", cell)
        self.cell = cell
        self.shape = as_shape("an importance map", shape)
        self.cells = math.prod(self.shape)
        if self.cells > MAX_CELLS:
            raise InputError(f"an importance map may have {MAX_CELLS:,} cells, not {self.cells:,}: make it coarser")

    def cells_of(self, states: np.ndarray) -> Integers:
        """Return the (n,) cells of the states."""
        returned = call("cell", self.cell, own_copy(states))
        if isinstance(returned, tuple):
            raise CallbackError("cell must return one array of flat indices, not a tuple: use np.ravel_multi_index")
        cells = as_cells("cell", returned)
        require_rows("cell", cells, states.shape[:1], ())
        require_in_range("cell", cells, self.shape, states)
        return cells
