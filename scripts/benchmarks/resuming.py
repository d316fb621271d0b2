"""Whether resuming is refused for a model that has changed by a tenth, and allowed for one that has not changed."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import show_header, show_row
from scipy import stats
from suites import case_parser, chosen, suite

import parallel_mc as pmc

NORMAL, UNIT = stats.norm(), (0, 1)
MODELS = {  # Each has a function of the points and a parameter, a domain, and the parameter's value.
    "threshold, 2 axes": (lambda x, c: x.sum(axis=1) > c, [NORMAL] * 2, 4.0),
    "threshold, 10 axes": (lambda x, c: x.sum(axis=1) > c, [NORMAL] * 10, 9.0),
    "width of a peak, 3 axes": (lambda x, c: np.exp(-np.square((x - 0.4) / c).sum(axis=1)), [UNIT] * 3, 0.005),
    "radius, 2 axes": (lambda x, c: np.linalg.norm(x - 0.4, axis=1) < c, [UNIT] * 2, 0.05),
    "radius, 5 axes": (lambda x, c: np.linalg.norm(x - 0.4, axis=1) < c, [UNIT] * 5, 0.3),
}


def is_refused(f: Any, domain: Any, **options: Any) -> bool:
    try:
        pmc.integrate(f, domain, resume=True, **options)
    except pmc.InputError:
        return True
    return False


def changed(flags: argparse.Namespace, output: Path) -> None:
    """The parameter changes in the code, where only the integrand's values can show it."""
    show_header("model", "method", f"refused of {flags.seeds} when it falls", "when it rises")
    for name, (f, domain, value) in MODELS.items():
        for method in ("auto", "crude"):
            refusals = np.zeros(2, int)
            for seed in range(flags.seeds):
                options = {"method": method, "evals": flags.evals, "seed": seed, "output": output}
                pmc.integrate(partial(f, c=value), domain, overwrite=True, **options)
                refusals += [is_refused(partial(f, c=factor * value), domain, **options) for factor in (0.9, 1.1)]
            show_row(name, method, *refusals)


def unchanged(flags: argparse.Namespace, output: Path) -> None:
    cases = [suite(title)[name] for title, names in chosen(flags).items() for name in names]
    refused = []
    for case in cases:
        options = {"log": case.log, "evals": flags.evals // 8, "seed": 1, "output": output}
        pmc.integrate(case.f, case.domain, overwrite=True, **options)
        refused += [case.name] * is_refused(case.f, case.domain, **options)
    print(f"\nOf {len(cases)} unchanged integrals, {len(refused)} were refused.", *refused)


if __name__ == "__main__":
    parser = case_parser(__doc__, seeds=20, cases=("practice", "posteriors", "field", "textbook", "bodies", "one_axis"))
    parser.add_argument("--evals", type=int, default=2**14)
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        changed(flags, Path(folder) / "run.h5")
        unchanged(flags, Path(folder) / "run.h5")
