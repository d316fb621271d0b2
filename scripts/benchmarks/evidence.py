"""The evaluations and the time that a Bayesian evidence needs to be within 1%, for `auto` and for nautilus.

Times are processor seconds on one core, training included. Nautilus runs once, since it takes minutes.
"""

from __future__ import annotations

from argparse import Namespace
from functools import partial

from ladders import ladder, miss_of_auto, on_processor, reached
from measuring import in_processes, show_header, show_row
from peers import run_nautilus
from suites import case_parser, chosen, suite

GOAL, LAST_POWER = 0.01, 23


def measure(options: Namespace, title: str, name: str) -> list[list[str]]:
    """One row for each solver."""
    case, rows = suite(title)[name], []
    if "auto" in options.solvers:
        points = ladder(partial(miss_of_auto, case), options.seeds, GOAL, LAST_POWER)
        rows.append([name, "`auto`", *reached(GOAL, points), f"{points[-1].error:.2%}"])
    if "nautilus" in options.solvers and case.log and case.is_box:
        (miss, evals, finished), seconds = on_processor(partial(run_nautilus, case, 0, options.cap))
        rows.append(
            [
                name,
                "nautilus" if finished else "nautilus, unfinished",
                f"{seconds:.0f}",
                f"{evals:,}",
                f"{abs(miss):.2%}",
            ]
        )
    return rows


def main() -> None:
    parser = case_parser(__doc__, seeds=12, cases=("funnel_10", "shells_10"))
    parser.add_argument("--solvers", nargs="+", choices=["auto", "nautilus"], default=["auto", "nautilus"])
    parser.add_argument("--cap", type=float, default=600, help="seconds for a run of nautilus; default: %(default)s")
    options = parser.parse_args()
    show_header("Integral", "Solver", "Seconds", "Evaluations", "True error")
    for title, names in chosen(options).items():
        for rows in in_processes(partial(measure, options, title), names, options.processes):
            for row in rows:
                show_row(*row)


if __name__ == "__main__":
    main()
