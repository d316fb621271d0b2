"""Histograms: the integral, split by the bins of observables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..points.pairs import HIDDEN, beside_hidden_edges
from ..records import Array, Integers
from ..scale import ROUNDING, shifted
from .collector import Collector, Part, Reading, Terms
from .plottable import HistogramResult


@dataclass(frozen=True)
class Histograms(Collector, kind="histograms"):
    """A part has "sums" (replicates, bins, k) and "spreads" (bins, k), with the bins of all histograms in a row.

    With independent points a spread is the variance of the sum. Each block is a stratum of its own for this purpose,
    so that variances simply add, and no part has to hold slots times bins numbers. Otherwise it is the sum of squares.
    """

    edges: tuple[Array, ...]
    names: tuple[str, ...] = ()

    name = "histograms"

    @property
    def bins(self) -> int:
        return sum(len(edges) - 1 for edges in self.edges)

    def observed_rows(self, dimensions: int) -> int:
        return len(self.edges)

    def observe(self, problem: Any, x: Array) -> Array:
        return problem.bins(x)

    def block(self, terms: Terms) -> Part:
        bins, total, replicates = terms.observed.astype(np.int64, copy=False), self.bins, terms.points.replicates
        sample = np.nonzero(bins >= 0)[1]
        bin_, y = bins[bins >= 0], terms.values[:, sample]
        sums = _add_up(terms.slots[sample] % replicates * total + bin_, y, replicates * total)
        if terms.points.independent:
            spreads = _variances(terms.points.strata(terms.slots), sample, bin_, y, total)
        else:
            spreads = _add_up(bin_, y * y, total)
        if terms.in_a_row:
            spreads += _add_up(bin_, (HIDDEN * y * beside_hidden_edges(bins)[bins >= 0]) ** 2, total)
        return {"sums": sums.T.reshape(replicates, total, -1), "spreads": spreads.T}

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        return {"sums": shifted(part["sums"] * factor, by), "spreads": shifted(part["spreads"] * factor**2, by, 2)}

    def pooled(self, part: Part, reading: Reading) -> Part:
        sums, spreads = part["sums"], part["spreads"]
        values = sums.sum(axis=0)
        if len(sums) == 1:
            variances = np.maximum(spreads, (ROUNDING * values) ** 2)
        else:  # all replicates may put equally many points in a bin, by chance; one term more or less allows for that
            one_term = np.divide(spreads, np.abs(values), out=np.zeros_like(values), where=values != 0)
            variances = len(sums) * sums.var(axis=0, ddof=1) + np.minimum(one_term**2, reading.mean_square)
        return {"sums": values[None], "spreads": variances}

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        pooled, results, first = self.pooled(part, reading), [], 0
        for edges, name in zip(self.edges, self.names or [""] * len(self.edges), strict=True):
            bins = slice(first, first + len(edges) - 1)
            first = bins.stop
            value, error = reading.in_user_units(pooled["sums"][0, bins], pooled["spreads"][bins])
            results.append(HistogramResult(edges=edges, name=name, value=value, error=error, _freedom=reading.freedom))
        return {"histograms": results}

    def combined(self, other: Any) -> Histograms:
        return self if any(self.names) else other

    def same_as(self, other: Collector) -> bool:
        """Names may differ."""
        return isinstance(other, Histograms) and Collector.same_as(replace(self, names=other.names), other)


def _add_up(index: Integers, terms: Array, length: int) -> Array:
    return np.array([np.bincount(index, row, length) for row in terms], float)


def _variances(stratum: Integers, sample: Integers, bin_: Integers, y: Array, total: int) -> Array:
    """The (k, total) variances of the bins' sums. Entry i is the term y[:, i] of sample[i], which lies in bin_[i]."""
    groups, group, inside = np.unique(stratum[sample] * total + bin_, return_inverse=True, return_counts=True)
    size = np.bincount(stratum)[groups // total]
    means = _add_up(group, y, len(groups)) / size
    spreads = _add_up(group, (y - means[:, group]) ** 2, len(groups)) + (size - inside) * means**2
    variances = np.where(size > 1, spreads * size / np.maximum(size - 1, 1), means**2)  # a lone sample: an upper bound
    return _add_up(groups % total, variances, total)
