"""Importance sampling from a learned mixture. Best for several peaks, or peaks that lie across the axes."""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Task
from ...samplers.mixture.family import MixtureFamily
from ...samplers.mixture.sampler import MapsMixture
from ...samplers.modes.family import ModeSearch
from ...samplers.retired import GaussianMixture
from ...samplers.sampler import Cube
from ...samplers.survey import Surveying
from .base import IntegralMethod
from .horizons import PEAKED_HORIZON
from .training import Families

# Each later search starts from what the fit before it does not explain, and passes if that fit changed nothing.
SEARCH_AGAIN = ModeSearch(limit=0.46, is_first=False)
MENDING: Families = (*(SEARCH_AGAIN, MixtureFamily(limit=0.48)) * 3, SEARCH_AGAIN)
FAMILIES: Families = (Surveying(thorough=True), ModeSearch(), MixtureFamily(), *MENDING)


def at_named_peaks(task: Task) -> Families:
    """For another method: families that leave it a sample from around the user's peaks, if there are any."""
    return FAMILIES if task.problem.domain.peaks.size else ()


@dataclass(frozen=True)
class Mixture(IntegralMethod):
    """A mixture of triangular maps, with "sobol" or "random" points. The problem's `peaks` tell it where to look."""

    points: str = "sobol"
    name = "mixture"
    reuses = (MapsMixture, GaussianMixture, Cube)
    seeks_peaks = True

    def first_horizon(self, task: Task) -> int:
        return PEAKED_HORIZON

    def families(self, task: Task, horizon: int) -> Families:
        return FAMILIES
