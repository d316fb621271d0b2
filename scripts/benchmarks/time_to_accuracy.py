"""The time that each integrator needs to reach the true error of vegas 6.4 at 2^24 evaluations, training included.

Run it on a quiet machine. It prints a table, and draws error against time.
"""

from __future__ import annotations

import argparse
import json
import statistics
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from integrals import Case
from measuring import (
    all_cases,
    case_parser,
    chosen_names,
    geometric_mean,
    in_processes,
    ratio,
    show_header,
    show_row,
    solve,
    timed,
    true_error,
)
from peers import RECIPES, run_qmc_quad, run_vegas

FIRST_POWER = 10
OUR_SEEDS = 3  # times those of the peers: runs are short, and a lucky few must not end the search early


@dataclass(frozen=True)
class Point:
    evals: int
    seconds: float
    error: float


@dataclass(frozen=True)
class Row:
    vegas: Point
    auto: list[Point]
    qmc_quad: list[Point]


def vegas_value(evals: int, job: tuple[str, int, int]) -> float:
    name, recipe, seed = job
    return run_vegas(all_cases()[name], evals, seed, recipe)


def vegas_point(name: str, options: argparse.Namespace) -> Point:
    """The better recipe's true error, and the time of one more run of it alone."""
    case, evals, seeds = all_cases()[name], 2**options.power, options.seeds
    jobs = [(name, recipe, seed) for recipe in range(len(RECIPES)) for seed in range(seeds)]
    values = list(in_processes(partial(vegas_value, evals), jobs, options.processes))
    recipe = min(range(len(RECIPES)), key=lambda at: true_error(values[at * seeds : (at + 1) * seeds], case.exact))
    value, seconds = timed(partial(run_vegas, case, evals, seeds, recipe))
    return Point(evals, seconds, true_error([*values[recipe * seeds : (recipe + 1) * seeds], value], case.exact))


def ladder(case: Case, run: Callable[[Case, int, int], float], seeds: int, goal: float, last: int) -> list[Point]:
    """Doubles the budget until the true error meets the goal, or the budget is 2^last."""
    points = []
    for evals in (2**power for power in range(FIRST_POWER, last + 1)):
        values, seconds = zip(*(timed(partial(run, case, evals, seed)) for seed in range(seeds)), strict=True)
        points.append(Point(evals, statistics.median(seconds), true_error(values, case.exact)))
        if points[-1].error <= goal:
            break
    return points


def run_auto(case: Case, evals: int, seed: int) -> float:
    return float(solve(case, seed, evals=evals).value)


def time_under_mpi(budgets: dict[str, int]) -> None:
    from mpi4py import MPI

    comm, seconds = MPI.COMM_WORLD, {}
    for name, evals in budgets.items():
        runs = [timed(partial(solve, all_cases()[name], seed, evals=evals, comm=comm)) for seed in range(5)]
        seconds[name] = statistics.median(time for _, time in runs)
    if comm.rank == 0:
        print(json.dumps(seconds))


def show(rows: dict[str, Row]) -> None:
    budgets = json.dumps({name: row.auto[-1].evals for name, row in rows.items()})
    paired = json.loads(subprocess.check_output(["mpirun", "-n", "2", sys.executable, __file__, "--budgets", budgets]))
    show_header(
        "Integral", "Goal", "vegas 6.4, s", "`qmc_quad`, s", "`auto`, s", "Evaluations", "On 2 ranks, s",
        "Times as fast as vegas", "As `qmc_quad`",
    )  # fmt: skip
    gains = []
    for name, row in rows.items():
        ours, theirs, goal = row.auto[-1], row.qmc_quad[-1], row.vegas.error
        unmet, ours_unmet = ("> " if point.error > goal else "" for point in (theirs, ours))
        gains.append((row.vegas.seconds / ours.seconds, theirs.seconds / ours.seconds))
        show_row(
            name, f"{goal:.1e}", f"{row.vegas.seconds:.1f}", f"{unmet}{theirs.seconds:.3f}",
            f"{ours_unmet}{ours.seconds:.3f}", f"2^{ours.evals.bit_length() - 1}", f"{paired[name]:.3f}",
            ratio(gains[-1][0]), unmet + ratio(gains[-1][1]),
        )  # fmt: skip
    for title, summary in (("**geometric mean**", geometric_mean), ("**least**", min)):
        show_row(title, *[""] * 6, *(ratio(summary(column)) for column in zip(*gains, strict=True)))


def draw(rows: dict[str, Row], path: str) -> None:
    from matplotlib.figure import Figure

    lines = -(-len(rows) // 4)
    figure = Figure(figsize=(11, 2.1 * lines + 0.7), layout="constrained")
    for number, (name, row) in enumerate(rows.items()):
        axes = figure.add_subplot(lines, 4, number + 1, title=name)
        for label, points in (("parallel_mc auto", row.auto), ("qmc_quad", row.qmc_quad), ("vegas 6.4", [row.vegas])):
            axes.loglog([point.seconds for point in points], [point.error for point in points], "o-", ms=3, label=label)
        axes.axhline(row.vegas.error, color="grey", linewidth=0.6, linestyle=":")
        axes.minorticks_off()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("seconds on one core")
    figure.supylabel("true relative error")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = case_parser(__doc__, seeds=4)
    parser.add_argument("--power", type=int, default=24, help="vegas gets 2 to this power evaluations")
    parser.add_argument("--plot", default="time-to-accuracy.png")
    parser.add_argument("--budgets", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.budgets:
        time_under_mpi(options.budgets)
        return
    rows = {}
    for name in chosen_names(options.cases):
        case, goal = all_cases()[name], vegas_point(name, options)
        ours = ladder(case, run_auto, OUR_SEEDS * options.seeds, goal.error, options.power + 2)
        rows[name] = Row(goal, ours, ladder(case, run_qmc_quad, options.seeds, goal.error, options.power - 1))
        print(f"{name}: measured", file=sys.stderr)
    show(rows)
    draw(rows, options.plot)


if __name__ == "__main__":
    main()
