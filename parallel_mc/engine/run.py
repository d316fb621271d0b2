"""The state of a run: all that a checkpoint holds."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..outputs.collector import Part
from ..problems.base import Form
from ..records import Array, Integers, Record
from ..scale import LN2, shifted
from .diagnostics import disagree
from .estimate import Estimate
from .goal import Goal, rounding_error
from .plan import Plan
from .ranks import RankStatistics
from .tally import Tally
from .work import Round

LOGGED_COMPONENTS = 1000  # The table of rounds holds only so many components, to keep the file small.


@dataclass(frozen=True)
class RoundRow(Record, kind="round_row"):
    evals: int
    value: Array
    error: Array
    running_value: Array
    running_error: Array
    seconds: float


@dataclass
class Run(Record, kind="run"):
    seed: int
    method: str
    options: str  # the method's, as JSON
    identity: dict[str, Any]
    form: Form
    fingerprint: Array
    goal: Goal
    ranks: RankStatistics
    state: Any = None  # the method's
    current: Round | None = None
    estimate: Estimate | None = None  # of the rounds that count; until one does, of the latest round
    counted: list[int] = field(default_factory=list)  # the rounds that count
    rounds: list[RoundRow] = field(default_factory=list)
    boxes: tuple[Array, Array] | None = None  # the estimate's cells
    owners: Integers | None = None
    invalid: int = 0  # values that were not finite, and were taken as zero
    rounds_disagree: bool = False
    inherited: int = 0  # evaluations spent before the goal last changed
    status: str = "stopped"
    warnings: list[str] = field(default_factory=list)  # about the input and the ranks, not the estimate
    merged_seeds: tuple[int, ...] = ()  # of the runs that `merge` made this one of
    raised: int = 0  # remote points at which the integrand raised, and which were taken as zero
    log_lost: Array | None = None  # (watched,) the log of the integral over such points and remote NaNs, as guessed

    @property
    def evals(self) -> int:
        return int(self.ranks.evals.sum())

    def close_round(self, plan: Plan, tally: Tally, owners: Integers | None, seconds: float) -> Estimate:
        """Take a finished round into the answer. Return its own estimate, or the last one if it gives none."""
        self._note_undefined(plan, tally)
        if self.estimate is not None and not plan.estimates:
            self._inherit(tally.collected)
            self.ranks.close_round(0, restart=False)
            running = self.rounds[-1].running_value, self.rounds[-1].running_error
            self.rounds.append(RoundRow(plan.evals, *running, *running, seconds))
            return self.estimate
        own = Estimate.of_round(tally, plan, self.form)
        restart = not self.counted or (plan.counts and plan.restart)
        if restart:
            dropped = {} if self.estimate is None else self.estimate.collected
            self.estimate, self.counted, self.rounds_disagree = own, [], False
            self._inherit(dropped)
        elif not plan.counts:
            self._inherit(own.collected)
        assert self.estimate is not None
        if plan.counts and not restart:
            self.rounds_disagree |= disagree(self.estimate, own)
            self.estimate = self.estimate.joined(own, self.form, decides_stop=self.goal.has_tolerance)
        if self.form.precision:
            self.estimate = _with_rounding(self.estimate, self.form)
        if plan.counts:
            self.counted.append(len(self.rounds))
        if plan.counts or restart:
            self.boxes, self.owners = plan.boxes, owners
        self.ranks.close_round(plan.weight if plan.counts or restart else 0, restart)
        logged = [row[:LOGGED_COMPONENTS] for part in (own, self.estimate) for row in self.readable(part)]
        self.rounds.append(RoundRow(plan.evals, logged[0], logged[1], logged[2], logged[3], seconds))
        return own

    def _note_undefined(self, plan: Plan, tally: Tally) -> None:
        """A sampler learns to avoid what counts as zero, so the round that found most of it knows best."""
        self.invalid += int(tally.sums.get("invalid", 0))
        self.raised += int(tally.sums.get("raised", 0))
        if "log_lost" in tally.rows and plan.estimates:
            log_lost = np.logaddexp.reduce(tally.rows["log_lost"], axis=1) - np.log(plan.size)
            self.log_lost = log_lost if self.log_lost is None else np.maximum(self.log_lost, log_lost)

    def _inherit(self, dropped: dict[str, Part]) -> None:
        """Let each collector keep what it needs from the parts of samples that do not count in the answer."""
        assert self.estimate is not None
        kept = self.estimate.collected
        both = [each for each in self.form.collectors if each.name in kept and each.name in dropped]
        if both:
            heirs = {each.name: each.inherit(kept[each.name], dropped[each.name]) for each in both}
            self.estimate = replace(self.estimate, collected=kept | heirs)

    def drop_round(self) -> None:
        """Forget the round under way. Its evaluations stay spent."""
        self.current = None
        self.ranks.close_round(0, restart=False)

    def readable(self, estimate: Estimate) -> tuple[Array, Array]:
        """Return the flat value and error as the user reads them."""
        return self.in_user_units(estimate.value, estimate.variance, estimate.exponent)

    def in_user_units(self, value: Array, variance: Array, exponent: Integers) -> tuple[Array, Array]:
        """Return (..., k) values and their errors as plain numbers, or as logarithms if the integrand's are."""
        error = np.sqrt(variance)
        if not self.form.log:
            return shifted(value, exponent), shifted(error, exponent)
        with np.errstate(all="ignore"):
            log = np.log(value) + exponent * LN2
            return log, np.where(value > 0, np.maximum(error / value, 4 * np.spacing(np.abs(log))), 0.0)


def _with_rounding(estimate: Estimate, form: Form) -> Estimate:
    """Coarse values share a bias, from rounded constants and approximate functions, which no average removes."""
    rounding = rounding_error(estimate, form)
    return replace(estimate, bias=rounding if estimate.bias is None else np.maximum(estimate.bias, rounding))
