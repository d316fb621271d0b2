"""Whether the error bars hold: coverage of the 95% interval, warnings, and the quoted error beside the true one."""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np
from integrals import Array
from measuring import (
    all_cases,
    case_parser,
    chosen_names,
    geometric_mean,
    in_processes,
    show_header,
    show_row,
    solve,
)

GOALS = {"2^16": {"evals": 2**16}, "2^20": {"evals": 2**20}, "rtol=1e-3": {"rtol": 1e-3}, "rtol=1e-4": {"rtol": 1e-4}}


def runs(options: argparse.Namespace, goal: str, name: str) -> Array:
    """Rows of: the miss, the quoted error, whether the interval holds, and whether the run warns."""
    case, rows = all_cases()[name], []
    for seed in range(options.seeds):
        result = solve(case, seed, method=options.method, **GOALS[goal])
        low, high = result.interval(0.95)
        rows.append((abs(result.value - case.exact), result.error, low <= case.exact <= high, bool(result.warnings)))
    return np.array(rows).T


def summary(cases: list[Array]) -> list[str]:
    miss, error, holds, warns = np.hstack(cases)
    return [
        f"{holds.mean():.1%}",
        f"{min(np.maximum(case[2], case[3]).mean() for case in cases):.0%}",
        f"{(miss / error)[warns == 0].max(initial=0):.1f}",
        f"{geometric_mean(np.linalg.norm(case[1]) / np.linalg.norm(case[0]) for case in cases):.2f}",
        f"{warns.mean():.1%}",
    ]


def main() -> None:
    parser = case_parser(__doc__, seeds=100)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=list(GOALS))
    parser.add_argument("--each", action="store_true", help="a row for each case too")
    options = parser.parse_args()
    names = chosen_names(options.cases)
    show_header(
        "Goal", "Interval holds", "Holds or warns, worst case", "Most errors off, unwarned", "Quoted / true", "Warn"
    )
    for goal in options.goals:
        cases = list(in_processes(partial(runs, options, goal), names, options.processes))
        for name, case in zip(names, cases, strict=True) if options.each else ():
            show_row(name, *summary([case]))
        show_row(goal, *summary(cases))


if __name__ == "__main__":
    main()
