"""The time that `auto` needs to reach the true error of vegas 6.4, beside the time that vegas took for it.

Vegas gets 2^22 evaluations, or 2^24 on the textbook suite. Its error is the stored one, and its time is measured here.
Where it is over 5% wrong, the goal is 1%. Times are processor seconds on one core, training included.
"""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cases import Case
from ladders import Point, ladder, miss_of_auto, on_processor, reached
from measuring import geometric_mean, in_processes, ratio, show_header, show_row
from peers import RECIPES, run_qmc_quad, run_vegas
from suites import case_parser, chosen, suite
from vegas_errors import stored_errors

WRONG, FALLBACK_GOAL = 0.05, 0.01


@dataclass(frozen=True)
class Row:
    """vegas: None where it is wrong. The lists are ladders, which end where the goal is met or at the last budget."""

    goal: float
    vegas: Point | None
    auto: list[Point]
    qmc_quad: list[Point]


def vegas_power(title: str) -> int:
    return 24 if title == "textbook" else 22


def vegas_seconds(case: Case, evals: int) -> float:
    """Of one run. The recipes spend the same budget, in the same time within the noise of a measurement."""
    run_vegas(case, 2**12, 0, 0)  # the imports are not timed
    return on_processor(partial(run_vegas, case, evals, 0, len(RECIPES) - 1))[1]


def measure(options: Namespace, title: str, name: str) -> Row:
    case, power = suite(title)[name], vegas_power(title)
    error = stored_errors(power)[name]
    vegas = Point(2**power, vegas_seconds(case, 2**power), error) if error <= WRONG else None
    goal = error if vegas else FALLBACK_GOAL
    ours = ladder(partial(miss_of_auto, case), options.seeds, goal, options.last)
    theirs = ladder(partial(run_qmc_quad, case), options.seeds, goal, options.last) if options.qmc_quad else []
    return Row(goal, vegas, ours, theirs)


def gain(row: Row) -> float:
    """How many times sooner than vegas `auto` met the goal."""
    return row.vegas.seconds / row.auto[-1].seconds if row.vegas else math.nan


def show(title: str, rows: dict[str, Row], with_qmc_quad: bool) -> None:
    extra = ["`qmc_quad`, s"] if with_qmc_quad else []
    show_header(title, "Goal", "vegas 6.4, s", "`auto`, s", "Evaluations", "Times as fast", *extra)
    for name, row in rows.items():
        bound = "" if row.auto[-1].error <= row.goal else "< "
        theirs, lead = (f"{row.vegas.seconds:.2f}", bound + ratio(gain(row))) if row.vegas else ("wrong", "")
        scipy = [reached(row.goal, row.qmc_quad)[0]] if with_qmc_quad else []
        show_row(name, f"{row.goal:.1e}", theirs, *reached(row.goal, row.auto), lead, *scipy)
    compared = [row for row in rows.values() if row.vegas]
    bound = "" if all(row.auto[-1].error <= row.goal for row in compared) else "< "
    for label, summary in (("**geometric mean**", geometric_mean), ("**least**", min)) if compared else ():
        show_row(label, "", "", "", "", bound + ratio(summary(map(gain, compared))), *("" for _ in extra))


def draw(rows: dict[str, Row], path: Path) -> None:
    from matplotlib.figure import Figure

    lines, legend = -(-len(rows) // 4), {}
    figure = Figure(figsize=(11, 2.1 * lines + 0.7), layout="constrained")
    for number, (name, row) in enumerate(rows.items()):
        axes = figure.add_subplot(lines, 4, number + 1, title=name)
        curves = {"parallel_mc auto": row.auto, "vegas 6.4": [row.vegas] if row.vegas else [], "qmc_quad": row.qmc_quad}
        for colour, (label, points) in enumerate(curves.items()):
            if points:
                seconds, errors = [point.seconds for point in points], [point.error for point in points]
                (legend[label],) = axes.loglog(seconds, errors, f"C{colour}o-", ms=3)
        axes.axhline(row.goal, color="grey", linewidth=0.6, linestyle=":")
        axes.minorticks_off()
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("seconds on one core")
    figure.supylabel("true relative error")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = case_parser(__doc__, seeds=12)
    parser.add_argument("--last", type=int, default=23, help="the search ends at a budget of 2 to this power")
    parser.add_argument("--qmc-quad", action="store_true", help="also time scipy.integrate.qmc_quad")
    parser.add_argument("--plot", type=Path, help="a picture of error against time")
    options = parser.parse_args()
    every = {}
    for title, names in chosen(options).items():
        stored = [name for name in names if name in stored_errors(vegas_power(title))]
        rows = dict(zip(stored, in_processes(partial(measure, options, title), stored, options.processes), strict=True))
        show(title, rows, options.qmc_quad)
        if left_out := [name for name in names if name not in stored]:
            print(f"\nNo error of vegas is stored at 2^{vegas_power(title)} for {', '.join(left_out)}.")
        every |= rows
    if options.plot:
        draw(every, options.plot)


if __name__ == "__main__":
    main()
