"""How often the 95% intervals of `means` and of `derive` hold the exact value."""

from __future__ import annotations

import argparse

import numpy as np
from measuring import show_header, show_row
from scipy import stats

import parallel_mc as pmc

DATA, NOISE = np.array([1.5, -2.0, 0.5]), 0.5
PRIORS = [stats.norm()] * len(DATA)
MEAN, VARIANCE = DATA / (1 + NOISE**2), NOISE**2 / (1 + NOISE**2)


def log_likelihood(x: np.ndarray) -> np.ndarray:
    return -1000 - np.square((x - DATA) / NOISE).sum(axis=1) / 2


def powers(x: np.ndarray) -> np.ndarray:
    """Return the likelihood times the first three powers of the second parameter."""
    return np.exp(log_likelihood(x) + 1000)[:, None] * x[:, 1:2] ** np.arange(3)


def holding(method: str, evals: int, seed: int) -> dict[str, bool]:
    """Return whether each interval holds, for one run with `means` and one of a vector of integrals."""
    options = {"method": method, "evals": evals, "seed": seed}
    means = pmc.integrate(log_likelihood, PRIORS, log=True, means=lambda x: {"x": x, "square": x**2}, **options).means
    integrals = pmc.integrate(powers, PRIORS, **options)
    found = {
        "positive mean": (means.derive(lambda v: v["x"][0]), MEAN[0]),
        "negative mean": (means.derive(lambda v: v["x"][1]), MEAN[1]),
        "variance from means": (means.derive(lambda v: v["square"][1] - v["x"][1] ** 2), VARIANCE),
        "ratio by derive": (integrals.derive(lambda v: v[1] / v[0]), MEAN[1]),
        "variance by derive": (integrals.derive(lambda v: v[2] / v[0] - (v[1] / v[0]) ** 2), VARIANCE),
    }
    return {name: each.interval()[0] <= exact <= each.interval()[1] for name, (each, exact) in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "vegas", "adaptive"])
    parser.add_argument("--evals", type=int, default=2**13)
    parser.add_argument("--seeds", type=int, default=200)
    flags = parser.parse_args()
    for method in flags.methods:
        runs = [holding(method, flags.evals, seed) for seed in range(flags.seeds)]
        if method == flags.methods[0]:
            show_header("method", *runs[0])
        show_row(method, *(f"{np.mean([run[name] for run in runs]):.1%}" for name in runs[0]))
