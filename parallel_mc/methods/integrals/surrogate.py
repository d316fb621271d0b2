"""A tensor train as a control variate (Dolgov and Savostyanov 2020), which does best when f is smooth.

The train is a low-rank interpolant of f whose integral is known exactly. The answer is that integral plus the mean of f
less the train at fresh points, so it is unbiased for any integrand.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.exploration import Exploration
from ...samplers.surrogate.family import Interpolating
from .base import IntegralMethod
from .schedule import SEARCH_STAGE
from .stage import Families
from .state import IntegralState


@dataclass(frozen=True)
class Surrogate(IntegralMethod):
    """Subtracts a smooth surrogate from the integrand, and samples the difference with Sobol points."""

    name = "surrogate"
    reuses = ("surrogate", "crude")

    def first_stage_size(self, task: Task) -> int:
        return SEARCH_STAGE  # A train stops growing when it meets the tolerance, so a large stage costs little.

    def explorers(self, task: Task, state: IntegralState) -> Families:
        return (Exploration(),)

    def families(self, task: Task, state: IntegralState) -> Families:
        """Fit a train, unless outputs such as histograms need the integrand's own values, not the differences."""
        return () if task.form.has_outputs else (Interpolating(insistent=True),)
