"""Multi-channel sampling (Kleiss and Pittau 1994): a mixture of the user's channels, with its weights optimised."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import real_number, switch
from ...engine.estimate import Estimate
from ...engine.method import Probe, Solver
from ...engine.plan import Task
from ...errors import InputError
from ...problems.channel_check import check_channels, uncovered_share
from ...samplers.channels.mix import ChannelMix
from ...samplers.channels.weights import ChannelWeights
from ...samplers.sampler import Sampler
from .base import IntegralMethod
from .stage import Families
from .state import IntegralState

UNCOVERED = 0.02  # of the domain, with no density and no defensive share, that earns a warning


@dataclass(frozen=True)
class ChannelMethod(IntegralMethod):
    """What the methods that draw from the problem's channels share. Each has the option `defensive`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "defensive", real_number("defensive", self.options()["defensive"], 0, 0.999))

    def for_problem(self, problem: Any) -> Solver:
        if not problem.channels:
            raise InputError(f"{self.name} needs the problem's channels: pass channels=[...], or use vegas or mixture")
        return self

    def least_evals(self, problem: Any) -> int:
        return super().least_evals(problem) + len(problem.channels) * (32 if self.sobol else 2)

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        check_channels(problem.channels, problem.domain)
        return super().probe(problem, seed, cap)

    def untrained(self, task: Task, stage_size: int) -> ChannelMix:
        count = len(task.problem.channels)
        given = np.array(self.options().get("weights") or np.ones(count))
        return ChannelMix.of(task.problem, given, self.options()["defensive"])

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        share = 0 if self.options()["defensive"] else uncovered_share(task.problem.channels, task.problem.domain)
        found = super().warnings(task, state, estimate)
        if share < UNCOVERED:
            return found
        return [
            *found,
            f"no channel reaches about {share:.0%} of the domain, so any integral there is missed: set defensive "
            "above 0, or add a channel",
        ]


@dataclass(frozen=True)
class MultiChannel(ChannelMethod):
    """Draws a fixed count from each of the problem's channels.

    beta: the exponent in the update of the weights; 0.25 is cautious and 0.5 quick.
    defensive: the share of uniform points, which bounds the weights.
    control_variates: whether the channels' densities also serve as control variates.
    weights: the first weights; None for equal ones. `optimize=False` keeps them.
    """

    beta: float = 0.5
    defensive: float = 0.05
    control_variates: bool = True
    weights: Any = None
    optimize: bool = True
    points: str = "random"
    name = "multichannel"
    reuses = ("multichannel",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "beta", real_number("beta", self.beta, 0.01, 1))
        for name in ("control_variates", "optimize"):
            object.__setattr__(self, name, switch(name, getattr(self, name)))
        if self.weights is not None:
            if isinstance(self.weights, str) or not np.iterable(self.weights):
                raise InputError(f"weights must be a list with one number a channel, not {self.weights!r:.80}")
            object.__setattr__(self, "weights", tuple(real_number("each weight", w) for w in self.weights))
            if not any(self.weights):
                raise InputError("weights must not all be 0")

    def for_problem(self, problem: Any) -> Solver:
        if self.weights and problem.channels and len(self.weights) != len(problem.channels):
            raise InputError(f"weights has {len(self.weights)} numbers, but there are {len(problem.channels)} channels")
        return super().for_problem(problem)

    def reused(self, task: Task, sampler: Any) -> Sampler:
        if len(sampler.weights) != len(task.problem.channels):
            raise InputError(
                f"start_from has {len(sampler.weights)} channels, but this has {len(task.problem.channels)}"
            )
        return replace(self.untrained(task, 0), weights=sampler.weights)  # the rest belongs to the other integrand

    def families(self, task: Task, state: IntegralState) -> Families:
        return self.channel_families()

    def channel_families(self) -> Families:
        family = ChannelWeights(self.beta if self.optimize else 0.0, self.control_variates)
        return (family,) if self.optimize or self.control_variates else ()

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        found = super().details(task, state)
        return {"weight_history": np.array([found.get("weights", [])]), **found}
