"""The collision estimator: a path carries the product of its factors, and plays roulette once that is small."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ...engine.diagnostics import HEAVY_TAIL, telling_tail_index
from ...engine.estimate import Estimate
from ...engine.plan import Task
from ...engine.tally import watched
from ...problems.walk import Walk
from .tails import paths_beyond, weight_index
from .walking import Walking, WalkState
from .windows import CEILING, Window

DOUBTFUL_INDEX = 2.2  # The variance is infinite under a tail index of 2, and samples underestimate it a little above.
DIVERGENT_INDEX = 1.1  # The mean is infinite under a tail index of 1.
CARRIED_VARIANCE = 0.25  # Large weights matter only if the largest samples carry this share of the variance.


@dataclass(frozen=True)
class Weighted(Walking):
    """One particle a path. Where factors exceed 1 the variance can be infinite, and the result then warns."""

    name = "weighted"

    def window(self, problem: Walk) -> Window:
        return Window(floor=0.0, ceiling=math.inf)

    def details(self, task: Task, state: WalkState) -> dict[str, Any]:
        index = _tail_index(state)
        return super().details(task, state) | ({"tail_index": index} if index < math.inf else {})

    def warnings(self, task: Task, state: WalkState, estimate: Estimate) -> list[str]:
        return super().warnings(task, state, estimate) + _piled_up(state, estimate)


def _tail_index(state: WalkState) -> float:
    return weight_index(state.sums["peaks"], state.paths) if state.paths else math.inf


def _piled_up(state: WalkState, estimate: Estimate) -> list[str]:
    """Warn of large weights that other methods would have split."""
    remedy = "use method branching or auto"
    if telling_tail_index(estimate).min() < HEAVY_TAIL:  # The engine warns of this tail, but cannot know its cause.
        has_grown = state.paths and paths_beyond(state.sums["peaks"], CEILING)
        cause = "factors above 1 pile up into weights that this method never splits, a cause of infinite variance"
        return [f"{cause}: {remedy}"] if has_grown else []
    index = _tail_index(state)
    variance = estimate.variance[watched(len(estimate.variance))]
    in_largest_samples = (estimate.extremes**2).sum(axis=1)
    if index > DOUBTFUL_INDEX or not (in_largest_samples > CARRIED_VARIANCE * variance).any():
        return []
    worse = ", and perhaps no finite mean (the series may diverge)" if index < DIVERGENT_INDEX else ""
    return [
        f"factors above 1 pile up into weights with a heavy tail (index {index:.2f}), which suggests infinite "
        f"variance{worse}, so value and error may both be too small: {remedy}"
    ]
