"""The problem `Integral`, with its histograms."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..checks import choice, known_keywords, optional_name, switch, whole_number
from ..errors import InputError
from ..outputs.collector import Collector
from ..outputs.derived import MAX_COVARIANCE
from ..outputs.histograms import Histograms
from ..outputs.landmarks import Landmarks
from ..outputs.means import Means
from ..outputs.samples import PrioritySampling
from ..points.streams import random_points, stream
from ..records import Array, Integers
from .base import Form, Problem, call_on_points, point_by_point, require_callable
from .channels import as_channels
from .compiled import as_compiled
from .corners import corners_warnings
from .domain import Domain
from .integrand import Averaged, Integrand, WithArguments
from .named_axes import on_arrays

MAX_BINS = 100_000  # This counts the bins of all histograms, times the components.
FINGERPRINT_POINTS = 16


class Histogram:
    """The integral split by the bins of `observable(x)`, which takes points as the integrand does.

    A bin holds its lower edge, and the last one its upper edge too. `name` goes into the result, file and report.
    """

    def __init__(self, observable: Callable[[Array], Any], edges: Any, name: str = "") -> None:
        require_callable("a histogram's observable", observable)
        self.observable, self.name = observable, optional_name("a histogram", name)
        try:
            self.edges = np.array(edges, dtype=float)
        except (TypeError, ValueError):
            self.edges = np.array([])
        if self.edges.ndim != 1 or len(self.edges) < 2 or not (self.edges[1:] > self.edges[:-1]).all():
            raise InputError(f"a histogram's edges must be two or more increasing numbers, not {edges!r:.80}")


class Integral(Problem):
    """The integral of `f` over `domain`.

    f: takes an (n, d) array of points and returns (n,) or (n, ...) values, real or complex, or a dict of such by name.
        It may be compiled: a ctypes function, a numba cfunc or a scipy.LowLevelCallable.
    domain: a list of axes. Each is a pair of limits (finite, infinite, or functions of the (n, k) earlier
        coordinates), a `Periodic`, or a frozen scipy.stats distribution, which makes the integral an expectation.
        A dict names the axes. The functions of points then get a dict of (n,) arrays, and peaks may be dicts.
    vectorized: False if `f` takes one point, of shape (d,). Limits and observables may then do so too.
    log: True if `f` returns the logarithm of the integrand; the result is then the integral's logarithm.
    channels: `Channel`s or frozen distributions that resemble parts of the integrand.
    peaks: points near which the integrand is large.
    histograms: `Histogram`s to fill in the same pass.
    nan: "raise", or "zero" to count values that are not finite as zero.
    args: further arguments of `f`, which is called as f(x, *args).
    means: a function g of the points, with values like those of `f`. `result.means` then has the integral of f g over
        that of f, by the first component of f. With `log=True`, g still returns plain values.
    """

    remedy = "show where the integrand is large with peaks= or channels=, or remove a singularity by substitution"

    @known_keywords
    def __init__(
        self,
        f: Any,
        domain: Any,
        vectorized: bool = True,
        log: bool = False,
        channels: Any = (),
        peaks: Any = (),
        histograms: Iterable[Histogram] | Histogram | None = (),
        nan: str = "raise",
        args: Any = (),
        means: Callable[[Any], Any] | None = None,
    ) -> None:
        self.vectorized = switch("vectorized", vectorized)
        self.warnings = corners_warnings(domain)
        self.domain = Domain(domain, peaks, self.vectorized)
        self.args = args = args if isinstance(args, tuple) else (args,)
        compiled = as_compiled(f, args, self.domain.dimensions)
        require_callable("the integrand", compiled or f)
        function = compiled or on_arrays(WithArguments(f, args) if args else f, self.domain.names)
        allow_nan = choice("setting of nan", nan, ("raise", "zero")) == "zero" or not self.domain.sign
        takes_batches = self.vectorized or compiled is not None
        self.integrand = Integrand(function, takes_batches, switch("log", log), allow_nan, self.domain.weightless)
        self.averaged: Averaged | None = None
        if means is not None:
            require_callable("means", means)
            g = on_arrays(means, self.domain.names)
            self.averaged = Averaged(g, self.vectorized, log=False, allow_nan=True, weightless=self.domain.weightless)
        self.channels = as_channels(channels, self.domain)
        listed = histograms if isinstance(histograms, Iterable) else () if histograms is None else (histograms,)
        self.histograms = tuple(listed)
        if not all(isinstance(histogram, Histogram) for histogram in self.histograms):
            raise InputError(f"histograms must be a list of Histogram(observable, edges), not {histograms!r:.80}")
        self._require_few_bins(components=1)
        if self.histograms:
            edges, names = zip(*((histogram.edges, histogram.name) for histogram in self.histograms), strict=True)
            self.collectors = (Histograms(edges, names),)

    def with_seams(self, seams: Array) -> Integral:
        """Return the same integral, with its periodic axes cut at other places. See `Domain.with_seams`."""
        moved = copy.copy(self)
        moved.domain = self.domain.with_seams(seams)
        return moved

    def identity(self) -> dict[str, Any]:
        return {
            "domain": self.domain.describe(),
            "peaks": self.domain.peaks.T.tolist(),
            "channels": len(self.channels),
            "nan": "zero" if self.integrand.allow_nan else "raise",
        }

    def details(self) -> dict[str, Any]:
        names = [guarded.channel.name for guarded in self.channels]
        return {"channel_names": names} if any(names) else {}

    def fingerprint(self) -> Array:
        """Return values that show the limits, the observables, the channels and the function of the means."""
        if not self.domain.sign:
            return np.zeros(0)
        x = self.fixed_points(FINGERPRINT_POINTS)
        rows = [np.abs(x).sum(axis=0), *self.bins(x), *(channel.density(x) for channel in self.channels)]
        if self.averaged:
            rows.append(self.averaged.form(x)[1].ravel())
        return np.concatenate(rows)

    def values_at(self, x: Array, form: Form) -> Array:
        """Return the (components, n) values of the integrand at (d, n) points, which are left as they are."""
        return self.integrand(x.copy(), form, lambda: x)

    def fixed_points(self, count: int) -> Array:
        """Return (d, count) points of the domain that are the same for every seed."""
        self.domain.place(x := random_points(stream(0), self.domain.dimensions, count))
        return x

    def bins(self, x: Array) -> Integers:
        """Return each point's bin in each histogram, as (histograms, n).

        Bins are numbered through all, and -1 is none.
        """
        rows, first = [], 0
        for number, histogram in enumerate(self.histograms):
            observable, edges = on_arrays(histogram.observable, self.domain.names), histogram.edges
            if not self.vectorized:
                observable = point_by_point(observable)
            values = call_on_points(f"the observable of histogram {number}", observable, x, self.integrand.allow_nan)
            at = first + np.searchsorted(edges[1:-1], values, side="right")
            rows.append(np.where((values >= edges[0]) & (values <= edges[-1]), at, -1))
            first += len(edges) - 1
        return np.array(rows)

    def collectors_for(self, form: Form, x: Array) -> tuple[Collector, ...]:
        """Return the collectors for values of this form, or refuse it. The means are tried at the (d, n) points."""
        self._require_few_bins(form.components)
        collectors = self.collectors
        if self.averaged:
            of_means = self.averaged.form(x)[0]
            if of_means.components > MAX_COVARIANCE:
                raise InputError(f"means may have {MAX_COVARIANCE} real components, not {of_means.components:,}")
            collectors = (*collectors, Means(of_means))
        first_is_complex = form.entries[0][2] if form.entries else form.is_complex
        for each in collectors:
            if first_is_complex and isinstance(each, PrioritySampling | Means):
                raise InputError(
                    f"{each.name} follow the first component of the integrand, which must be real, not complex: "
                    'return a dict such as {"size": abs(value), "value": value}'
                )
        return collectors

    def _require_few_bins(self, components: int) -> None:
        count = components * sum(len(histogram.edges) - 1 for histogram in self.histograms)
        if count > MAX_BINS:
            raise InputError(f"histograms may have {MAX_BINS:,} bins in all, counting each component, not {count:,}")


def with_samples(problem: Problem, samples: Any) -> Problem:
    """Return a copy of the problem that keeps so many samples, or the problem itself for None."""
    if samples is None:
        return problem
    if not isinstance(problem, Integral):
        raise InputError(f"samples are points of an Integral, and a {type(problem).__name__} has none")
    size, dimensions = whole_number("samples", samples), problem.domain.dimensions
    if size > (most := PrioritySampling.most(dimensions)):
        raise InputError(f"in {dimensions} dimensions the limit on samples is {most:,}, not {size:,}")
    return _with_collector(problem, PrioritySampling(size, problem.integrand.log))


def with_landmarks(problem: Problem) -> Problem:
    """Return a copy of an integral that keeps points by which it can be known later, and any other problem as it is."""
    return _with_collector(problem, Landmarks(problem.integrand.log)) if isinstance(problem, Integral) else problem


def _with_collector(problem: Integral, collector: Collector) -> Integral:
    collecting = copy.copy(problem)
    collecting.collectors = (*problem.collectors, collector)
    return collecting
