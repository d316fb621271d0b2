"""Importance sampling under a learned map of each axis (Lepage 1978). Best when f is close to a product."""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.axis_map import AxisMap
from ...samplers.sampler import Sampler
from .base import IntegralMethod, IntegralState
from .training.hints import after_hints
from .training.marginals import MapTrainer
from .training.trainer import Trainer, lesson_size

LESSONS = 10


@dataclass(frozen=True)
class Vegas(IntegralMethod):
    """The axis map, with "sobol" or "random" points. The problem's `peaks` tell it where to look first."""

    points: str = "sobol"
    name = "vegas"
    reuses = (AxisMap,)

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return AxisMap.identity(task.problem.domain.dimensions)

    def trainer(self, task: Task, horizon: int, state: IntegralState) -> Trainer:
        size = lesson_size(task, horizon)
        return after_hints(task, size, MapTrainer(sampler=state.sampler, size=size, lessons=LESSONS))
