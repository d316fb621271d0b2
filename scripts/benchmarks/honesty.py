"""Whether the error bars hold: the 95% intervals, the runs that are silently wrong, and the warnings of right runs.

A run is right if every component is within 3 errors, and has an error under 5%. It is silently wrong if a component
is more than 6 errors off and there is no warning. A share of intervals means little unless it pools 400 or more.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

import numpy as np
from measuring import show_header, show_row
from runs import Run, add_run_options, runs_of, stop_of
from suites import case_parser, chosen

COLUMNS = ("Runs", "Unwarned intervals hold", "Runs warn", "Right runs warn", "Silently wrong", "Most errors off")


def is_right(run: Run) -> bool:
    return max(run.errors_off) <= 3 and max(run.quoted) < 0.05


def is_silently_wrong(run: Run) -> bool:
    return max(run.errors_off) > 6 and not run.warnings


def share(flags: Iterable[bool]) -> str:
    flags = list(flags)
    return f"{np.mean(flags):.1%}" if flags else ""


def summary(runs: Collection[Run]) -> list[str]:
    unwarned = [run for run in runs if not run.warnings]
    return [
        f"{len(runs):,}",
        share(holds for run in unwarned for holds in run.holds),
        share(bool(run.warnings) for run in runs),
        share(bool(run.warnings) for run in runs if is_right(run)),
        str(sum(map(is_silently_wrong, runs))),
        f"{max((max(run.errors_off) for run in unwarned), default=0):.1f}",
    ]


def show_warnings(right: list[Run]) -> None:
    """Warnings are grouped by their opening words, with numbers left out."""
    warned: dict[str, Counter[str]] = defaultdict(Counter)
    for run in right:
        for opening in {" ".join(re.sub(r"\d[\d,.e+-]*", "#", text).split()[:8]) for text in run.warnings}:
            warned[opening][run.job.case] += 1
    if warned:
        show_header("Warning", f"Share of {len(right):,} right runs", "Most often on")
    for opening, cases in sorted(warned.items(), key=lambda item: -item[1].total()):
        commonest = ", ".join(f"{name} ({count})" for name, count in cases.most_common(4))
        show_row(f"{opening} ...", f"{cases.total() / len(right):.2%}", commonest)


def show_silently_wrong(runs: list[Run]) -> None:
    if runs:
        show_header("Silently wrong", "Goal", "Seed", "Chose", "Relative miss", "Errors off")
    for run in runs:
        worst, job = int(np.argmax(run.errors_off)), run.job
        show_row(job.case, job.goal, job.seed, run.chosen, f"{run.miss[worst]:+.1e}", f"{run.errors_off[worst]:.3g}")


def goal(text: str) -> str:
    stop_of(text)
    return text


def main() -> None:
    parser = case_parser(__doc__, seeds=32)
    add_run_options(parser)
    parser.add_argument("--method", default="auto")
    goals = "budgets and tolerances, which have a cap of 2^22; default: %(default)s"
    parser.add_argument("--goals", nargs="+", type=goal, default=["2^16", "2^20", "rtol=1e-2"], help=goals)
    parser.add_argument("--shuffled", action="store_true", help="with the axes in another order for each seed")
    parser.add_argument("--each", action="store_true", help="a row for each integral too")
    options = parser.parse_args()
    measured = {
        (title, stop): runs_of(options, title, names, options.method, stop, options.shuffled)
        for title, names in chosen(options).items()
        for stop in options.goals
    }
    every: list[Run] = []
    show_header("Integrals", "Goal", *COLUMNS)
    for (title, stop), by_case in measured.items():
        for name, runs in by_case.items() if options.each else ():
            show_row(name, stop, *summary(runs))
        pooled = [run for runs in by_case.values() for run in runs]
        show_row(title, stop, *summary(pooled))
        every += pooled
    show_row("**all**", "", *summary(every))
    show_warnings([run for run in every if is_right(run)])
    show_silently_wrong([run for run in every if is_silently_wrong(run)])


if __name__ == "__main__":
    main()
