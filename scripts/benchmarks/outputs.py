"""Samples and merges: whether their moments and intervals are honest, their effective size, and their cost."""

from __future__ import annotations

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from measuring import show_header, show_row
from scipy import stats

import parallel_mc as pmc
from parallel_mc.examples import dalitz

Array = np.ndarray
WIDTH = 0.02
MOMENTS = {  # the problem, and the integrals of f x0 and f x0^2 over that of |f|
    "peaked": (
        pmc.Integral(lambda x: stats.norm.pdf(x, 0.3, WIDTH).prod(axis=1), [(0, 1)] * 3),
        [0.3, 0.3**2 + WIDTH**2],
    ),
    "signed": (
        pmc.Integral(lambda x: 2 * x[:, 1] * np.sin(2 * np.pi * x[:, 0]), [(0, 1)] * 2),
        [-1 / 4] * 2,
    ),
    "logarithmic": (
        pmc.Integral(lambda x: 900 - 2 * ((x - 1) ** 2).sum(axis=1), [stats.norm()] * 2, log=True),
        [0.8, 0.84],
    ),
}


def moments(seeds: int) -> None:
    """Weighted moments against exact ones, in the errors that independent samples of that effective size have."""
    show_header("integrand", "method", "effective size of 1,000", "mean miss", "rms miss", "within 1.96")
    for name, (problem, exact) in MOMENTS.items():
        for method in ("auto", "adaptive"):
            misses, sizes = [], []
            for seed in range(seeds):
                samples = pmc.solve(problem, method, evals=2**16, samples=1000, seed=seed).samples
                sizes.append(samples.effective_size)
                shares = np.abs(samples.weights) / np.abs(samples.weights).sum()
                values = np.sign(samples.weights) * samples.x[:, 0] ** [[1], [2]]
                means = values @ shares
                errors = np.sqrt((values - means[:, None]) ** 2 @ shares / samples.effective_size)
                misses.append((means - exact) / errors)
            misses = np.array(misses)
            rms, held = np.sqrt(np.mean(misses**2)), np.mean(np.abs(misses) < 1.96)
            show_row(name, method, f"{np.mean(sizes):.0f}", f"{misses.mean():+.2f}", f"{rms:.2f}", f"{held:.1%}")


def size(seeds: int) -> None:
    """The effective size of 10,000 samples from 2^20 evaluations."""
    from field import FIELD

    funnel = FIELD["funnel_10"]
    show_header("integral", "least effective size", "median")
    for name, problem in {
        "funnel_10": pmc.Integral(funnel.f, funnel.domain, log=funnel.log),
        "dalitz": dalitz.problem(),
    }.items():
        sizes = [
            pmc.solve(problem, evals=2**20, samples=10_000, seed=seed).samples.effective_size for seed in range(seeds)
        ]
        show_row(name, f"{min(sizes):,.0f}", f"{np.median(sizes):,.0f}")


def cost(repeats: int) -> None:
    """The time that 10^5 samples add to 2^24 evaluations of a cheap integrand, and the peak memory as those grow."""

    def solve(method: str, dimensions: int, evals: int, samples: int | None) -> float:
        begun = time.process_time()
        domain = [(0, 1)] * dimensions
        pmc.integrate(
            lambda x: np.exp(-(x * x).sum(axis=1)), domain, method=method, evals=evals, samples=samples, seed=1
        )
        return time.process_time() - begun

    def peak(*arguments: Any) -> str:
        tracemalloc.start()
        solve(*arguments)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return f"{megabytes:.0f}"

    show_header("method", "dimensions", "seconds without", "added", "MB at 2^22", "MB at 2^25")
    for method in ("auto", "crude"):
        for dimensions in (2, 4, 8):
            laps = [[solve(method, dimensions, 2**24, samples) for samples in (None, 10**5)] for _ in range(repeats)]
            without, with_samples = np.min(laps, axis=0)
            peaks = [peak(method, dimensions, evals, 10**5) for evals in (2**22, 2**25)]
            show_row(method, dimensions, f"{without:.2f}", f"{with_samples / without - 1:.0%}", *peaks)


def merges(count: int) -> None:
    """95% intervals from merges of 8 runs of unequal size, by several methods."""
    edges, law = np.array([0, 0.25, 0.3, 0.4, 1]), stats.norm(0.3, 0.1)
    bins = np.diff(law.cdf(edges)) * np.diff(law.cdf([0, 1]))
    histogram = pmc.Histogram(lambda x: x[:, 0], edges)
    integral = pmc.Integral(
        lambda x: np.exp(-50 * ((x - 0.3) ** 2).sum(axis=1)) * 50 / math.pi, [(0, 1)] * 2, histograms=[histogram]
    )
    walk = pmc.RandomWalk(
        lambda rng, n: rng.random(n), lambda rng, x: (rng.random(len(x)), 1.1 * (rng.random(len(x)) < 0.5)), lambda x: x
    )
    held: dict[str, list[bool]] = {"integrals": [], "bins": [], "walks": []}
    alarms = 0
    for number in range(count):
        integrals, walks = (
            pmc.merge(
                pmc.solve(problem, methods[at % len(methods)], evals=1000 * (1 + at), seed=8 * number + at)
                for at in range(8)
            )
            for problem, methods in (
                (integral, ["auto"] if number % 2 else ["vegas", "adaptive", "auto"]),
                (walk, ["weighted"]),
            )
        )
        for kind, found, exact in (
            ("integrals", integrals, bins.sum()),
            ("bins", integrals.histograms[0], bins),
            ("walks", walks, 0.5 / 0.45),
        ):
            low, high = found.interval()
            held[kind] += np.ravel((low <= exact) & (exact <= high)).tolist()
        alarms += sum("the runs disagree" in warning for warning in integrals.warnings + walks.warnings)
    show_header("what", "intervals", "hold")
    held["all"] = [flag for flags in held.values() for flag in flags]
    for kind, flags in held.items():
        show_row(kind, len(flags), f"{np.mean(flags):.1%}")
    print(f"\n{alarms} of {2 * count} merges said that their runs disagree")


PARTS: dict[str, tuple[Callable[[int], None], int]] = {
    "moments": (moments, 100),
    "size": (size, 3),
    "cost": (cost, 5),
    "merges": (merges, 200),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--seeds", type=int, help="or repeats, for the cost")
    flags = parser.parse_args()
    measure, seeds = PARTS[flags.part]
    measure(flags.seeds or seeds)
