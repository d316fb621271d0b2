"""What a method for integrals carries from round to round, and the doubts that it raises about an estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from ...engine.diagnostics import saw_less
from ...engine.estimate import Estimate
from ...problems.base import show_point
from ...records import Record
from ...samplers.audit import Audit
from ...samplers.sampler import Sampler
from .ends import beyond_floats
from .production import Nets
from .training import Training


@dataclass(frozen=True)
class IntegralState(Record, kind="integral_state"):
    sampler: Sampler
    dimensions: int
    horizon: int  # the evaluations that the sampler was trained for
    training: Training | None = None
    on_trial: bool = False  # the sampler comes from another run, and is yet to be tried here
    nets: Nets | None = None
    done: int = 0  # counted samples from this sampler
    spread: float = math.inf  # the relative variance of one of them
    notes: dict[str, Any] = field(default_factory=dict)
    references: dict[str, Estimate] = field(default_factory=dict)  # of other samplers, to check the answer by
    owes_training: bool = False  # stays set when `training` is lost with the scratch tier of a file
    at_limits: float = 0.0  # the share of the integral that lies within rounding of a limit, as points suggest
    audit: Audit | None = None
    doubts: tuple[str, ...] = ()  # warnings from training
    is_unsure: bool = False  # training ended before it was sure of all modes

    def lost_regions(self, estimate: Estimate, remedy: str) -> list[str]:
        """Signs, seen in training, that the samples that count miss a part of the integral."""
        if self.audit and self.audit.fails(estimate):
            return [
                f"training saw a part of the integral that the samples miss, near x = {show_point(self.audit.point)}, "
                "so the value may be too small: pass that point in peaks=, or raise evals"
            ]
        for name, reference in self.references.items():
            if saw_less(estimate, reference).any():
                return [
                    f"samplers disagree: {name} saw more than the one that gave the answer, which may have lost a "
                    f"peak: raise evals, or {remedy}"
                ]
        if self.is_unsure:
            return [f"the budget ended the search for peaks early, so one may be missing: raise evals, or {remedy}"]
        return []

    def warnings(self, estimate: Estimate, remedy: str) -> list[str]:
        own = [*self.doubts, *self.sampler.doubts(estimate), *beyond_floats(self.at_limits, estimate)]
        return self.lost_regions(estimate, remedy) + own
