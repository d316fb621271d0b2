"""What the accuracy and speed benchmarks share."""

from __future__ import annotations

import argparse
import re
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from integrals import SUITE, Case
from more_integrals import more_cases

import parallel_mc as pmc


@cache
def all_cases(parameters: int = 0) -> dict[str, Case]:
    return SUITE | more_cases(parameters)


def case_parser(description: str | None, seeds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", default="suite", help="suite, more, or a regular expression for names")
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--processes", type=int, default=1, help="for the runs that are not timed")
    return parser


def chosen_names(cases: str) -> list[str]:
    if cases in ("suite", "more"):
        return [name for name in all_cases() if (name in SUITE) == (cases == "suite")]
    return [name for name in all_cases() if re.search(cases, name)]


def solve(case: Case, seed: int, **options: Any) -> pmc.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pmc.integrate(case.f, case.bounds, seed=seed, **options)


def true_error(values: Iterable[float], exact: float) -> float:
    """The root-mean-square relative error."""
    return float(np.sqrt(np.mean((np.array(list(values)) / exact - 1) ** 2)))


def geometric_mean(numbers: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(numbers)))))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    begun = time.perf_counter()
    return work(), time.perf_counter() - begun


def best_times(rivals: dict[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Each one's shortest time. They take turns, so that a slow spell of the machine hits all."""
    laps = [{name: timed(work)[1] for name, work in rivals.items()} for _ in range(repeats)]
    return {name: min(lap[name] for lap in laps) for name in rivals}


def in_processes(function: Callable[[Any], Any], items: Sequence[Any], processes: int) -> Iterable[Any]:
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(function, items)


def show_header(*titles: str) -> None:
    print()
    show_row(*titles)
    print("|" + "---|" * len(titles))


def show_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ratio(number: float) -> str:
    """To two significant digits."""
    return f"{float(f'{number:.2g}'):,g}" if number < 1e5 else f"{float(f'{number:.2g}'):,.0f}"
