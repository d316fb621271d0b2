"""The surrogate: its accuracy and honesty on smooth integrals, and its time beside SciPy's.

accuracy: the true errors on the suites' smooth integrals, and whether the error bars hold
blemishes: the same for a smooth function plus a kink, a step, a narrow bump, rounding to float32 or noise
scipy: the processor time to rtol=1e-9 beside scipy.integrate.cubature, and the time and error of qmc_quad
"""

from __future__ import annotations

import argparse
import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from cases import Array, Case
from honesty import COLUMNS, summary
from measuring import show_header, show_row, solve
from peers import on_box, run_qmc_quad
from runs import Job, Run, error_of, judged
from scipy import integrate
from smooth_integrals import BLEMISHES, FAMILIES, blemished
from suites import suite
from threadpoolctl import threadpool_limits

Value = TypeVar("Value")

SMOOTH = (
    *("oscillatory_6", "product_peak_6", "corner_peak_8", "dimov_30"),
    *("ising_C16_15", "borehole_8", "ishigami_3", "cuba2_3"),
)
BESIDE_SCIPY = ("reciprocal_2", "ishigami_3", "multiquadric_4", "oscillatory_6", "borehole_8")
GOALS = {"2^16": {"evals": 2**16}, "2^20": {"evals": 2**20}, "rtol=1e-10": {"rtol": 1e-10, "evals": 2**20}}
SIZES_AND_DIMENSIONS = ((1e-3, 3), (1e-4, 2), (1e-5, 4), (1e-6, 3))  # The seeds take these blemishes in turn.
RTOL = 1e-9
QMC_EVALS = 2**20


def every_case() -> dict[str, Case]:
    return suite("textbook") | suite("field") | FAMILIES


def with_seconds(work: Callable[[], Value]) -> tuple[Value, float]:
    """Return the outcome of the work, and the processor time that it took."""
    begun = time.process_time()
    return work(), time.process_time() - begun


def run(case: Case, goal: str, seed: int) -> Run:
    result, seconds = with_seconds(lambda: solve(case, seed, **GOALS[goal]))
    return judged(Job("smooth", case.name, "auto", goal, False, seed), case, result, seconds)


def show_runs(makers: dict[str, Callable[[int], Case]], options: argparse.Namespace) -> None:
    """Print a table for each goal. A maker returns the integral for a seed."""
    for goal in options.goals:
        show_header(goal, "True error", "Median quoted", "Seconds", *COLUMNS)
        pooled = []
        for name, make in makers.items():
            runs = [run(make(seed), goal, seed) for seed in range(options.seeds)]
            quoted, seconds = np.median([(each.quoted[0], each.seconds) for each in runs], axis=0)
            show_row(name, f"{error_of(make(0), runs):.1e}", f"{quoted:.1e}", f"{seconds:.2f}", *summary(runs))
            pooled += runs
        show_row("all", "", "", "", *summary(pooled))


def accuracy(options: argparse.Namespace) -> None:
    cases = every_case()
    show_runs({name: lambda _, name=name: cases[name] for name in options.cases or SMOOTH}, options)


def blemishes(options: argparse.Namespace) -> None:
    def make(kind: str, seed: int) -> Case:
        return blemished(kind, *SIZES_AND_DIMENSIONS[seed % len(SIZES_AND_DIMENSIONS)], seed)

    show_runs({kind: partial(make, kind) for kind in options.cases or BLEMISHES}, options)


def cubature_seconds(case: Case, cap: float) -> float:
    """Return the time that cubature takes for RTOL with its fastest rule, or `cap` if none finishes sooner."""
    f, box, _ = on_box(case)
    lower, upper = np.array(box, float).T

    def attempt(rule: str, deadline: float) -> None:
        def limited(x: Array) -> Array:
            if time.process_time() > deadline:
                raise TimeoutError
            return f(x)

        integrate.cubature(limited, lower, upper, rule=rule, rtol=RTOL, max_subdivisions=10**9)

    # A product rule is left out where the nodes of a single region would not fit in memory.
    rules = [rule for rule, nodes in (("gk15", 15), ("gk21", 21)) if nodes ** len(box) * len(box) < 2**27]
    best = cap
    for rule in rules + ["genz-malik"] * (len(box) > 1):
        with contextlib.suppress(TimeoutError):
            for _ in range(3):
                best = min(best, with_seconds(partial(attempt, rule, time.process_time() + best))[1])
    return best


def scipy(options: argparse.Namespace) -> None:
    cases = every_case()
    show_header("Integral", "Milliseconds", "True error", "cubature's ms", "qmc_quad's ms", "Its true error")
    for case in (cases[name] for name in options.cases or BESIDE_SCIPY):
        ours = [with_seconds(partial(solve, case, seed, rtol=RTOL)) for seed in range(options.seeds)]
        error, seconds = np.median([(abs(case.relative_miss(result.value)), each) for result, each in ours], axis=0)
        cubature = cubature_seconds(case, options.cap)
        nets = [with_seconds(partial(run_qmc_quad, case, QMC_EVALS, seed)) for seed in range(options.seeds)]
        qmc_error, qmc_seconds = np.median(np.abs(nets), axis=0)
        shown = f"{'over ' * (cubature >= options.cap)}{1e3 * cubature:.1f}"
        show_row(
            case.name, f"{1e3 * seconds:.0f}", f"{error:.0e}", shown, f"{1e3 * qmc_seconds:.0f}", f"{qmc_error:.0e}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, blemishes, scipy)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--cases", nargs="+", help="names of integrals, or of blemishes")
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=list(GOALS))
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--cap", type=float, default=5.0, help="seconds for a run of cubature")
    options = parser.parse_args()
    with threadpool_limits(1):
        parts[options.part](options)


if __name__ == "__main__":
    main()
