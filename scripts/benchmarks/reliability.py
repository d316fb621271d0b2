"""The errors of failure probabilities, for `Failure` and for two methods of OpenTURNS at about as many calls.

A run is far off if it misses by over 25%. It is silently wrong if it misses by over 6 of its errors with no warning.
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from limit_states import LIMIT_STATES, SUITES, LimitState
from measuring import in_processes, show_header, show_row
from reliability_peers import PEERS

import parallel_mc as pmc

FAR_OFF, SILENTLY_WRONG = 0.25, 6.0


@dataclass(frozen=True)
class Run:
    miss: float  # relative to the exact probability
    errors_off: float
    holds: bool  # whether the 95% interval holds the exact probability
    warnings: list[str]
    calls: int
    seconds: float  # of the processor
    chosen: str


def solved(options: argparse.Namespace, case: LimitState, seed: int) -> Run:
    begun = time.process_time()
    if options.peer:
        value, error, calls, failure = PEERS[options.peer](case, options.evals, seed)
        low, high, doubts, chosen = value - 1.96 * error, value + 1.96 * error, [failure] * bool(failure), options.peer
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem = pmc.Failure(case.margin, case.domain)
            result = pmc.solve(problem, evals=options.evals, rtol=options.rtol, cost=options.cost, seed=seed)
        value, error, calls, (low, high) = result.value, result.error, result.evals, result.interval(0.95)
        doubts, chosen = result.warnings, result.details["chosen"]
    slack = case.exact * case.exact_rtol
    errors_off = max(abs(value - case.exact) - slack, 0) / max(error, 1e-300)
    holds = low - slack <= case.exact <= high + slack
    return Run(value / case.exact - 1, errors_off, holds, doubts, calls, time.process_time() - begun, chosen)


def measure(options: argparse.Namespace, name: str) -> list[Run]:
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    return [solved(options, LIMIT_STATES[name], seed) for seed in seeds]


def show(name: str, runs: list[Run]) -> None:
    unwarned = [run for run in runs if not run.warnings]
    show_row(
        name,
        f"{np.median([abs(run.miss) for run in runs]):.2%}",
        f"{sum(abs(run.miss) > FAR_OFF for run in runs)} of {len(runs)}",
        f"{sum(run.holds for run in unwarned)} of {len(unwarned)}",
        sum(run.errors_off > SILENTLY_WRONG for run in unwarned),
        f"{np.median([run.calls for run in runs]):,.0f}",
        f"{np.mean([run.seconds for run in runs]):.2f}",
        ", ".join(sorted({run.chosen for run in runs})),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = [*SUITES, *LIMIT_STATES]
    parser.add_argument("--cases", nargs="+", default=["standard"], choices=names, metavar="NAME", help=" ".join(names))
    parser.add_argument("--skip", nargs="+", default=[], choices=LIMIT_STATES, metavar="NAME")
    parser.add_argument("--evals", type=int)
    parser.add_argument("--rtol", type=float)
    parser.add_argument("--cost", type=float)
    parser.add_argument("--peer", choices=PEERS, help="run this method of OpenTURNS in place of parallel_mc")
    parser.add_argument("--seeds", type=int, default=12, help="default: %(default)s")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="also show each run, with its warnings")
    options = parser.parse_args()
    if options.evals is None and (options.rtol is None or options.peer):
        parser.error("give --evals, or for parallel_mc --rtol")
    chosen = [name for word in options.cases for name in SUITES.get(word, [word]) if name not in options.skip]
    titles = "True error", "Far off", "Unwarned intervals that hold", "Silently wrong", "Calls", "Seconds", "Chosen"
    show_header("Limit state", *titles)
    everything = []
    for name, runs in zip(chosen, in_processes(partial(measure, options), chosen, options.processes), strict=True):
        show(name, runs)
        everything += runs
        for run in runs if options.each else ():
            print(f"    {run.miss:+.2%}, {run.errors_off:.2g} errors, {run.calls:,} calls, {run.chosen}", *run.warnings)
    show("all", everything)


if __name__ == "__main__":
    main()
