"""Tells a walker the importance of its particles from a map of cells, and records their moves during training."""

from __future__ import annotations

import numpy as np

from ...problems.base import Form
from ...problems.importance_map import ImportanceMap
from ...records import Array, Integers
from .moves import BIRTH, DEPARTED, FIRST_SCORE, MOST_MOVES, MOST_SCORES, Moves

# A particle's importance falls by at most this factor in one step. A lower limit wastes steps on lost particles, and
# a higher one lets a cell whose importance was underestimated give the survivors of roulette a very large weight.
STEEPEST_FALL = 8


class Guide:
    """Keeps the importance of each particle of one block. A path starts with an importance of 1.

    `table` has an entry for each cell, and a last one for states in no cell. Where the entry is 0, nothing is known,
    and a particle keeps the importance that it had.
    """

    def __init__(self, grid: ImportanceMap, table: Array, particles: int) -> None:
        self._grid, self._table = grid, table
        self.importances = np.ones(particles)

    def select(self, rows: Integers) -> None:
        """Follow the walker, which keeps these rows of its particles and may repeat some."""
        self.importances = self.importances.take(rows)

    def depart(self, weights: Array) -> None:
        """Take note that the particles are about to make a step."""

    def arrive(self, states: np.ndarray, weights: Array, scores: Array) -> None:
        """Take note of the particles that a step has left, and of their (n, k) scores."""
        self._enter(self._grid.cells_of(states))

    def _enter(self, cells: Integers) -> None:
        found = self._table.take(cells)
        limited = np.maximum(found, self.importances * (1 / STEEPEST_FALL))
        self.importances = np.where(found > 0, limited, self.importances)


class RecordingGuide(Guide):
    """A guide that also keeps the table of all moves, in bounded memory."""

    def __init__(self, grid: ImportanceMap, table: Array, particles: int, form: Form, widths: Integers) -> None:
        super().__init__(grid, table, particles)
        self._form = form
        self._cells = np.full(particles, BIRTH)
        self._parts: list[tuple[Integers, Integers, Array]] = []  # The sources, targets and amounts so far.
        self._widths = widths
        self._entries = 0
        self.depart(np.ones(particles))

    def select(self, rows: Integers) -> None:
        super().select(rows)
        self._cells = self._cells.take(rows)

    def depart(self, weights: Array) -> None:
        sizes = np.abs(weights) * self.importances
        self._unit = float(sizes.mean())
        self._record(self._cells, np.full(len(sizes), DEPARTED), sizes)

    def arrive(self, states: np.ndarray, weights: Array, scores: Array) -> None:
        cells = self._grid.cells_of(states).copy()  # The user may keep the array and change it.
        sizes = np.abs(weights) * self.importances
        self._record(self._cells, cells, sizes)
        if scores.any():
            gains = self._absolute(scores)
            rows, columns = gains.nonzero()
            self._record(self._cells.take(rows), FIRST_SCORE - columns, sizes.take(rows) * gains[rows, columns])
        self._cells = cells
        self._enter(cells)

    def moves(self) -> Moves:
        columns = map(np.concatenate, zip(*self._parts, strict=True))
        return Moves.pooled([Moves(self._grid.shape, self._widths, *columns)])

    def _absolute(self, scores: Array) -> Array:
        """Return the sizes of the scores, in at most MOST_SCORES columns. A complex score is one column."""
        sizes = np.abs(scores)
        if self._form.is_complex:
            sizes = np.hypot(*np.split(sizes, 2, axis=1))
        if sizes.shape[1] > MOST_SCORES:
            sizes = np.add.reduceat(sizes, np.arange(MOST_SCORES) * sizes.shape[1] // MOST_SCORES, axis=1)
        return sizes

    def _record(self, sources: Integers, targets: Integers, sizes: Array) -> None:
        self._parts.append((sources, targets, sizes / self._unit))
        self._entries += len(sizes)
        if self._entries > 2 * MOST_MOVES:
            moves = self.moves()
            self._parts = [(moves.sources, moves.targets, moves.amounts)]
            self._widths, self._entries = moves.widths, len(moves.amounts)


def count_scores(form: Form) -> int:
    """Return the number of scores that a table of moves tells apart."""
    return min(form.components // (1 + form.is_complex), MOST_SCORES)
