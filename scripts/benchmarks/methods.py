"""What each classic method gains where its theory applies: variances, orders of convergence, and peaks."""

from __future__ import annotations

import argparse
from typing import Any

import integrals
import numpy as np
from cases import Case
from measuring import ratio, show_header, show_row, solve, true_error
from scipy import stats

import parallel_mc as pmc


def error_of(case: Case, seeds: int, **options: Any) -> float:
    return true_error((solve(case, seed, **options).value for seed in range(seeds)), case.exact)


def variance_of(case: Case, seeds: int, **options: Any) -> float:
    return float(np.mean([solve(case, seed, **options).error ** 2 for seed in range(seeds)]))


def strata(seeds: int) -> None:
    case = Case("lorentzian", "smooth", lambda x: 1 / (1 + x[:, 0] ** 2), [(0.0, 5.0)], float(np.arctan(5)))
    show_header("1/(1 + x^2) on [0, 5], 10,000 points", "Variance", "Exact", "Off by")
    for title, method, exact in (
        ("crude", pmc.Crude(), 2.0280415e-4),
        ("strata [0, 1] and [1, 5], equal", pmc.Stratified([[0, 1, 5]], "equal"), 4.81445e-5),
        ("the same, optimal", pmc.Stratified([[0, 1, 5]], "optimal"), 3.8978e-5),
    ):
        variance = variance_of(case, seeds, method=method, evals=10_000)
        show_row(title, f"{variance:.4e}", f"{exact:.4e}", f"{variance / exact - 1:+.1%}")


def channels() -> None:
    evals = 2**20
    show_header("One sample", "Measured", "Exact")
    exponential = Case("exponential", "smooth", lambda x: np.exp(x[:, 0]), [(0.0, 1.0)], np.e - 1)
    line = pmc.Channel(
        lambda u: (np.sqrt(1 + 2 * 1.718 * 1.859 * u) - 1) / 1.718, lambda x: (1 + 1.718 * x[:, 0]) / 1.859
    )
    for title, options, exact in (
        ("deviation of e^x, crude", {"method": "crude"}, 0.4919711),
        ("the same under a linear density", {"method": pmc.Importance(defensive=0), "channels": [line]}, 0.0651160),
    ):
        show_row(title, f"{np.sqrt(evals * variance_of(exponential, 1, evals=evals, **options)):.5f}", exact)
    wide, narrow = stats.norm(2, 1), stats.norm(2.5, 0.3)
    two = Case("two", "peaked", lambda x: (0.35 * wide.pdf(x) + 0.65 * narrow.pdf(x))[:, 0], [(-np.inf, np.inf)], 1)
    for title, optimize, known in (("equal", False, 0.0215374), ("optimised", True, 0)):
        method = pmc.MultiChannel(defensive=0, control_variates=False, optimize=optimize)
        result = solve(two, 0, method=method, channels=[wide, narrow], evals=evals)
        weights = np.round(result.details["weights"], 4).tolist()
        show_row(f"variance of two Gaussians, {title} weights {weights}", f"{evals * result.error**2:.4g}", known)


def orders(seeds: int) -> None:
    show_header("Dimensions", "Slope of `separation`'s error", "Theory")
    budgets = 2 ** np.arange(10, 19)
    for d in (1, 2, 3):
        case = integrals.product_peak(d, d)
        errors = [error_of(case, seeds, method="separation", evals=int(evals)) for evals in budgets]
        show_row(d, f"{np.polyfit(np.log(budgets), np.log(errors), 1)[0]:.2f}", f"{-1 / 2 - 1 / d:.2f}")
    peak, cells = integrals.peaks("peak", np.array([[0.3]]), 0.02), 2**15
    grids = (np.arange(cells).repeat(2) + np.random.default_rng(0).random((seeds, 2 * cells))) / cells
    equal = true_error((peak.f(x[:, None]).mean() for x in grids), peak.exact)
    share = error_of(peak, seeds, method="separation", evals=2 * cells) / equal
    print(f"\nOn a Gaussian of width 0.02 at 2^16 evaluations, separation has {share:.2f} of an equal grid's error.")


def known_peak(seeds: int) -> None:
    centre = np.array([0.3, 0.6, 0.45])
    peak = integrals.peaks("peak", centre[None], 0.02)
    guess = stats.norm(centre + 0.01, 0.03)  # half a width off, and half again as wide
    channel = pmc.Channel(guess.ppf, lambda x: guess.pdf(x).prod(axis=1))
    show_header("Gaussian of width 0.02 in 3 dimensions, 2^20 evaluations", "True error", "Gain over `crude`")
    errors = {}
    for method in ("crude", "importance", "separation", "adaptive", "auto"):
        options = {"channels": [channel]} if method == "importance" else {}
        errors[method] = error_of(peak, seeds, method=method, evals=2**20, **options)
        show_row(f"`{method}`", f"{errors[method]:.1e}", ratio(errors["crude"] / errors[method]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=32)
    seeds = parser.parse_args().seeds
    strata(seeds)
    channels()
    orders(seeds)
    known_peak(seeds)


if __name__ == "__main__":
    main()
