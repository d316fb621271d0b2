"""When a run of unknown length trains, and for how many evaluations: its horizon."""

from __future__ import annotations

import math

from ...engine.diagnostics import FEW_SAMPLES, HEAVY_TAIL, effective_samples, telling_tail_index
from ...engine.estimate import Estimate
from ...engine.method import Budget
from .production import FIRST_ROUND
from .state import IntegralState

FIRST_HORIZON = 2**14  # evaluations that a run of unknown length first trains for
PEAKED_HORIZON = 2**17  # and at least, if the integrand is peaked: a smaller survey would miss peaks
LAST_HORIZON = 2**24  # training rounds have their largest size from here on
OUTGROWN = 8  # train again when this many times the evaluations so far seem to lie ahead
KEPT_SHARE = 0.01  # but keep the samples of an earlier goal while they are this share of the new one
RETRAINED = 4  # times the horizon, if a tolerance is met but the sampler is in doubt
DOUBTED_HORIZON = 2**21  # from which such a doubt is left to a warning
LARGEST_LEAP = 32  # times the horizon, from one training to the next


def after_doubt(state: IntegralState, budget: Budget) -> int:
    """The horizon at which training may settle a doubt; 0 if the budget allows no larger one."""
    horizon = min(max(RETRAINED * state.horizon, PEAKED_HORIZON), budget.wanted)
    return horizon if horizon >= 2 * state.horizon else 0


def lags(state: IntegralState, budget: Budget, estimate: Estimate) -> bool:
    """Whether a run has outlasted its horizon under a heavy tail, where the goal always seems about to be met."""
    is_due = PEAKED_HORIZON <= state.horizon <= state.done <= budget.wanted // 2 and state.horizon < DOUBTED_HORIZON
    return is_due and 1 < budget.shortfall < math.inf and telling_tail_index(estimate).min() < HEAVY_TAIL


def outgrown(state: IntegralState, budget: Budget, estimate: Estimate, order: float, hides_peaks: bool) -> int:
    """The horizon to train for anew, or 0 while the sampler will do. The error falls as samples ** (-1 / order)."""
    ahead, kept = float(budget.wanted), budget.inherited / KEPT_SHARE
    if math.isfinite(budget.shortfall):
        sparse = FEW_SAMPLES * 2 * OUTGROWN / effective_samples(estimate).min()
        ahead = min(ahead, state.done * max(min(budget.shortfall, 1e20) ** order, sparse))
    searched = min(PEAKED_HORIZON, budget.wanted)
    if hides_peaks and budget.open_ended and searched >= 2 * max(state.horizon, kept, 1):
        ahead = max(ahead, searched)
    elif ahead < max(OUTGROWN * budget.spent, 2 * state.horizon, kept):
        return 0
    return int(min(ahead, LARGEST_LEAP * max(state.horizon, FIRST_ROUND)) if budget.open_ended else ahead)
