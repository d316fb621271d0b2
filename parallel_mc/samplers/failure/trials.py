"""A round that evaluates the margin at given points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine.plan import BlockValues, DivisiblePlan, Task
from ...outputs.failures import Failures
from ...problems.chart import Chart
from ...problems.domain import Weights
from ...records import Array
from ..design import block_size


class Placed(NamedTuple):
    x: Array  # (d, n), in the user's coordinates


@dataclass(frozen=True, kw_only=True)
class Trials(DivisiblePlan):
    """The master gets the margins in `rows`. The points have no weights, so the round estimates nothing."""

    scores: Array  # (d, n)
    are_optima: bool  # True if they are design points.
    counts: bool = False

    estimates = False

    @staticmethod
    def of(task: Task, scores: Array, are_optima: bool) -> Trials:
        block = block_size(len(scores), task.form.components)
        return Trials(size=scores.shape[1], block=block, scores=scores, are_optima=are_optima)

    def draw(self, task: Task, round_: int, block: int) -> Placed:
        domain, span = task.problem.domain, slice(*self.span(block))
        x = np.ascontiguousarray(np.clip(self.scores[:, span], *domain.reach[:, :, None]))
        Chart.all_open(domain).place(x)
        return Placed(x)

    def evaluate(self, task: Task, drawn: Placed, start: int, stop: int) -> Array:
        x = drawn.x[:, start:stop]
        return task.problem.integrand(x.copy(), task.form, lambda: x)

    def score(self, task: Task, drawn: Placed, raw: Array) -> BlockValues:
        _, observed = task.problem.weighed(raw, Weights(0.0), {Failures.name: drawn.x}, self.are_optima)
        return BlockValues(np.zeros((task.form.components, raw.shape[1])), observed=observed, rows={"margins": raw})

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        drawn = self.draw(task, round_, block)
        return self.score(task, drawn, self.evaluate(task, drawn, 0, drawn.x.shape[1]))
