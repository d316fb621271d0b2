"""The search for the budget at which an integrator reaches a true error, and for the time that it then takes."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from cases import Case
from measuring import solve

FIRST_POWER = 10


@dataclass(frozen=True)
class Point:
    """A budget, with the median time and the root-mean-square relative error of its runs."""

    evals: int
    seconds: float
    error: float


def on_processor(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the processor's seconds for it, which other programs disturb less than those of the clock."""
    begun = time.process_time()
    return work(), time.process_time() - begun


def miss_of_auto(case: Case, evals: int, seed: int) -> float:
    return float(np.max(np.abs(case.relative_miss(solve(case, seed, evals=evals).value))))


def rung(miss_of: Callable[[int, int], float], evals: int, seeds: int, goal: float) -> Point:
    """Takes no more seeds once their misses rule out the goal, whatever the others would give."""
    misses, seconds = [], []
    while len(misses) < seeds and math.hypot(*misses) <= goal * math.sqrt(seeds):
        miss, taken = on_processor(partial(miss_of, evals, len(misses)))
        misses.append(miss)
        seconds.append(taken)
    return Point(evals, statistics.median(seconds), math.hypot(*misses) / math.sqrt(len(misses)))


def ladder(miss_of: Callable[[int, int], float], seeds: int, goal: float, last: int) -> list[Point]:
    """Doubles the budget of `miss_of(evals, seed)` until the error meets the goal, or the budget is 2^last."""
    points = []
    for power in range(FIRST_POWER, last + 1):
        points.append(rung(miss_of, 2**power, seeds, goal))
        if points[-1].error <= goal:
            break
    return points


def reached(goal: float, points: list[Point]) -> tuple[str, str]:
    """The seconds and the budget, for a table. A ">" marks a ladder that ended short of the goal."""
    top, bound = points[-1], "" if points[-1].error <= goal else "> "
    return f"{bound}{top.seconds:.3f}", f"{bound}2^{top.evals.bit_length() - 1}"
