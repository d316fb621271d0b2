"""Importance sampling under a learned map of each axis (Lepage 1978). Best when f is close to a product."""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.maps.axis_map import AxisMap
from ...samplers.maps.family import Marginals
from ...samplers.sampler import Sampler
from .base import IntegralMethod
from .mixture import at_named_peaks
from .training import Families


@dataclass(frozen=True)
class Vegas(IntegralMethod):
    """The axis map, with "sobol" or "random" points. The problem's `peaks` tell it where to look first."""

    points: str = "sobol"
    name = "vegas"
    reuses = (AxisMap,)

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return AxisMap.identity(task.problem.domain.dimensions)

    def families(self, task: Task, horizon: int) -> Families:
        return (*at_named_peaks(task), Marginals())
