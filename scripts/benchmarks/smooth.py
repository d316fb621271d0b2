"""The surrogate: its accuracy and honesty on smooth integrals, its time beside cubature's, and its cost elsewhere.

accuracy: true errors, and whether the error bars hold, on the suites' smooth integrals and on further families
blemishes: the same for a smooth function plus a kink, a step, a narrow bump, rounding to float32 or noise
cubature: the time to a true error of 1e-9, beside scipy.integrate.cubature at its better rule
loose: the time to rtol=1e-3 in three dimensions, beside vegas
cost: the evaluations and the time that trying a train takes, where `auto` then chooses something else
"""

from __future__ import annotations

import argparse
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from cases import Array, Case
from honesty import COLUMNS, summary
from measuring import best_times, geometric_mean, ratio, show_header, show_row, solve, timed
from peers import on_box, run_qmc_quad
from runs import Job, Run, error_of, judged
from scipy import integrate
from smooth_integrals import BLEMISHES, FAMILIES, blemished
from suites import suite
from threadpoolctl import threadpool_limits

from parallel_mc.engine.loop import Loop
from parallel_mc.methods.integrals.training import Training
from parallel_mc.samplers.surrogate.family import Interpolating, Interpolation

SMOOTH = (
    *("oscillatory_6", "product_peak_6", "corner_peak_8", "dimov_30"),
    *("ising_C16_15", "borehole_8", "ishigami_3", "cuba2_3"),
)
GOALS = {"2^16": {"evals": 2**16}, "2^20": {"evals": 2**20}, "rtol=1e-10": {"rtol": 1e-10, "evals": 2**20}}
SIZES_AND_DIMENSIONS = ((1e-3, 3), (1e-4, 2), (1e-5, 4), (1e-6, 3))  # of the blemishes, which the seeds take in turn
TRUE_ERROR, CUBATURE_CAP = 1e-9, 60.0  # seconds


def every_case() -> dict[str, Case]:
    return suite("textbook") | suite("field") | FAMILIES


def run(case: Case, goal: str, seed: int) -> Run:
    result, seconds = timed(lambda: solve(case, seed, **GOALS[goal]))
    return judged(Job("smooth", case.name, "auto", goal, False, seed), case, result, seconds)


def show_runs(makers: dict[str, Callable[[int], Case]], options: argparse.Namespace) -> None:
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
    show_runs({name: lambda _, name=name: cases[name] for name in options.cases or (*SMOOTH, *FAMILIES)}, options)


def blemishes(options: argparse.Namespace) -> None:
    def make(kind: str, seed: int) -> Case:
        return blemished(kind, *SIZES_AND_DIMENSIONS[seed % len(SIZES_AND_DIMENSIONS)], seed)

    show_runs({kind: partial(make, kind) for kind in options.cases or BLEMISHES}, options)


def cubature_seconds(case: Case, cap: float, loosest: int) -> float:
    """At the better rule, and the first tolerance from 10^-loosest on that gives the true error; at most `cap`."""
    (f, box, exact), best = on_box(case), cap
    lower, upper = np.array(box, float).T

    def attempt(rule: str, rtol: float) -> float:
        def limited(x: Array) -> Array:
            if time.perf_counter() > deadline:
                raise TimeoutError
            return f(x)

        deadline = time.perf_counter() + best
        return float(integrate.cubature(limited, lower, upper, rule=rule, rtol=rtol, max_subdivisions=10**9).estimate)

    rules = {"gk15": 15, "gk21": 21, **({"genz-malik": 2} if len(box) > 1 else {})}
    for rule in (rule for rule, nodes in rules.items() if nodes ** len(box) * len(box) < 2**27):  # or memory runs out
        with contextlib.suppress(TimeoutError):
            for rtol in 10.0 ** -np.arange(loosest, 12):
                value, seconds = timed(partial(attempt, rule, rtol))
                if abs(value / exact - 1) <= TRUE_ERROR:
                    repeats = [timed(partial(attempt, rule, rtol))[1] for _ in range(3 if seconds < 0.1 else 0)]
                    best = min(best, seconds, *repeats)
                    break
    return best


def own_seconds(case: Case, seeds: int, loosest: int) -> float:
    """At the loosest tolerance that gives the true error, as a root mean square over the seeds."""
    for rtol in 10.0 ** -np.arange(max(loosest, 6), 13):
        results = [solve(case, seed, rtol=rtol) for seed in range(seeds)]
        if math.sqrt(np.mean([case.relative_miss(result.value) ** 2 for result in results])) <= TRUE_ERROR:
            runs = {str(seed): partial(solve, case, seed, rtol=rtol) for seed in range(seeds)}
            return float(np.median([*best_times(runs, 3).values()]))
    return math.inf


def cubature(options: argparse.Namespace) -> None:
    cases = every_case()
    names = options.cases or [name for name in SMOOTH if len(cases[name].domain) <= 8]
    show_header("Integral", "Seconds", "Cubature's", "Ratio")
    loosest = 9 if options.asked else 2
    ratios: dict[bool, list[float]] = {}
    for case in (cases[name] for name in names):
        ours, theirs = own_seconds(case, options.seeds, loosest), cubature_seconds(case, options.cap, loosest)
        show_row(case.name, f"{ours:.3f}", f"{theirs:.4f}", ratio(ours / theirs))
        ratios.setdefault(len(case.domain) <= 4, []).append(ours / theirs)
    for few, own in ratios.items():
        show_row(f"geometric mean, {'up to' if few else 'over'} 4 dimensions", "", "", ratio(geometric_mean(own)))
    case = cases["oscillatory_6"]
    show_header("oscillatory_6", "True error", "qmc_quad's", "Seconds", "qmc_quad's")
    for power in (16, 20):
        ours, theirs = partial(solve, case, 0, evals=2**power), partial(run_qmc_quad, case, 2**power, 0)
        seconds = (f"{each:.3f}" for each in best_times({"ours": ours, "theirs": theirs}, 3).values())
        show_row(f"2^{power}", f"{abs(case.relative_miss(ours().value)):.0e}", f"{abs(theirs()):.0e}", *seconds)


def vegas_to_tolerance(case: Case, rtol: float, evals: int) -> float:
    """The quoted relative error, from iterations of so many evaluations that go on until it is small enough."""
    import gvar
    import vegas

    gvar.ranseed(1)
    f, box, _ = on_box(case)
    result = vegas.Integrator(box)(vegas.lbatchintegrand(f), nitn=100, neval=evals, rtol=rtol)
    return float(result.sdev / abs(result.mean))


def loose(options: argparse.Namespace) -> None:
    cases, rtol = every_case(), 1e-3
    show_header("Integral", "Chose", "Milliseconds", "vegas's", "Ratio")
    for case in (cases[name] for name in options.cases or [name for name in cases if _is_smooth_in_3(name)]):
        tries = {str(size): partial(vegas_to_tolerance, case, rtol, size) for size in (500, 1000, 2000, 5000, 20_000)}
        ours = {f"seed {seed}": partial(solve, case, seed, rtol=rtol) for seed in range(options.seeds)}
        times = best_times({name: work for name, work in tries.items() if work() <= rtol} | ours, 5)
        own, theirs = np.median([times.pop(name) for name in ours]), min(times.values())
        show_row(
            case.name,
            ours["seed 0"]().details["chosen"],
            f"{1e3 * own:.1f}",
            f"{1e3 * theirs:.1f}",
            ratio(own / theirs),
        )


def _is_smooth_in_3(name: str) -> bool:
    return name.endswith("_3") and (name in SMOOTH or name in FAMILIES)


@contextlib.contextmanager
def metered() -> Iterator[dict[str, float]]:
    """The evaluations and seconds of the family: its start, and each of its rounds with the plan and the update."""
    spent, advance, start = {"evals": 0.0, "seconds": 0.0}, Loop._advance, Interpolating.start

    def timed_start(family: Any, context: Any) -> Any:
        state, seconds = timed(partial(start, family, context))
        spent["seconds"] += seconds * (state is None)
        return state

    def timed_advance(loop: Any) -> Any:
        evals = loop.run.evals
        status, seconds = timed(partial(advance, loop))
        training = getattr(loop.run.state, "training", None)
        if isinstance(training, Training) and isinstance(training.state, Interpolation):
            spent["evals"] += loop.run.evals - evals
            spent["seconds"] += seconds
        return status

    with mock.patch.object(Loop, "_advance", timed_advance), mock.patch.object(Interpolating, "start", timed_start):
        yield spent


def cost(options: argparse.Namespace) -> None:
    cases = every_case()
    show_header("Integral", "Chose", "Share of the evaluations", "Share of the time", "Seconds")
    for name in options.cases or [name for name in cases if name not in (*SMOOTH, *FAMILIES, "mortgage_360")]:
        with metered() as spent:
            results, seconds = timed(lambda name=name: [solve(cases[name], seed) for seed in range(options.seeds)])
        shares = spent["evals"] / sum(result.evals for result in results), spent["seconds"] / seconds
        chosen = ", ".join(dict.fromkeys(result.details["chosen"] for result in results))
        show_row(name, chosen, *(f"{share:.1%}" for share in shares), f"{seconds / options.seeds:.2f}")


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, blemishes, cubature, loose, cost)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--cases", nargs="+", help="names of integrals, or of blemishes")
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=list(GOALS))
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--cap", type=float, default=CUBATURE_CAP, help="seconds for a run of cubature")
    parser.add_argument(
        "--asked", action="store_true", help="ask both for rtol=1e-9, not for the loosest that gives it"
    )
    options = parser.parse_args()
    with threadpool_limits(1):
        parts[options.part](options)


if __name__ == "__main__":
    main()
