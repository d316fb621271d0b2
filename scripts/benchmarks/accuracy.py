"""The true error for a given budget, training included, beside the stored errors of vegas 6.4.

A gain says how many times smaller the error of the first method is. The baseline is `auto` in commit f1ebf08, over 8
seeds, from baseline_errors.json. To compare with another version, run that with `--runs FILE`, and this one with
`--baseline FILE`. Against a baseline, errors below 1e-9 count as 1e-9.
"""

from __future__ import annotations

import argparse
import json
import statistics
from collections import defaultdict
from pathlib import Path

from measuring import geometric_mean, ratio, show_header, show_row
from runs import add_run_options, error_of, runs_of, stored_runs
from suites import case_parser, chosen, suite
from vegas_errors import stored_errors

BASELINE = Path(__file__).with_name("baseline_errors.json")
FLOOR = 1e-9

Errors = dict[str, float]  # by the integral's name


def baseline_errors(path: Path, title: str, method: str, power: int) -> Errors:
    """Over all the seeds that the file has."""
    runs = defaultdict(list)
    for job, run in stored_runs(path).items():
        if (job.suite, job.method, job.goal, job.shuffled) == (title, method, f"2^{power}", False):
            runs[job.case].append(run)
    return {name: error_of(suite(title)[name], own) for name, own in runs.items()}


def rivals_of(options: argparse.Namespace, title: str, names: list[str], power: int) -> dict[str, Errors]:
    """The errors that the first method is compared with, by the title of their column."""
    rivals = {"vegas 6.4": stored_errors(power)}
    if options.baseline:
        rivals["baseline"] = baseline_errors(options.baseline, title, options.methods[0], power)
    elif options.methods[0] == "auto":
        rivals["baseline"] = json.loads(BASELINE.read_text()).get(str(power), {})
    variants = {f"`{method}`": (method, False) for method in options.methods[1:]}
    if options.shuffled:
        variants["shuffled axes"] = (options.methods[0], True)
    for column, (method, shuffle) in variants.items():
        runs = runs_of(options, title, names, method, f"2^{power}", shuffle)
        rivals[column] = {name: error_of(suite(title)[name], runs[name]) for name in names}
    return {column: errors for column, errors in rivals.items() if errors.keys() & names}


def compare(options: argparse.Namespace, title: str, names: list[str], power: int) -> None:
    method = options.methods[0]
    runs, rivals = runs_of(options, title, names, method, f"2^{power}"), rivals_of(options, title, names, power)
    ours = {name: error_of(suite(title)[name], runs[name]) for name in names}
    gains = []
    for column, theirs in rivals.items():
        floor = FLOOR if column == "baseline" else 0.0
        gains.append({name: max(theirs[name], floor) / max(ours[name], floor) for name in names if name in theirs})
    paired = [cell for column in rivals for cell in (column, "Gain")]
    show_header(f"{title}, 2^{power}, {options.seeds} seeds", f"`{method}`", "Mostly chose", *paired)
    for name in names:
        cells = []
        for theirs, gain in zip(rivals.values(), gains, strict=True):
            cells += [f"{theirs[name]:.1e}", ratio(gain[name])] if name in gain else ["", ""]
        show_row(name, f"{ours[name]:.1e}", statistics.mode(run.chosen for run in runs[name]), *cells)
    for label, summary in (
        ("**median**", statistics.median),
        ("**geometric mean**", geometric_mean),
        ("**least**", min),
    ):
        cells = []
        for theirs, gain in zip(rivals.values(), gains, strict=True):
            cells += [f"{summary(theirs[name] for name in gain):.1e}", ratio(summary(gain.values()))]
        show_row(label, f"{summary(ours.values()):.1e}", "", *cells)


def main() -> None:
    parser = case_parser(__doc__, seeds=16)
    add_run_options(parser)
    parser.add_argument("--powers", nargs="+", type=int, default=[20], help="the budgets are 2 to these powers")
    parser.add_argument("--methods", nargs="+", default=["auto"], help='by name; "sobol" is crude with Sobol points')
    parser.add_argument("--shuffled", action="store_true", help="also with the axes in another order for each seed")
    parser.add_argument("--baseline", type=Path, help="the file that `--runs` wrote for another version")
    options = parser.parse_args()
    if options.baseline and not options.baseline.is_file():
        parser.error(f"--baseline: there is no file {options.baseline}")
    for title, names in chosen(options).items():
        for power in options.powers:
            compare(options, title, names, power)


if __name__ == "__main__":
    main()
