"""VEGAS (Lepage 1978): importance sampling from a learned product of one density for each axis.

It does best when f is close to such a product. The answer comes from fresh points, drawn after the map is trained.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.axis_map import AxisMap
from ...samplers.maps.family import Marginals
from ...samplers.sampler import Sampler
from .base import IntegralMethod
from .mixture import where_told
from .stage import Families
from .state import IntegralState


@dataclass(frozen=True)
class Vegas(IntegralMethod):
    """VEGAS, with "sobol" or "random" points. The problem's `peaks` tell it where to look first."""

    points: str = "sobol"
    name = "vegas"
    reuses = ("vegas",)

    def untrained(self, task: Task, stage_size: int) -> Sampler:
        return AxisMap.identity(task.problem.domain.dimensions)

    def families(self, task: Task, state: IntegralState) -> Families:
        return (*where_told(task, state), Marginals())
