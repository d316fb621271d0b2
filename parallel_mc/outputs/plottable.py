"""A histogram's result, in the form that hist, mplhep and other users of the UHI protocol take."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..records import Array
from .measured import Measured, in_a_row


class Traits(NamedTuple):
    circular: bool = False
    discrete: bool = False


@dataclass(frozen=True)
class BinAxis:
    """A sequence of (lower, upper) edges."""

    edges: tuple[float, ...]
    name: str
    traits: Traits = field(default_factory=Traits)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, index: int) -> tuple[float, float]:
        at = range(len(self))[index]
        return self.edges[at], self.edges[at + 1]

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return pairwise(self.edges)


@dataclass(frozen=True, eq=False, kw_only=True)
class HistogramResult(Measured):
    """The integral in each bin between `edges`; `value` and `error` have the bins on their first axis.

    The protocol's methods show the first real component.
    """

    edges: Array
    name: str = ""

    kind = "COUNT"

    @property
    def axes(self) -> tuple[BinAxis]:
        return (BinAxis(tuple(self.edges.tolist()), self.name),)

    def values(self) -> Array:
        return in_a_row(self.value, 1)[:, 0].real

    def variances(self) -> Array:
        return in_a_row(self.error, 1)[:, 0].real ** 2

    def counts(self) -> Array:
        """Return the numbers of unweighted events that would have the same relative errors."""
        variances = self.variances()
        return np.divide(self.values() ** 2, variances, out=np.zeros(len(variances)), where=variances > 0)

    def _to_uhi_(self) -> dict[str, Any]:
        """Return what `hist.Hist(histogram)` reads. An axis gets a label, since hist's names must be identifiers."""
        flags = {"underflow": False, "overflow": False, "circular": False}
        return {
            "uhi_schema": 1,
            "axes": [{"type": "variable", "edges": self.edges, **flags, "metadata": {"label": self.name}}],
            "storage": {"type": "weighted", "values": self.values(), "variances": self.variances()},
            "metadata": {"name": self.name},
        }
