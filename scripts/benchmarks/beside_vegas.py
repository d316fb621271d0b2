"""The time that `auto` takes with `rtol` set to the error that vegas 6.4 quotes, beside the time that vegas took.

Times are processor seconds on one core, training included. The two take turns, so that a slow spell of the machine
hits both, and each figure is a median over the seeds.
"""

from __future__ import annotations

import statistics
from argparse import Namespace
from functools import partial

from cases import Case
from ladders import on_processor
from measuring import geometric_mean, in_processes, ratio, show_header, show_row, solve
from peers import run_vegas
from suites import case_parser, chosen, suite


def one_seed(case: Case, power: int, seed: int) -> tuple[float, float, float, int]:
    """Return the error that vegas quotes, its seconds, and our seconds and evaluations."""
    (_, quoted), theirs = on_processor(partial(run_vegas, case, 2**power, seed, 0))
    result, ours = on_processor(partial(solve, case, seed, rtol=quoted))
    return quoted, theirs, ours, result.evals


def measure(options: Namespace, title: str, name: str) -> list[float]:
    case = suite(title)[name]
    run_vegas(case, 2**12, 0, 0)  # The imports of both are not timed.
    solve(case, 0, evals=2**11)
    rows = [one_seed(case, options.power, seed) for seed in range(options.seeds)]
    return [statistics.median(column) for column in zip(*rows, strict=True)]


def main() -> None:
    parser = case_parser(__doc__, seeds=5, cases=["practice"])
    parser.add_argument("--power", type=int, default=22, help="vegas gets 2 to this power of evaluations")
    options = parser.parse_args()
    show_header("Integral", "`rtol`", "vegas 6.4, s", "`auto`, s", "Its evaluations", "Times as fast")
    gains = []
    for title, names in chosen(options).items():
        rows = in_processes(partial(measure, options, title), names, options.processes)
        for name, (quoted, theirs, ours, evals) in zip(names, rows, strict=True):
            gains.append(theirs / ours)
            show_row(name, f"{quoted:.1e}", f"{theirs:.2f}", f"{ours:.2f}", f"{evals:.1e}", ratio(gains[-1]))
    for label, summary in (
        ("**median**", statistics.median),
        ("**geometric mean**", geometric_mean),
        ("**least**", min),
    ):
        show_row(label, "", "", "", "", ratio(summary(gains)))


if __name__ == "__main__":
    main()
