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
from .tails import weight_index
from .walking import Walking
from .windows import Window

DOUBTFUL_INDEX = 2.2  # the variance is infinite under 2, and samples underestimate it a little above
DIVERGENT_INDEX = 1.1  # the mean is infinite under 1
CARRIED_VARIANCE = 0.25  # the share of the variance in the largest scores, for large weights to matter


@dataclass(frozen=True)
class Weighted(Walking):
    """One particle a path. Where factors exceed 1 the variance can be infinite, and the result then warns."""

    name = "weighted"

    def window(self, problem: Walk) -> Window:
        return Window(floor=0.0, ceiling=math.inf)

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        index = _index(state)
        return super().details(task, state) | ({"tail_index": index} if index < math.inf else {})

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        return super().warnings(task, state, estimate) + self._piled_up(task, state, estimate)

    def _piled_up(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        index, variance = _index(state), estimate.variance[watched(task.form.components)]
        if index > DOUBTFUL_INDEX or not ((estimate.extremes**2).sum(axis=1) > CARRIED_VARIANCE * variance).any():
            return []
        if telling_tail_index(estimate).min() < HEAVY_TAIL:  # the engine says so already
            return []
        worse = ", and perhaps no finite mean (the series may diverge)" if index < DIVERGENT_INDEX else ""
        return [
            f"factors above 1 pile up into weights with a heavy tail (index {index:.2f}), which suggests infinite "
            f"variance{worse}, so value and error may both be too small: use method branching or auto"
        ]


def _index(state: Any) -> float:
    return weight_index(state.sums["peaks"], state.paths) if state.paths else math.inf
