"""`auto` for integrals: trains several samplers, races them, and goes on with the best."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...engine.method import Probe
from ...engine.plan import Task
from ...problems.channel_check import check_channels
from ...samplers.axis_map import AxisMap
from ...samplers.boxes import Boxes
from ...samplers.channels import ChannelMix
from ...samplers.gaussians import GaussianMixture
from ...samplers.grid import Grid
from ...samplers.sampler import Cube, Sampler
from .base import IntegralMethod, IntegralState
from .multichannel import MultiChannel
from .training.contest import Contest
from .training.trainer import Trainer, lesson_size, survey_size

LEAST_CONTEST = 2**10  # evaluations; with fewer, training cannot repay itself
HINTED_HORIZON = 2**16
UNRACED = {AxisMap: "vegas", Boxes: "adaptive", ChannelMix: "multichannel", GaussianMixture: "mixture"}


@dataclass(frozen=True)
class Racing(IntegralMethod):
    name = "auto"
    reuses = (Sampler,)

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        check_channels(problem.channels, problem.domain)
        return super().probe(problem, seed, cap)

    def first_horizon(self, task: Task) -> int:
        """Uniform Sobol points may meet a tolerance at once, so they come first unless the user knows better."""
        return HINTED_HORIZON if task.problem.channels or task.problem.domain.unit_peaks.size else 0

    def untrained(self, task: Task, horizon: int) -> Sampler:
        return MultiChannel(points="sobol").untrained(task, horizon) if task.problem.channels else Cube()

    def reused(self, task: Task, sampler: Any) -> Sampler:
        if isinstance(sampler, Grid):  # it covers the cube evenly only in a round of its own size
            return sampler.quantiles
        return MultiChannel().reused(task, sampler) if isinstance(sampler, MultiChannel.reuses) else sampler

    def trainer(self, task: Task, horizon: int, state: IntegralState) -> Trainer | None:
        if horizon < LEAST_CONTEST:
            return None
        channels = MultiChannel(points="sobol").trainer(task, horizon, state) if task.problem.channels else None
        entrants: dict[str, Sampler] = {"crude": Cube()}
        if (state.done or state.on_trial) and _chosen(state) != "crude":
            entrants[f"{_chosen(state)} (earlier)"] = state.sampler
        return Contest(
            sampler=self.untrained(task, horizon), horizon=horizon, size=lesson_size(task, horizon),
            survey_size=survey_size(task, horizon), entrants=entrants, channels=channels,
        )  # fmt: skip

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        return super().details(task, state) | {"chosen": _chosen(state)}


def _chosen(state: IntegralState) -> str:
    """The winner's name, without the remark that tells it from its siblings; with no race, the sampler's kind."""
    return state.notes.get("chosen", UNRACED.get(type(state.sampler), "crude")).partition(" (")[0]
