"""`auto` for integrals: the loop of `IntegralMethod` with every family, of whose samplers the best draws the answer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...engine.method import Probe
from ...engine.plan import Task
from ...problems.channel_check import check_channels
from ...problems.failure import Failure
from ...problems.integral import Integral
from ...samplers.boxes.subdivision import SubdivisionOfLeader
from ...samplers.channels.mix import ChannelMix
from ...samplers.exploration import Exploration
from ...samplers.failure.family import FailureRegions
from ...samplers.maps.family import Products, QuickMarginals
from ...samplers.maps.grid import Grid
from ...samplers.mixture.family import MixtureFamily
from ...samplers.profiles.cones import ConeFamily
from ...samplers.profiles.radial import RadialFamily
from ...samplers.profiles.ridge import RidgeFamily
from ...samplers.sampler import Cube, Sampler
from ...samplers.surrogate.family import Interpolating
from .base import IntegralMethod
from .multichannel import MultiChannel
from .schedule import FIRST_STAGE, LEAST_FAILURE_STAGE, LEAST_STAGE, SEARCH_STAGE
from .stage import Families
from .state import IntegralState

# The families have their turns in this order, the cheap ones first, unless the others need one's points to learn from.
# A family declines at no cost if the integrand has not its shape, or if no points show the integrand well enough yet.
FAMILIES: Families = (
    *MultiChannel().channel_families(),
    RadialFamily(),
    Interpolating(),
    Products(),
    RidgeFamily(),
    ConeFamily(),
    QuickMarginals(),
    SubdivisionOfLeader(),
    MixtureFamily(),
)


@dataclass(frozen=True)
class AutoIntegral(IntegralMethod):
    name = "auto"
    reuses = None
    seeks_peaks = True
    only_own_sampler = False

    def explorers(self, task: Task, state: IntegralState) -> Families:
        """A margin shows how far out failures lie, so its own family widens the survey, and no further than needed."""
        if isinstance(task.problem, Failure):
            return Exploration(widths=()), FailureRegions()
        return super().explorers(task, state)

    def families(self, task: Task, state: IntegralState) -> Families:
        least = LEAST_FAILURE_STAGE if isinstance(task.problem, Failure) else LEAST_STAGE
        if state.stage_size >= least:
            return FAMILIES
        return (MixtureFamily(),) if self.expects_peaks(task, state) else ()

    def first_stage_size(self, task: Task) -> int:
        """Uniform Sobol points may meet a tolerance at once, so they come first unless the user knows better."""
        if isinstance(task.problem, Failure):  # Its design points need a search, however likely the failure.
            return FIRST_STAGE
        return SEARCH_STAGE if task.problem.domain.peaks.size or task.problem.channels else 0

    def untrained(self, task: Task, stage_size: int) -> Sampler:
        return MultiChannel(points="sobol").untrained(task, stage_size) if task.problem.channels else Cube()

    def reused(self, task: Task, sampler: Any) -> Sampler:
        if isinstance(sampler, Grid):  # A grid covers the cube evenly only in a round of its own size.
            return sampler.quantiles
        return MultiChannel().reused(task, sampler) if isinstance(sampler, ChannelMix) else sampler

    def probe(self, problem: Integral, seed: int, cap: int) -> Probe:
        check_channels(problem.channels, problem.domain)
        return super().probe(problem, seed, cap)

    def details(self, task: Task, state: IntegralState) -> dict[str, Any]:
        return {"chosen": state.sampler.method} | super().details(task, state)
