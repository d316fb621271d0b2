"""The data from which an importance is learned: how much weight went from each cell to each other in one step.

A fine grid has far more pairs of cells than training can sample. So neighbouring cells are joined into *boxes*, as
wide as is needed, and a box goes by the index of its first cell.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...records import Array, Integers, Record

# These stand where a cell could. The cell -1 is the user's own, for a state that lies in no cell.
BIRTH = -2  # Every path makes a first move from here to its start state.
DEPARTED = -3  # The amount of a move to here is all the weight that left its source, whatever became of it.
FIRST_SCORE = -4  # The amount of a move to FIRST_SCORE - j is what the step added to the absolute value of score j.
MOST_SCORES = 4096  # With more components, neighbouring ones are added up and count as one score.

MOST_MOVES = 2**19  # A larger table resolves a finer grid, but takes more memory and more time to solve.


@dataclass(frozen=True)
class Moves(Record):
    """A sparse table of moves between boxes.

    Amounts are in units of a typical particle's weight at the source, so they roughly count particles. That lets
    rounds be pooled, however differently they were steered.
    """

    shape: tuple[int, ...]
    widths: Integers  # The cells that a box spans along each axis, which are powers of two.
    sources: Integers
    targets: Integers
    amounts: Array

    @staticmethod
    def pooled(tables: Sequence[Moves]) -> Moves:
        """Join the tables into one that has each move once, and at most MOST_MOVES of them."""
        joined = Moves(
            tables[0].shape,
            np.max([table.widths for table in tables], axis=0),
            np.concatenate([table.sources for table in tables]),
            np.concatenate([table.targets for table in tables]),
            np.concatenate([table.amounts for table in tables]),
        )
        return joined._in_boxes(joined.widths).at_most(MOST_MOVES)

    def as_rows(self) -> dict[str, np.ndarray]:
        """Return the table as arrays that the engine can join along their last axis, block after block."""
        pairs = np.array([self.sources, self.targets], np.int32)
        return {"widths": self.widths[:, None], "pairs": pairs, "amounts": self.amounts}

    @staticmethod
    def of_rows(shape: tuple[int, ...], rows: dict[str, np.ndarray]) -> Moves:
        """Return the table of a round from its blocks' joined rows. It has yet to be pooled."""
        sources, targets = rows["pairs"].astype(np.int64)
        return Moves(shape, rows["widths"].max(axis=1), sources, targets, rows["amounts"])

    @property
    def steps(self) -> float:
        """About how many steps of particles the table holds."""
        return float(self.amounts[self.targets == DEPARTED].sum())

    def at_most(self, count: float) -> Moves:
        """Widen the boxes until there are at most `count` moves besides the scores, and MOST_MOVES in all.

        Each time, their width is doubled along the axis on which the particles have reached most of them.
        That ends when only one box is left.
        """
        moves = self
        while np.count_nonzero(moves.targets > FIRST_SCORE) > count or len(moves.amounts) > MOST_MOVES:
            places = np.unravel_index(moves.targets[moves.targets >= 0], moves.shape)
            reached = [np.count_nonzero(np.bincount(place)) for place in places]
            if max(reached) <= 1:
                break
            widths = moves.widths.copy()
            widths[np.argmax(reached)] *= 2
            moves = moves._in_boxes(widths)
        return moves

    def box_of(self, cells: Integers) -> Integers:
        """Return the box of each cell. Negative entries are no cells, and stay as they are."""
        return _first_cells(cells, self.shape, self.widths)

    def spread(self, boxes: Integers, values: Array) -> Array:
        """Return a flat array in which each cell has the value of its box, or 0 if that is not among the boxes."""
        grid = np.zeros(math.prod(self.shape))
        grid[boxes[boxes >= 0]] = values[boxes >= 0]
        firsts = [np.arange(length) & -width for length, width in zip(self.shape, self.widths, strict=True)]
        return grid.reshape(self.shape)[np.ix_(*firsts)].ravel()

    def _in_boxes(self, widths: Integers) -> Moves:
        """Return the table for boxes of these widths, with the amounts of equal moves added up."""
        least = FIRST_SCORE - MOST_SCORES
        span = math.prod(self.shape) - least
        sources, targets = (_first_cells(cells, self.shape, widths) - least for cells in (self.sources, self.targets))
        keys, entries = np.unique(sources * span + targets, return_inverse=True)
        sources, targets = np.divmod(keys, span)
        amounts = np.bincount(entries, self.amounts).astype(float, copy=False)
        return Moves(self.shape, widths, sources + least, targets + least, amounts)


def _first_cells(cells: Integers, shape: tuple[int, ...], widths: Integers) -> Integers:
    firsts = cells
    for axis in np.flatnonzero(widths > 1):
        stride = math.prod(shape[axis + 1 :])
        place = np.maximum(cells, 0) // stride % shape[axis]
        firsts = firsts - (place & (widths[axis] - 1)) * stride
    return firsts
