"""The true error of each method on the reference integrals, beside that of vegas, at one budget with training."""

from __future__ import annotations

import argparse
from functools import partial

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
    true_error,
)
from peers import RECIPES, run_vegas

METHODS = ["auto", "crude", "stratified", "separation", "adaptive", "vegas", "mixture"]


def errors(options: argparse.Namespace, name: str) -> dict[str, float]:
    case, seeds, evals = all_cases(options.parameters)[name], range(options.seeds), 2**options.power
    found = {
        method: true_error((solve(case, seed, method=method, evals=evals).value for seed in seeds), case.exact)
        for method in options.methods
    }
    by_recipe = [[run_vegas(case, evals, seed, recipe) for seed in seeds] for recipe in range(len(RECIPES))]
    return found | {"peer": min(true_error(values, case.exact) for values in by_recipe)}


def main() -> None:
    parser = case_parser(__doc__, seeds=16)
    parser.add_argument("--power", type=int, default=20, help="the budget is 2 to this power")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--parameters", type=int, default=0, help="draws the parameters of the further cases")
    options = parser.parse_args()
    names, rows = chosen_names(options.cases), []
    print(f"How many times smaller than that of vegas 6.4 the error is, at 2^{options.power} evaluations")
    show_header("Integral", "Error of vegas 6.4", *(f"`{method}`" for method in options.methods))
    for name, row in zip(names, in_processes(partial(errors, options), names, options.processes), strict=True):
        rows.append(row)
        show_row(name, f"{row['peer']:.1e}", *(ratio(row["peer"] / row[method]) for method in options.methods))
    for title, summary in (("**geometric mean**", geometric_mean), ("**least**", min)):
        show_row(title, "", *(ratio(summary(row["peer"] / row[method] for row in rows)) for method in options.methods))
    if {"auto", "crude"} <= set(options.methods):
        worst, name = max((row["auto"] / row["crude"], name) for name, row in zip(names, rows, strict=True))
        print(f"\nThe error of auto is at most {worst:.2f} times that of crude, on {name}.")


if __name__ == "__main__":
    main()
