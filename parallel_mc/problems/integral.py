"""The problem `Integral`, with its histograms."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..checks import choice, switch
from ..errors import InputError
from ..outputs.histograms import Histograms
from ..points.streams import random_points, stream
from ..records import Array, Integers
from .base import Problem, call_on_points, point_by_point, require_callable
from .channels import as_channels
from .domain import Domain
from .integrand import Integrand

MAX_BINS = 100_000  # over all histograms, times the components
FINGERPRINT_POINTS = 16


class Histogram:
    """The integral split by the bins of `observable(x)`, which takes points as the integrand does.

    A bin holds its lower edge, and the last one its upper edge too.
    """

    def __init__(self, observable: Callable[[Array], Any], edges: Any) -> None:
        require_callable("a histogram's observable", observable)
        self.observable = observable
        try:
            self.edges = np.array(edges, dtype=float)
        except (TypeError, ValueError):
            self.edges = np.array([])
        if self.edges.ndim != 1 or len(self.edges) < 2 or not (self.edges[1:] > self.edges[:-1]).all():
            raise InputError(f"a histogram's edges must be two or more increasing numbers, not {edges!r:.80}")


class Integral(Problem):
    """The integral of `f` over `domain`.

    f: takes an (n, d) array of points and returns (n,) or (n, ...) values, real or complex.
    domain: a list of axes. Each is a pair of limits (finite, infinite, or functions of the (n, k) earlier
        coordinates), or a frozen scipy.stats distribution, which makes the integral an expectation.
    vectorized: False if `f` takes one point, of shape (d,). Limits and observables may then do so too.
    log: True if `f` returns the logarithm of the integrand; the result is then the integral's logarithm.
    channels: `Channel`s or frozen distributions that resemble parts of the integrand.
    peaks: points near which the integrand is large.
    histograms: `Histogram`s to fill in the same pass.
    nan: "raise", or "zero" to count values that are not finite as zero.
    """

    remedy = "show where the integrand is large with peaks= or channels=, or remove a singularity by substitution"

    def __init__(
        self,
        f: Callable[[Array], Any],
        domain: Any,
        vectorized: bool = True,
        log: bool = False,
        channels: Any = (),
        peaks: Any = (),
        histograms: Iterable[Histogram] | Histogram | None = (),
        nan: str = "raise",
    ) -> None:
        require_callable("the integrand", f)
        vectorized = switch("vectorized", vectorized)
        self.domain = Domain(domain, peaks, vectorized)
        allow_nan = choice("setting of nan", nan, ("raise", "zero")) == "zero" or not self.domain.sign
        self.integrand = Integrand(f, vectorized, switch("log", log), allow_nan, self.domain.weightless)
        self.channels = as_channels(channels, self.domain)
        listed = histograms if isinstance(histograms, Iterable) else () if histograms is None else (histograms,)
        self.histograms = tuple(listed)
        if not all(isinstance(histogram, Histogram) for histogram in self.histograms):
            raise InputError(f"histograms must be a list of Histogram(observable, edges), not {histograms!r:.80}")
        self.require_few_bins(components=1)
        if self.histograms:
            self.collectors = (Histograms(tuple(histogram.edges for histogram in self.histograms)),)

    def identity(self) -> dict[str, Any]:
        return {
            "domain": self.domain.describe(),
            "peaks": self.domain.peaks.T.tolist(),
            "channels": len(self.channels),
            "nan": "zero" if self.integrand.allow_nan else "raise",
        }

    def fingerprint(self) -> Array:
        """Shows the limits, the observables and the channels."""
        if not self.domain.sign:
            return np.zeros(0)
        u = random_points(stream(0), self.domain.dimensions, FINGERPRINT_POINTS)
        self.domain.place(x := u.copy())
        rows = [np.abs(x).sum(axis=0), *self.bins(x), *(channel.density(x) for channel in self.channels)]
        return np.concatenate(rows)

    def bins(self, x: Array) -> Integers:
        """(histograms, n): each point's bin, numbered through all histograms, or -1."""
        rows, first = [], 0
        for number, histogram in enumerate(self.histograms):
            observable, edges = histogram.observable, histogram.edges
            if not self.integrand.vectorized:
                observable = point_by_point(observable)
            values = call_on_points(f"the observable of histogram {number}", observable, x, self.integrand.allow_nan)
            at = first + np.searchsorted(edges[1:-1], values, side="right")
            rows.append(np.where((values >= edges[0]) & (values <= edges[-1]), at, -1))
            first += len(edges) - 1
        return np.array(rows)

    def require_few_bins(self, components: int) -> None:
        count = components * sum(len(histogram.edges) - 1 for histogram in self.histograms)
        if count > MAX_BINS:
            raise InputError(f"histograms may have {MAX_BINS:,} bins in all, counting each component, not {count:,}")
