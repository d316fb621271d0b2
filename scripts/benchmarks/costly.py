"""What stating a `cost` gains: the calls that an evidence takes, and the error of an integral for its calls.

posteriors: calls for rtol=0.05 and 1,000 samples, and whether the answers and the samples' moments are right.
integrals: the quoted error without a cost over that with one, on the practice suite.
nautilus: its calls for an effective size of 1,000, with its default of 2,000 live points.

No call sleeps, since the result follows the stated cost alone.
"""

from __future__ import annotations

import argparse
import math
import re
import time
from collections.abc import Iterable

import numpy as np
from cases import Array, Case
from measuring import geometric_mean, show_header, show_row, solve
from posteriors import POSTERIORS
from practice import PRACTICE
from scipy import stats
from shaped_posteriors import SHAPED

import parallel_mc as pmc
from parallel_mc.problems.domain import Domain

POSTERIOR_COST, INTEGRAL_COST = 0.05, 3e-3
RTOL, SAMPLES, MOST_CALLS = 0.05, 1000, 50_000
RIGHT = 6.0  # A run is silently wrong if it misses by more than so many errors, and has no warning.


def errors_off(case: Case, result: pmc.Result) -> float:
    reference_error = case.exact_rtol * (1 if case.log else abs(case.exact))
    return (result.value - case.exact) / math.hypot(result.error, reference_error)


def moment_scores(name: str, result: pmc.Result) -> Array:
    """Return the misses of the samples' means and variances, in the errors that their effective size predicts."""
    exact, samples = SHAPED[name], result.samples
    deviations = samples.x - exact.means
    terms = np.hstack([deviations, deviations**2 - exact.variances])
    return samples.weights @ terms / np.sqrt(samples.weights @ terms**2 / samples.effective_size)


def posteriors(cases: Iterable[Case], seeds: range) -> None:
    show_header(
        "Posterior", "Median calls", "Largest miss, unwarned", "Runs warn", "Unwarned intervals hold", "Silently wrong",
        "Moments, rms errors off", "Own ms a call", "Misses",
    )  # fmt: skip
    for case in cases:
        begun = time.process_time()
        goal = {"cost": POSTERIOR_COST, "rtol": RTOL, "samples": SAMPLES, "evals": MOST_CALLS}
        results = [solve(case, seed, **goal) for seed in seeds]
        seconds, calls = time.process_time() - begun, [result.evals for result in results]
        unwarned = [result for result in results if not result.warnings]
        scores = [moment_scores(case.name, result) for result in unwarned if case.name in SHAPED]
        show_row(
            case.name,
            f"{np.median(calls):,.0f}",
            f"{max((abs(result.value - case.exact) for result in unwarned), default=math.nan):.3f}",
            f"{len(results) - len(unwarned)} of {len(results)}",
            f"{sum(abs(errors_off(case, result)) < 1.96 for result in unwarned)} of {len(unwarned)}",
            sum(abs(errors_off(case, result)) > RIGHT for result in unwarned),
            f"{np.sqrt(np.mean(np.square(scores))):.2f}" if scores else "",
            f"{1000 * seconds / sum(calls):.1f}",
            " ".join(f"{result.value - case.exact:+.3f}{'!' * bool(result.warnings)}" for result in results),
        )


def integrals(cases: Iterable[Case], seeds: range, evals: int) -> None:
    show_header("Integral", "Gain", "Chosen", "Errors off", "Own ms a call")
    gains, pulls = [], []
    for case in cases:
        plain, begun = [solve(case, seed, evals=evals) for seed in seeds], time.process_time()
        costly = [solve(case, seed, evals=evals, cost=INTEGRAL_COST) for seed in seeds]
        seconds = (time.process_time() - begun) / len(seeds) / evals
        gains.append(geometric_mean(a.error / b.error for a, b in zip(plain, costly, strict=True)))
        pulls += [errors_off(case, result) for result in costly if not result.warnings]
        chosen = " ".join(result.details["chosen"] for result in costly)
        off = " ".join(f"{errors_off(case, result):+.1f}{'!' * bool(result.warnings)}" for result in costly)
        show_row(case.name, f"{gains[-1]:.2f}", chosen, off, f"{1000 * seconds:.2f}")
    chi_square = float(np.square(pulls).sum())
    print(
        f"\nThe gain is {geometric_mean(gains):.2f} in the geometric mean, and {np.median(gains):.2f} in the median. "
        f"The {len(pulls)} unwarned misses have a chi-square of {chi_square:.1f}, "
        f"with p = {stats.chi2.sf(chi_square, len(pulls)):.2g}."
    )


def with_nautilus(cases: Iterable[Case], seed: int, cap: float) -> None:
    import nautilus

    show_header("Posterior", "Calls of nautilus", "Miss", "Finished", "Seconds")
    for case in cases:
        domain, begun, finished = Domain(case.domain), time.process_time(), False

        def from_cube(u: Array, domain: Domain = domain) -> Array:
            domain.place(x := np.array(u.T, order="C"))
            return x.T

        sampler = nautilus.Sampler(from_cube, case.f, domain.dimensions, vectorized=True, seed=seed)
        while not finished and time.process_time() < begun + cap:
            finished = sampler.run(n_eff=SAMPLES, timeout=5)  # It carries on where it stopped.
        seconds = time.process_time() - begun
        show_row(case.name, f"{sampler.n_like:,}", f"{sampler.log_z - case.exact:+.3f}", finished, f"{seconds:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["posteriors", "integrals", "nautilus"])
    parser.add_argument("--cases", nargs="+", default=[""], help="regular expressions for names; default: all")
    parser.add_argument("--seeds", type=int, default=4, help="default: %(default)s")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--evals", type=int, default=2**14, help="for integrals; default: %(default)s")
    parser.add_argument("--cap", type=float, default=600, help="seconds for a run of nautilus; default: %(default)s")
    options = parser.parse_args()
    known = PRACTICE if options.what == "integrals" else POSTERIORS | {name: SHAPED[name].case for name in SHAPED}
    cases = [case for name, case in known.items() if any(re.search(word, name) for word in options.cases)]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.what == "posteriors":
        posteriors(cases, seeds)
    elif options.what == "integrals":
        integrals(cases, seeds, options.evals)
    else:
        with_nautilus(cases, options.first_seed, options.cap)


if __name__ == "__main__":
    main()
