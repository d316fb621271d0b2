"""What a method for integrals carries from round to round, and the warnings that its training gives reason for."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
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
from .stage import EARLIER, Row, Stage

EARLIER_SAMPLER = "the earlier sampler"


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

    def after_stage(self, stage: Stage, winner: str | None, counted: Estimate | None) -> IntegralState:
        """Return the state once a stage has chosen its winner. `counted` is from the samples that count so far."""
        entry, log = stage.race.entries.get(winner or EARLIER), (*self.log, *stage.rows(winner))
        references = {EARLIER_SAMPLER if name == EARLIER else name: trial for name, trial in stage.race.trials.items()}
        state = self
        if entry is not None and winner not in (None, EARLIER):
            state = IntegralState(
                entry.sampler, self.dimensions, self.stage_size, is_warm=self.is_warm, notes=stage.details
            )
            if self.done and counted is not None:  # These samples are set aside, but what they showed is not.
                references[EARLIER_SAMPLER] = counted.pooled()
                outcome = f"The {self.done:,} earlier samples no longer count, as the new sampler does better."
                log += (("set aside", 0, outcome),)
        renewed = {type(model) for model in stage.models}
        return replace(
            state,
            is_training=False,
            stage=None,
            pool=stage.pool.thinned(),
            models=(*(model for model in self.models if type(model) not in renewed), *stage.models),
            log=log,
            references=references,
            audit=None if entry is None else entry.audit,
            doubts=stage.warnings,
            is_unsure=stage.may_have_missed,
        )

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
