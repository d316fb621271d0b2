"""`auto` for integrals: trains several samplers, races them, and goes on with the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...engine.method import Probe
from ...engine.plan import Task
from ...problems.channel_check import check_channels
from ...samplers.boxes.partition import Boxes
from ...samplers.boxes.subdivision import QuickSubdivision
from ...samplers.channels.mix import ChannelMix
from ...samplers.cones import ConeFamily
from ...samplers.family import Context, Provided
from ...samplers.maps.axis_map import AxisMap
from ...samplers.maps.family import Products, QuickMarginals
from ...samplers.maps.grid import Grid
from ...samplers.mixture.family import MixtureFamily
from ...samplers.mixture.sampler import MapsMixture
from ...samplers.modes.family import ModeSearch
from ...samplers.profiles.radial import RadialFamily
from ...samplers.profiles.ridge import RidgeFamily
from ...samplers.retired import GaussianMixture
from ...samplers.sampler import Cube, Sampler
from ...samplers.surrogate.family import Interpolating
from ...samplers.survey import Surveying
from .base import IntegralMethod
from .horizons import PEAKED_HORIZON
from .mixture import MENDING
from .multichannel import MultiChannel
from .race import Race
from .state import IntegralState
from .training import Families, Training


def _may_hide_modes(context: Context) -> bool:
    return context.survey.peaked or bool(context.domain.unbounded.any())


def _is_in_plain_view(context: Context) -> bool:
    return not _may_hide_modes(context)


# Each may build on those before it, and passes at no cost where the integrand has not its shape.
FAMILIES: Families = (
    Surveying(),
    *MultiChannel().channel_families(),
    Provided(_is_in_plain_view, Interpolating()),
    Products(),
    Provided(_is_in_plain_view, QuickMarginals()),
    RadialFamily(),
    RidgeFamily(),
    Provided(_may_hide_modes, ModeSearch()),
    MixtureFamily(),
    RadialFamily(),
    RidgeFamily(),
    *(Provided(_may_hide_modes, family) for family in MENDING),
    Provided(_may_hide_modes, Interpolating()),
    ConeFamily(),
    Provided(_may_hide_modes, QuickMarginals()),
    QuickSubdivision(),
)
LEAST_HORIZON = 2**10  # evaluations; with fewer, training cannot repay itself
CHANNEL_HORIZON = 2**16
EARLIER = "earlier"  # the name in the race of the sampler that a run had before it trained again
UNRACED = {
    AxisMap: "vegas", Boxes: "adaptive", ChannelMix: "multichannel", MapsMixture: "mixture", GaussianMixture: "mixture",
}  # fmt: skip


@dataclass(frozen=True)
class Racing(IntegralMethod):
    name = "auto"
    reuses = (Sampler,)
    seeks_peaks = True

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        check_channels(problem.channels, problem.domain)
        return super().probe(problem, seed, cap)

    def first_horizon(self, task: Task) -> int:
        """Uniform Sobol points may meet a tolerance at once, so they come first unless the user knows better."""
        return PEAKED_HORIZON if task.problem.domain.peaks.size else CHANNEL_HORIZON if task.problem.channels else 0

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return MultiChannel(points="sobol").untrained(task, horizon) if task.problem.channels else Cube()

    def reused(self, task: Task, sampler: Any) -> Sampler:
        if isinstance(sampler, Grid):  # it covers the cube evenly only in a round of its own size
            return sampler.quantiles
        return MultiChannel().reused(task, sampler) if isinstance(sampler, MultiChannel.reuses) else sampler

    def families(self, task: Task, horizon: int) -> Families:
        return (*FAMILIES, Race()) if horizon >= LEAST_HORIZON else ()

    def first_candidates(self, task: Task, state: IntegralState) -> dict[str, Sampler]:
        candidates: dict[str, Sampler] = {"crude": Cube()}
        if task.problem.channels and not isinstance(state.sampler, ChannelMix):
            candidates["multichannel"] = self.untrained(task, 0)
        if isinstance(state.sampler, ChannelMix):
            candidates["multichannel"] = state.sampler
        elif not isinstance(state.sampler, Cube):
            candidates[EARLIER] = state.sampler
        return candidates

    def trained(self, task: Task, state: IntegralState, training: Training) -> IntegralState:
        """An earlier sampler that wins keeps its name."""
        after = super().trained(task, state, training)
        (name,) = training.learned.candidates
        return replace(after, notes=after.notes | {"chosen": _chosen(state) if name == EARLIER else name})

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        return super().details(task, state) | {"chosen": _chosen(state)}


def _chosen(state: IntegralState) -> str:
    """The winner's name; with no race, the sampler's kind."""
    return state.notes.get("chosen", UNRACED.get(type(state.sampler), "crude"))
