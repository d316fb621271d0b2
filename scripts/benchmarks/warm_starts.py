"""What a run gains from earlier work: from resuming, from its neighbour in a scan, and from a chain."""

from __future__ import annotations

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from cases import Case
from ladders import on_processor
from measuring import geometric_mean, ratio, show_header, show_row, solve
from posteriors import POSTERIORS
from practice import PRACTICE, line_shape

import parallel_mc as pmc


def error_of(case: Case, results: list[pmc.Result]) -> float:
    """Return the true root-mean-square relative error, which is no less than the reference value's own."""
    misses = [case.relative_miss(result.value) for result in results]
    return max(float(np.sqrt(np.mean(np.square(misses)))), case.exact_rtol)


def resumed_run(case: Case, seed: int, first: int, evals: int) -> pmc.Result:
    with tempfile.TemporaryDirectory() as folder:
        solve(case, seed, evals=first, output=Path(folder) / "run.h5")
        return solve(case, seed, evals=evals, output=Path(folder) / "run.h5", resume=True)


def resumed(seeds: int) -> None:
    show_header("First budget", "Resumed to", "Error over a fresh run's: geometric mean", "Largest")
    for first in (2**11, 2**14):
        ratios = []
        for case in (PRACTICE | POSTERIORS).values():
            again = [resumed_run(case, seed, first, 8 * first) for seed in range(seeds)]
            fresh = [solve(case, seed, evals=8 * first) for seed in range(seeds)]
            ratios.append(error_of(case, again) / error_of(case, fresh))
        show_row(f"{first:,}", f"{8 * first:,}", ratio(geometric_mean(ratios)), ratio(max(ratios)))


def scan(seeds: int) -> None:
    """The scan has a seed for each of its 100 energies, and is run once."""
    show_header("line_shape, `rtol=1e-3`", "Evaluations", "Seconds", "Runs that warn", "Most errors off")
    for title, is_warm in (("afresh", False), ("with `start_from`", True)):
        results: list[pmc.Result] = []
        seconds, worst = 0.0, 0.0
        for seed, case in enumerate(map(line_shape, np.linspace(80, 200, 100))):
            start = results[-1] if is_warm and results else None
            result, taken = on_processor(partial(solve, case, seed, rtol=1e-3, start_from=start))
            results.append(result)
            seconds, worst = seconds + taken, max(worst, abs(result.value - case.exact) / result.error)
        evals, warned = sum(each.evals for each in results), sum(bool(each.warnings) for each in results)
        show_row(title, f"{evals:,}", f"{seconds:.1f}", warned, f"{worst:.1f}")


def chain(seeds: int) -> None:
    show_header("From 2,000 draws", "Evaluations", "True error of log Z", "Runs that warn")
    for name, evals in (("lynx_hare_8", 4000), ("galaxies_7", 8000)):
        case = POSTERIORS[name]
        samples = solve(case, 1000, evals=2**17, samples=2000).samples
        assert samples is not None
        results = [solve(case, seed, evals=evals, start_from=samples.resample(2000, seed)) for seed in range(seeds)]
        show_row(name, f"{evals:,}", f"{error_of(case, results):.3f}", sum(bool(each.warnings) for each in results))


def main() -> None:
    parts = {part.__name__: part for part in (resumed, scan, chain)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seeds", type=int, default=8)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.seeds)


if __name__ == "__main__":
    main()
