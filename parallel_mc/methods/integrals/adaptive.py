"""Adaptive subdivision (Dimov, Karaivanova, Georgieva and Ivanovska 2003).

Training starts from equal boxes, and bisects those that add most to the variance. The paper cuts all axes at once, but
2^d children are too many beyond a few dimensions, so one axis is cut at a time. The answer comes from fresh samples,
which are shared among the boxes by Neyman's allocation.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.estimate import Estimate
from ...engine.plan import Task
from ...records import Array
from ...samplers.allocation import neyman_shares
from ...samplers.boxes.partition import Boxes
from ...samplers.boxes.subdivision import Subdivision, equal_boxes, even, with_floors
from ...samplers.exploration import Exploration
from ...samplers.sampler import Sampler
from .base import IntegralMethod
from .mixture import where_told
from .stage import Families
from .state import IntegralState


@dataclass(frozen=True)
class Adaptive(IntegralMethod):
    """Adaptive subdivision into boxes, with "random" or "sobol" points in each."""

    points: str = "random"
    name = "adaptive"
    reuses = ("adaptive",)

    def untrained(self, task: Task, stage_size: int) -> Sampler:
        return even(equal_boxes(task, stage_size))

    def explorers(self, task: Task, state: IntegralState) -> Families:
        """Explore unbounded domains first, so that the audit can tell if the boxes lose one end of an axis."""
        return (Exploration(),) if task.problem.domain.unbounded.any() else super().explorers(task, state)

    def families(self, task: Task, state: IntegralState) -> Families:
        return (*where_told(task, state), Subdivision())

    def shares(self, state: IntegralState, estimate: Estimate | None) -> Array:
        """Return each box's share of the next round, mostly by Neyman's allocation from the estimate so far."""
        boxes, costs = state.sampler, None if estimate is None else neyman_shares(estimate)
        if costs is None or not isinstance(boxes, Boxes):
            return boxes.shares
        # Training's shares keep a part, because they allow for peaks that reach in from neighbouring boxes.
        return 0.25 * boxes.shares + 0.75 * with_floors(costs, boxes.volumes)
