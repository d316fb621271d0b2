"""Importance sampling from learned Gaussian channels. Best for several peaks, or peaks that lie across the axes."""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.gaussians import GaussianMixture
from ...samplers.sampler import Cube
from .base import IntegralMethod, IntegralState
from .training.mixtures import MixtureTrainer
from .training.trainer import Trainer, lesson_size, survey_size


@dataclass(frozen=True)
class Mixture(IntegralMethod):
    """A mixture of Gaussians, with "sobol" or "random" points. The problem's `peaks` tell it where to look."""

    points: str = "sobol"
    name = "mixture"
    reuses = (GaussianMixture, Cube)

    def first_horizon(self, task: Task) -> int:
        return 2**17  # a smaller survey would miss peaks

    def trainer(self, task: Task, horizon: int, state: IntegralState) -> Trainer:
        sizes = lesson_size(task, horizon), survey_size(task, horizon)
        return MixtureTrainer(sampler=state.sampler, size=sizes[0], survey_size=sizes[1])
