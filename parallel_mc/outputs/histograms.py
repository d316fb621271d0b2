"""Histograms: the integral, split by the bins of observables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..points.pairs import HIDDEN, beside_hidden_edges
from ..records import Array, Integers
from ..scale import ROUNDING, shifted
from .collector import Collector, Observed, Part, Reading, Terms
from .plottable import HistogramResult

ENTRIES_AT_ONCE = 2**16  # A block's histograms are filled in groups of about so many entries, which stay in the cache.


@dataclass(frozen=True)
class Histograms(Collector, kind="histograms"):
    """A part has "sums" (replicates, bins, k) and "spreads" (bins, k), with the bins of all histograms in a row.

    With independent points, a spread is the variance of the sum. Each block counts as a stratum of its own, so that
    variances simply add, and no part has to hold a number for each pair of a stratum and a bin.
    With Sobol points, a spread is the sum of squares, and the error comes from the replicates.
    """

    edges: tuple[Array, ...]
    names: tuple[str, ...] = ()

    name = "histograms"

    @cached_property
    def _starts(self) -> list[int]:
        """The place in the row at which each histogram starts, and then the number of all bins."""
        return np.cumsum([0, *(len(edges) - 1 for edges in self.edges)]).tolist()

    @property
    def bins(self) -> int:
        return self._starts[-1]

    def observed_rows(self, dimensions: int) -> int:
        return len(self.edges)

    def observe(self, problem: Observed, x: Array) -> Array:
        return problem.bins(x)

    def block(self, terms: Terms) -> Part:
        components = len(terms.values)
        sums, spreads = np.empty((terms.points.replicates, self.bins, components)), np.empty((self.bins, components))
        slots, group = terms.slots, max(ENTRIES_AT_ONCE // terms.values.size, 1)
        for first in range(0, len(self.edges), group):
            bins = terms.observed[first : first + group].astype(np.int64, copy=False)
            start, stop = self._starts[first], self._starts[first + len(bins)]
            sums[:, start:stop], spreads[start:stop] = _filled(terms, slots, bins, start, stop - start)
        return {"sums": sums, "spreads": spreads}

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        return {"sums": shifted(part["sums"] * factor, by), "spreads": shifted(part["spreads"] * factor**2, by, 2)}

    def pooled(self, part: Part, reading: Reading) -> Part:
        sums, spreads = part["sums"], part["spreads"]
        values = sums.sum(axis=0)
        if len(sums) == 1:
            variances = np.maximum(spreads, (ROUNDING * values) ** 2)
        else:
            # By chance, all replicates may put equally many points in a bin. One term more or less allows for that.
            one_term = np.divide(spreads, np.abs(values), out=np.zeros_like(values), where=values != 0)
            variances = len(sums) * sums.var(axis=0, ddof=1) + np.minimum(one_term**2, reading.mean_square)
        return {"sums": values[None], "spreads": variances}

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        pooled, results = self.pooled(part, reading), []
        for number, (edges, name) in enumerate(zip(self.edges, self.names or [""] * len(self.edges), strict=True)):
            bins = slice(*self._starts[number : number + 2])
            value, error = reading.in_user_units(pooled["sums"][0, bins], pooled["spreads"][bins])
            results.append(HistogramResult(edges=edges, name=name, value=value, error=error, _freedom=reading.freedom))
        return {"histograms": results}

    def combined(self, other: Any) -> Histograms:
        return self if any(self.names) else other

    def same_as(self, other: Collector) -> bool:
        """Compare the edges alone, since names may differ."""
        return isinstance(other, Histograms) and Collector.same_as(replace(self, names=other.names), other)


def _filled(terms: Terms, slots: Integers, bins: Integers, start: int, total: int) -> tuple[Array, Array]:
    """Return the sums and spreads of `total` bins from `start` on, given the samples' (histograms, n) bins."""
    inside, replicates = bins >= 0, terms.points.replicates
    sample, bin_ = np.nonzero(inside)[1], bins[inside] - start
    y = terms.values[:, sample]
    sums = _add_up((slots % replicates * total)[sample] + bin_, y, replicates * total)
    if terms.points.independent:
        spreads = _variances(terms.points.strata(slots), sample, bin_, y, total)
    else:
        spreads = _add_up(bin_, y * y, total)
    if terms.in_a_row:
        spreads += _add_up(bin_, (HIDDEN * y * beside_hidden_edges(bins)[inside]) ** 2, total)
    return sums.T.reshape(replicates, total, -1), spreads.T


def _add_up(index: Integers, terms: Array, length: int) -> Array:
    return np.array([np.bincount(index, row, length) for row in terms], float)


def _variances(stratum: Integers, sample: Integers, bin_: Integers, y: Array, total: int) -> Array:
    """Return the (k, total) variances of the bins' sums.

    Entry i is the term y[:, i] of sample[i], which lies in bin_[i]. The samples of a stratum that lie in other bins
    count as zeros.
    """
    stratum = stratum - stratum.min()
    groups, group, inside = _distinct(stratum[sample] * total + bin_)
    size = np.bincount(stratum)[groups // total]
    means = _add_up(group, y, len(groups)) / size
    spreads = _add_up(group, (y - means[:, group]) ** 2, len(groups)) + (size - inside) * means**2
    # The square of a lone sample is an upper bound on its variance.
    variances = np.where(size > 1, spreads * size / np.maximum(size - 1, 1), means**2)
    return _add_up(groups % total, variances, total)


def _distinct(keys: Integers) -> tuple[Integers, Integers, Integers]:
    """Return the distinct keys, each key's place among them, and their counts. Counting is quicker than sorting."""
    if keys.max(initial=0) > len(keys):
        return np.unique(keys, return_inverse=True, return_counts=True)
    counts = np.bincount(keys)
    distinct = np.flatnonzero(counts)
    return distinct, (np.cumsum(counts > 0) - 1)[keys], counts[distinct]
