"""The suites of integrals, by the names that `--cases` takes."""

from __future__ import annotations

import argparse
import importlib
import re
from collections.abc import Sequence

from cases import Case

SUITES = {  # module and attribute: a suite is built when it is asked for, since exact values take time
    "practice": ("practice", "PRACTICE"),
    "posteriors": ("posteriors", "POSTERIORS"),
    "field": ("field", "FIELD"),
    "textbook": ("integrals", "SUITE"),
    "bodies": ("bodies", "BODIES"),
    "one_axis": ("one_axis", "ONE_AXIS"),
    "more": ("more_integrals", "MORE"),
    "far_peaks": ("far_peaks", "FAR_PEAKS"),
    "tuning": ("families", "TUNING"),
    "held_out": ("held_out", "HELD_OUT"),
}
SEARCHED = [title for title in SUITES if title != "held_out"]


def suite(title: str) -> dict[str, Case]:
    module, attribute = SUITES[title]
    return getattr(importlib.import_module(module), attribute)


def chosen(options: argparse.Namespace) -> dict[str, list[str]]:
    """The names of the integrals that `--cases` and `--skip` leave, by suite."""
    found: dict[str, dict[str, None]] = {}
    for word in options.cases:
        whole = word in SUITES
        titles = [word] if whole else SEARCHED
        matches = [(title, name) for title in titles for name in suite(title) if whole or re.search(word, name)]
        if not matches:
            raise SystemExit(f"{word!r} matches no integral, and the suites are {', '.join(SUITES)}")
        for title, name in matches:
            if not any(re.search(pattern, name) for pattern in options.skip):
                found.setdefault(title, {})[name] = None
    return {title: list(names) for title, names in found.items()}


def case_parser(
    description: str | None, seeds: int, cases: Sequence[str] = ("practice", "field", "textbook")
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    either = f"suites ({', '.join(SUITES)}), or regular expressions for names; default: {' '.join(cases)}"
    parser.add_argument("--cases", nargs="+", default=cases, help=either)
    parser.add_argument("--skip", nargs="+", default=[], help="regular expressions for names to leave out")
    parser.add_argument("--seeds", type=int, default=seeds, help="default: %(default)s")
    parser.add_argument("--processes", type=int, default=1)
    return parser
