"""A tensor train as a control variate (Dolgov and Savostyanov 2020). Best when f is smooth.

The answer is the train's exact integral plus the mean difference at fresh points, so it is unbiased for any integrand.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.sampler import Cube
from ...samplers.surrogate.family import Interpolating
from ...samplers.surrogate.sampler import Subtraction
from ...samplers.survey import Surveying
from .base import IntegralMethod
from .training import Families

FIRST_HORIZON = 2**17  # a train stops growing when it meets the tolerance, so a generous horizon costs little


@dataclass(frozen=True)
class Surrogate(IntegralMethod):
    """Subtracts a smooth surrogate from the integrand, and samples the difference with Sobol points."""

    name = "surrogate"
    reuses = (Subtraction, Cube)

    def first_horizon(self, task: Task) -> int:
        return FIRST_HORIZON

    def families(self, task: Task, horizon: int) -> Families:
        return () if task.form.collectors else (Surveying(), Interpolating(insistent=True))
