"""Meshes: what the paths of a walk deposit in each of many cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels import kernels
from ..records import Array, Integers
from ..scale import ROUNDING, STEP, exponent_for
from .collector import Collector, Part, Reading, Terms
from .measured import Measured

ENTRY_BYTES, CELL_BYTES = 12, 16  # These are the sizes of an entry in a sparse part, and of a cell in a dense one.
SHORT_LIST = 2**16  # Lists with fewer entries than this are joined into one. Longer ones are not worth copying.
UNIT_RANGE = 3 * STEP  # A unit's binary exponent stays within this, so that no rescaling takes it beyond a float.


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshResult(Measured):
    """What a path deposits in each cell, on average; `value` and `error` have the mesh's shape."""

    name: str


@dataclass(frozen=True)
class Meshes(Collector, kind="meshes"):
    """The cells of all meshes lie in a row. A *total* is all that one path and its copies leave in one cell.

    A part is sparse, with "lists" of cells and their totals, until it takes less memory dense, with the (cells, 2)
    "sums" of the totals and of their squares. So a block costs what its deposits do, however large the mesh.
    A term is a total times the part's "unit". "concentration" is the sum of the squares of the paths' shares in the
    answer: 1 / n for n paths that count alike.
    """

    shapes: tuple[tuple[int, ...], ...]
    names: tuple[str, ...]

    name = "meshes"

    @cached_property
    def ends(self) -> list[int]:
        """The place in the row at which each mesh ends."""
        return np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()

    def part_bytes(self, totals: int) -> int:
        return min(ENTRY_BYTES * totals, CELL_BYTES * self.ends[-1])

    def block(self, terms: Terms) -> Part:
        cells, totals = terms.observed
        largest = max(totals.max(initial=0), -totals.min(initial=0), 2.0**-UNIT_RANGE)
        unit = 2.0 ** min(int(exponent_for(np.log2(largest))), UNIT_RANGE)
        part = {"unit": unit, "lists": [(cells, totals if unit == 1 else totals / unit)]}
        return self._joined([part]) | {"concentration": float(terms.values.shape[1])}

    def merge(self, earlier: Part, later: Part) -> Part:
        return self._joined([earlier, later]) | {"concentration": earlier["concentration"] + later["concentration"]}

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        """Deposits have a scale of their own, so `by`, which concerns the scores, leaves them alone."""
        return part | {"unit": part["unit"] * factor, "concentration": part["concentration"] * factor**2}

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        unit, concentration = part["unit"], part["concentration"]
        sums, squares = (part["sums"] if "sums" in part else self._dense([part], unit)).T
        # In place, since each array may take hundreds of megabytes.
        errors = np.square(sums)
        errors *= -concentration
        errors += squares
        np.maximum(errors, ROUNDING * squares, out=errors)  # A smaller difference is only rounding.
        np.sqrt(errors, out=errors)
        errors *= unit / math.sqrt(1 - concentration)
        by_mesh = (np.split(row, self.ends[:-1]) for row in (sums * unit, errors))
        return {
            "meshes": [
                MeshResult(name=name, value=value.reshape(shape), error=error.reshape(shape), _freedom=reading.freedom)
                for name, shape, value, error in zip(self.names, self.shapes, *by_mesh, strict=True)
            ]
        }

    def same_as(self, other: Collector) -> bool:
        return self == other

    def _joined(self, parts: list[Part]) -> Part:
        unit = max(part["unit"] for part in parts)
        listed = sum(len(cells) for part in parts for cells, _ in part.get("lists", ()))
        if any("sums" in part for part in parts) or ENTRY_BYTES * listed > CELL_BYTES * self.ends[-1]:
            return {"unit": unit, "sums": self._dense(parts, unit)}
        lists = [pair for part in parts for pair in _lists(part, unit)]
        if listed < SHORT_LIST:
            lists = [tuple(map(np.concatenate, zip(*lists, strict=True)))]
        return {"unit": unit, "lists": lists}

    def _dense(self, parts: list[Part], unit: float) -> Array:
        """Return the sums of one or two parts, in a new array."""
        dense = [_sums(part, unit) for part in parts if "sums" in part]
        if len(dense) == 2:
            return dense[0] + dense[1]
        sums = dense[0].copy() if dense else np.zeros((self.ends[-1], 2))
        for part in parts:
            for cells, totals in _lists(part, unit):
                kernels.add_to_cells(cells, totals, sums)
        return sums


def _lists(part: Part, unit: float) -> list[tuple[Any, ...]]:
    ratio = part["unit"] / unit
    return [(cells, totals if ratio == 1 else totals * ratio) for cells, totals in part.get("lists", ())]


def _sums(part: Part, unit: float) -> Array:
    if (ratio := part["unit"] / unit) == 1:
        return part["sums"]
    sums = part["sums"] * ratio
    sums[:, 1] *= ratio
    return sums
