"""Gathers what a block's particles deposit in the meshes, path by path.

The error of a cell comes from whole paths, so all that a path and its copies leave in it is added up before it is
squared.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernels import kernels
from ...outputs.meshes import Meshes
from ...problems.states import own_copy
from ...problems.walk import Walk
from ...records import Array, Integers
from .growth import overflow
from .walker import Particles

FIRST_ROOM = 16  # A new log has room for so many entries a path.
LONG_LOG = 2**20  # A full log of this length has its repeated entries added up before it may grow.


class Deposits:
    """Observes a walker, and keeps a log with the path, the cell and the amount of each deposit."""

    def __init__(self, walk: Walk, paths: int) -> None:
        self._walk, self._paths = walk, paths
        self._collector = next((each for each in walk.collectors if isinstance(each, Meshes)), None)
        self._log = _empty_log(FIRST_ROOM * paths if walk.meshes else 0)
        self._filled = 0

    def __bool__(self) -> bool:
        """Whether the walk has meshes."""
        return bool(self._walk.meshes)

    def __call__(self, particles: Particles, scores: Array) -> None:
        first = 0  # The cells of all meshes are numbered in one row, and this is where the present mesh begins.
        for mesh in self._walk.meshes:
            cells, values = mesh.deposits(own_copy(particles.states))
            if self._filled + cells.size >= len(self._log[0]):
                self._make_room(cells.size)
            place = np.array([first, mesh.cells, self._filled, 0])
            kernels.log_deposits(cells, values, particles.weights, particles.roots, place, *self._log)
            self._filled, faults = place[2:].tolist()
            if faults:
                mesh.require_sound(particles.states, cells, values)
            first += mesh.cells

    def finish(self, steps: int) -> tuple[dict[str, Any], dict[str, int]]:
        """Return each path's total in each cell that it touched, for the collector, and counts for the pacing."""
        if self._collector is None:
            return {}, {}
        _, cells, totals = self._totals()
        if not np.isfinite(totals).all():
            raise overflow(steps)
        counts = {"deposits": len(cells), "part_bytes": self._collector.part_bytes(len(cells))}
        return {self._collector.name: (cells, totals)}, counts

    def _make_room(self, more: int) -> None:
        entries = [column[: self._filled] for column in self._log]
        if self._filled >= LONG_LOG:
            ends, *summed = self._totals()
            entries = [np.repeat(np.arange(self._paths, dtype=np.int32), np.diff(ends, prepend=0)), *summed]
        self._filled = len(entries[0])
        self._log = _empty_log(2 * (self._filled + more) + 1)
        for column, old in zip(self._log, entries, strict=True):
            column[: self._filled] = old

    def _totals(self) -> tuple[Integers, np.ndarray, Array]:
        """Sort the log by path and add up repeats. Return where each path's entries end, the cells and the amounts."""
        ends = np.zeros(self._paths, np.int64)
        cells, amounts = np.empty(self._filled, np.int32), np.empty(self._filled)
        paths, logged_cells, logged_amounts = (column[: self._filled] for column in self._log)
        kernels.sort_by_path(paths, logged_cells, logged_amounts, ends, cells, amounts)
        longest = int(np.diff(ends, prepend=0).max())
        hash_table = np.zeros(8 << longest.bit_length(), np.int64)
        kernels.sum_repeats(ends, cells, amounts, hash_table)
        # The arrays are shortened in place, since a slice would keep the whole log alive.
        cells.resize(ends[-1], refcheck=False)
        amounts.resize(ends[-1], refcheck=False)
        return ends, cells, amounts


def _empty_log(room: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
