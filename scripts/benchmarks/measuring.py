"""What the accuracy and speed benchmarks share."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from cases import Case
from threadpoolctl import threadpool_limits

import parallel_mc as pmc


def solve(case: Case, seed: int, **options: Any) -> pmc.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pmc.integrate(case.f, case.domain, log=case.log, seed=seed, **options)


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
    """The results in order, each computed on one core."""
    if processes == 1:
        with threadpool_limits(1):
            yield from map(function, items)
    else:
        with ProcessPoolExecutor(processes, initializer=threadpool_limits, initargs=(1,)) as pool:
            yield from pool.map(function, items)


def show_header(*titles: str) -> None:
    print()
    show_row(*titles)
    print("|" + "---|" * len(titles))


def show_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ratio(number: float) -> str:
    """To two significant digits."""
    return f"{float(f'{number:.2g}'):,g}" if number < 1e6 else f"{number:.1e}"
