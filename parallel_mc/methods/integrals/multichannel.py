"""Multi-channel importance sampling (Kleiss and Pittau 1994).

A channel is a density that the user supplies, usually for one peak of the integrand. The points come from a mixture of
the channels, and training moves the mixture's weights towards the least variance. The channels' densities can also
serve as control variates (Owen and Zhou 2000).
"""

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
from ...problems.integral import Integral
from ...samplers.channels.mix import ChannelMix
from ...samplers.channels.weights import ChannelWeights
from ...samplers.sampler import Sampler
from .base import IntegralMethod
from .stage import Families
from .state import IntegralState

UNCOVERED = 0.02  # With no defensive points, a warning is given if the channels miss this share of the domain.


@dataclass(frozen=True)
class ChannelMethod(IntegralMethod):
    """What the methods that draw from the problem's channels share. Each has the option `defensive`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "defensive", real_number("defensive", self.options()["defensive"], 0, 0.999))

    def for_problem(self, problem: Integral) -> Solver:
        if not problem.channels:
            raise InputError(f"{self.name} needs the problem's channels: pass channels=[...], or use vegas or mixture")
        return self

    def least_evals(self, problem: Integral) -> int:
        return super().least_evals(problem) + len(problem.channels) * (32 if self.sobol else 2)

    def probe(self, problem: Integral, seed: int, cap: int) -> Probe:
        check_channels(problem.channels, problem.domain)
        return super().probe(problem, seed, cap)

    def untrained(self, task: Task, stage_size: int) -> ChannelMix:
        count = len(task.problem.channels)
        given = np.array(self.options().get("weights") or np.ones(count))
        return ChannelMix.of(task.problem, given, self.options()["defensive"])

    def warnings(self, task: Task, state: IntegralState, estimate: Estimate) -> list[str]:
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
    """Draws from a mixture of the problem's channels, with a fixed number of points from each.

    beta: the exponent in the update of the weights; 0.25 is slow and steady, and 0.5 quick.
    defensive: the share of uniform points, which bounds the importance weights.
    control_variates: whether the channels' densities also serve as control variates.
    weights: the channels' first weights, or None for equal ones. `optimize=False` keeps them.
    points: "random" or "sobol".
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

    def for_problem(self, problem: Integral) -> Solver:
        if self.weights and problem.channels and len(self.weights) != len(problem.channels):
            raise InputError(f"weights has {len(self.weights)} numbers, but there are {len(problem.channels)} channels")
        return super().for_problem(problem)

    def reused(self, task: Task, sampler: Any) -> Sampler:
        if len(sampler.weights) != len(task.problem.channels):
            raise InputError(
                f"start_from has {len(sampler.weights)} channels, but this has {len(task.problem.channels)}"
            )
        # Only the weights carry over, since the rest was fitted to the other integrand.
        return replace(self.untrained(task, 0), weights=sampler.weights)

    def families(self, task: Task, state: IntegralState) -> Families:
        return self.channel_families()

    def channel_families(self) -> Families:
        family = ChannelWeights(self.beta if self.optimize else 0.0, self.control_variates)
        return (family,) if self.optimize or self.control_variates else ()

    def details(self, task: Task, state: IntegralState) -> dict[str, Any]:
        found = super().details(task, state)
        return {"weight_history": np.array([found.get("weights", [])]), **found}
