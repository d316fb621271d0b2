"""Adaptive subdivision (Dimov, Karaivanova, Georgieva and Ivanovska 2003).

Starts from equal boxes and bisects where the variance is largest. The paper cuts all axes at once, but 2^d children
are too many beyond a few dimensions. The answer comes from fresh samples, allocated by the cells' variances.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.estimate import Estimate
from ...engine.plan import Task
from ...records import Array
from ...samplers.allocation import neyman_shares
from ...samplers.boxes import Boxes
from ...samplers.sampler import Sampler
from .base import IntegralMethod, IntegralState
from .training.hints import after_hints
from .training.subdivision import BoxTrainer, most_cells, with_floors
from .training.trainer import Trainer, lesson_size

LESSONS = 8
FIRST_CELLS = 64


@dataclass(frozen=True)
class Adaptive(IntegralMethod):
    """Adaptive subdivision into boxes, with "random" or "sobol" points in each."""

    points: str = "random"
    name = "adaptive"
    reuses = (Boxes,)

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return self._from_equal_boxes(task, horizon).sampler

    def trainer(self, task: Task, horizon: int, state: IntegralState) -> Trainer:
        return after_hints(task, lesson_size(task, horizon), self._from_equal_boxes(task, horizon))

    @staticmethod
    def _from_equal_boxes(task: Task, horizon: int) -> BoxTrainer:
        cells = most_cells(task, horizon)
        depth = min(FIRST_CELLS, max(cells // 16, 1)).bit_length() - 1
        return BoxTrainer.from_even(task, depth, lesson_size(task, 2 * horizon), LESSONS, cells)

    def shares(self, state: IntegralState, estimate: Estimate | None) -> Array:
        boxes, costs = state.sampler, None if estimate is None else neyman_shares(estimate)
        if costs is None or not isinstance(boxes, Boxes):
            return boxes.shares
        return 0.25 * boxes.shares + 0.75 * with_floors(costs, boxes.volumes)  # training also saw across the faces
