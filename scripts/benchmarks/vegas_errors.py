"""Measures the errors of vegas 6.4, and stores them in vegas_errors.json for the other benchmarks.

Each is that of the better recipe. Times are never stored, since they mean nothing in another run.
"""

from __future__ import annotations

import json
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cases import Array
from measuring import in_processes, show_header, show_row
from peers import RECIPES, run_vegas
from scipy import stats
from suites import case_parser, chosen, suite

STORE = Path(__file__).with_suffix(".json")
ENOUGH_SEEDS = 8  # with fewer, a true error is uncertain by over 25%


def stored_errors(power: int) -> dict[str, float]:
    """At 2^power evaluations, by the integral's name."""
    return {name: entry["error"] for name, entry in json.loads(STORE.read_text()).get(str(power), {}).items()}


def entry_of(runs: Array) -> dict[str, Any]:
    """From the (seeds, recipes, 2) misses and quoted errors.

    With few seeds the quoted error is the steadier figure. It stands in if the misses of both recipes pass a
    chi-square test against it at 5%.
    """
    misses, quoted = runs[..., 0], runs[..., 1]
    with np.errstate(all="ignore"):
        honest = stats.chi2.sf(np.sum((misses / quoted) ** 2), misses.size) > 0.05
    basis, errors = ("quoted", quoted) if honest and len(runs) < ENOUGH_SEEDS else ("true", misses)
    error = np.nanmin(np.sqrt(np.mean(errors**2, axis=0)))
    return {"error": float(f"{error:.2g}"), "seeds": len(runs), "basis": basis}


def measure(title: str, power: int, seeds: int, seconds: float, name: str) -> dict[str, Any]:
    runs, deadline = [], time.process_time() + seconds
    while len(runs) < seeds and (not runs or time.process_time() < deadline):
        runs.append([run_vegas(suite(title)[name], 2**power, len(runs), recipe) for recipe in range(len(RECIPES))])
    return entry_of(np.array(runs))


def store(power: int, name: str, entry: dict[str, Any]) -> None:
    """With one line for each entry."""
    known = json.loads(STORE.read_text())
    known.setdefault(str(power), {})[name] = entry
    budgets = [
        f' "{budget}": {{\n' + ",\n".join(f'  "{case}": {json.dumps(own)}' for case, own in entries.items()) + "\n }"
        for budget, entries in known.items()
    ]
    STORE.write_text("{\n" + ",\n".join(budgets) + "\n}\n")


def main() -> None:
    parser = case_parser(__doc__, seeds=16)
    parser.add_argument("--power", type=int, default=20, help="the budget is 2 to this power")
    parser.add_argument("--seconds", type=float, default=60, help="an integral gets no new seed after this long")
    options = parser.parse_args()
    show_header("Integral", "Error", "Seeds", "Basis")
    for title, names in chosen(options).items():
        scalar = [name for name in names if np.ndim(suite(title)[name].exact) == 0]
        work = partial(measure, title, options.power, options.seeds, options.seconds)
        for name, entry in zip(scalar, in_processes(work, scalar, options.processes), strict=True):
            store(options.power, name, entry)
            show_row(name, *entry.values())


if __name__ == "__main__":
    main()
