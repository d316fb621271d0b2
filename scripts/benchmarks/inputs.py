"""How far histograms and covariances can be trusted, and what size costs.

python scripts/benchmarks inputs histograms   # how often the bins' 95% intervals hold the exact values
python scripts/benchmarks inputs covariance   # the error of a ratio of correlated components, beside its spread
python scripts/benchmarks inputs growth       # time and memory for ten times the dimensions or components
"""

from __future__ import annotations

import argparse
import os
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from cases import Array
from scipy import stats

import parallel_mc as pmc

METHODS = ["auto", "crude", "stratified", "separation", "adaptive", "importance", "multichannel", "vegas", "mixture"]
PEAK = stats.norm(0.4, 0.1)  # on each of three axes
HINT = stats.norm(0.42, 0.13)  # a channel that roughly knows it


def peak(x: Array) -> Array:
    return np.exp(-(((x - 0.4) / 0.1) ** 2).sum(axis=1) / 2) / (0.1 * np.sqrt(2 * np.pi)) ** 3


def integrate(method: str, f: Callable[[Array], Any], domain: Any, channel: Any, **keywords: Any) -> pmc.Result:
    channels = [channel] if method in ("importance", "multichannel") else []
    return pmc.integrate(f, domain, method=method, channels=channels, **keywords)


def histograms(options: argparse.Namespace) -> None:
    """Of a coordinate and of the squared radius, for a normal peak that lies in the box to 8 widths."""
    along, outward = np.array([-np.inf, *np.linspace(0.1, 0.7, 25), np.inf]), np.array([*range(17), np.inf])
    asked = [
        pmc.Histogram(lambda x: x[:, 0], along),
        pmc.Histogram(lambda x: (((x - 0.4) / 0.1) ** 2).sum(axis=1), outward),
    ]
    exact = np.concatenate([np.diff(PEAK.cdf(along)), np.diff(stats.chi2(3).cdf(outward))])
    print(f"{len(exact)} bins, {options.seeds} seeds, {options.evals} evaluations")
    print("method        held by 95% interval  worst bin  |sum of bins / value - 1|")
    for method in options.methods or ["auto", "adaptive", "multichannel"]:
        held, gap = np.zeros(len(exact)), 0.0
        for seed in range(options.seeds):
            result = integrate(method, peak, [(-0.4, 1.2)] * 3, HINT, histograms=asked, evals=options.evals, seed=seed)
            low, high = np.hstack([histogram.interval() for histogram in result.histograms])
            held += ((low <= exact) & (exact <= high)) / options.seeds
            gap = max(gap, *(abs(histogram.value.sum() / result.value - 1) for histogram in result.histograms))
        print(f"{method:14}{held.mean():20.1%}{held.min():11.0%}{gap:27.1e}", flush=True)


def covariance(options: argparse.Namespace) -> None:
    """A posterior mean: the integral of x times a peak, over that of the peak."""

    def moments(x: Array) -> Array:
        return peak(x)[:, None] * (1 + x[:, :1] * [0, 1])

    print(f"{options.seeds} seeds, {options.evals} evaluations")
    print("method        correlation  quoted error / spread  the same, ignoring the correlation")
    for method in options.methods or METHODS:
        rows = []
        for seed in range(options.seeds):
            result = integrate(method, moments, [(0, 1)] * 3, HINT, evals=options.evals, seed=seed)
            ratio, matrix = result.value[1] / result.value[0], result.covariance
            slope = np.array([-ratio, 1]) / result.value[0]
            rows.append((ratio, slope @ matrix @ slope, slope**2 @ result.error**2, matrix[0, 1] / result.error.prod()))
        ratios, variances, blind, correlations = np.array(rows).T
        quoted, naive = np.sqrt([variances.mean(), blind.mean()]) / ratios.std(ddof=1)
        print(f"{method:14}{correlations.mean():11.3f}{quoted:23.2f}{naive:36.1f}", flush=True)


def cost(solve: Callable[[], Any]) -> Array:
    """The least processor seconds of two runs, and the peak megabytes allocated in a third."""
    seconds = []
    for _ in range(2):
        begun = time.process_time()
        solve()
        seconds.append(time.process_time() - begun)
    tracemalloc.start()
    solve()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak_bytes / 1e6])


def growth(options: argparse.Namespace) -> None:
    """The mean of d coordinates, and cos(k x) for k up to the number of components. Linear growth is 10 times."""
    flat = pmc.Channel(lambda u: u, lambda x: np.ones(len(x)))

    def in_dimensions(method: str, count: int) -> Array:
        domain = [(0, 1)] * count
        return cost(lambda: integrate(method, lambda x: x.mean(axis=1), domain, flat, evals=options.evals, seed=1))

    def in_components(method: str, count: int) -> Array:
        k = np.arange(1, count + 1)
        return cost(lambda: integrate(method, lambda x: np.cos(k * x), (0, 1), flat, evals=options.evals // 64, seed=1))

    print("method        from        to  what        seconds at most  times  megabytes at most  times")
    for what, measure, small in (("dimensions", in_dimensions, 100), ("components", in_components, 5000)):
        for method in options.methods or METHODS:
            before, after = measure(method, small), measure(method, 10 * small)
            times = after / before
            print(
                f"{method:14}{small:4}{10 * small:10}  {what:12}{after[0]:15.2f}{times[0]:7.1f}{after[1]:19.0f}"
                f"{times[1]:7.1f}",
                flush=True,
            )


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (histograms, covariance, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--methods", nargs="+", choices=METHODS)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--evals", type=int, default=2**16)
    arguments = parser.parse_args()
    benchmarks[arguments.benchmark](arguments)
