"""Importance sampling from a learned mixture. Best for several peaks, or peaks that lie across the axes."""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.mixture.family import MixtureFamily
from .base import IntegralMethod
from .schedule import SEARCH_STAGE
from .stage import Families
from .state import IntegralState


def where_told(task: Task, state: IntegralState) -> Families:
    """Return the family that gives another method points from around the user's peaks or chain, if there are any."""
    return (MixtureFamily(),) if task.problem.domain.peaks.size or state.models else ()


@dataclass(frozen=True)
class Mixture(IntegralMethod):
    """A mixture of triangular maps, with "sobol" or "random" points. The problem's `peaks` tell it where to look."""

    points: str = "sobol"
    name = "mixture"
    reuses = ("mixture", "crude")
    seeks_peaks = True

    def expects_peaks(self, task: Task, state: IntegralState) -> bool:
        return True

    def first_stage_size(self, task: Task) -> int:
        return SEARCH_STAGE

    def families(self, task: Task, state: IntegralState) -> Families:
        return (MixtureFamily(),)
