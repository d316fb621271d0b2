"""What a method for integrals carries from round to round, and the warnings that its training gives reason for."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from ...engine.diagnostics import saw_less
from ...engine.estimate import Estimate
from ...problems.base import show_point
from ...records import Record
from ...samplers.audit import Audit
from ...samplers.pool import Pool
from ...samplers.sampler import Sampler
from ...samplers.true_values import TrueValues
from .ends import beyond_floats
from .production import Nets
from .stage import Row, Stage


@dataclass(frozen=True)
class IntegralState(Record, kind="integral_state"):
    """`stage` and `pool` are scratch: they read as None from a file that other code wrote."""

    sampler: Sampler  # This draws the samples that count.
    dimensions: int
    stage_size: int  # The latest stage planned for this many evaluations.
    is_training: bool = False  # True from the decision to begin a stage until that stage has chosen a sampler.
    stage: Stage | None = None
    pool: Pool | None = None  # These points remain from earlier stages.
    models: tuple[Sampler, ...] = ()  # The families start from these in the next stage.
    is_warm: bool = False  # True if the run started from another run's sampler, or from a chain.
    nets: Nets | None = None
    done: int = 0  # This many samples from the sampler count.
    spread: float = math.inf  # This is the relative variance of one of them.
    notes: dict[str, Any] = field(default_factory=dict)  # These go into the result's details.
    log: tuple[Row, ...] = ()  # These are the rows of details["training"].
    cost: float | None = None  # The user says that one evaluation takes this many seconds.
    true_values: TrueValues | None = None  # With a cost, the run keeps its true values here.
    # The remaining fields are the evidence for warnings.
    references: dict[str, Estimate] = field(default_factory=dict)  # Other samplers gave these estimates.
    at_limits: float = 0.0  # About this share of the integral lies within rounding of a limit.
    audit: Audit | None = None
    doubts: tuple[str, ...] = ()  # The families gave these warnings.
    is_unsure: bool = False  # True if the course of the search for modes suggests that it missed one.

    @property
    def standing(self) -> str:
        """The progress display shows this remark, which a family in training or the sampler may offer."""
        turn = self.stage and self.stage.turn
        return getattr(turn.state if turn else self.sampler, "standing", "")

    def lost_regions(self, estimate: Estimate, remedy: str) -> list[str]:
        """Return the clearest sign from training that the samples which count miss a part of the integral."""
        if self.audit and self.audit.fails(estimate, estimate.samples):
            return [
                f"training saw a part of the integral that the samples miss, near x = {show_point(self.audit.point)}, "
                "so the value may be too small: pass that point in peaks=, or raise evals tenfold"
            ]
        for name, reference in self.references.items():
            if saw_less(estimate, reference).any():
                return [
                    f"samplers disagree: {name} saw more than the one that gave the answer, which may have lost a "
                    f"peak: raise evals tenfold, or {remedy}"
                ]
        if self.is_unsure:
            return [
                "the search for peaks may have missed a region: it broke off at points that no peak explains, and had "
                f"reached the known peaks from few starts: raise evals tenfold, or {remedy}"
            ]
        return []

    def warnings(self, estimate: Estimate, remedy: str) -> list[str]:
        own = [*self.doubts, *self.sampler.doubts(estimate), *beyond_floats(self.at_limits, estimate)]
        return self.lost_regions(estimate, remedy) + own
