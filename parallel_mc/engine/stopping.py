"""When a tolerance may end a run."""

from __future__ import annotations

from .diagnostics import FEW_SAMPLES, effective_samples
from .method import Budget, Solver
from .plan import Task
from .run import Run

TRUSTED_SAMPLES = 100  # fewer never meet a tolerance: their error is itself too uncertain
ZEROS_SEARCHED = 2**18  # evaluations before nothing but zeros is accepted as zero


def goal_met(run: Run, task: Task, method: Solver, budget: Budget) -> bool:
    """Whether the error is within the tolerance, and rests on enough samples to be believed."""
    estimate = budget.estimate
    if estimate is None or budget.shortfall > 1 or estimate.samples < TRUSTED_SAMPLES:
        return False
    if not all(each.suffices(estimate.collected[each.name]) for each in run.form.collectors):
        return False
    if not estimate.magnitude.any():
        return budget.spent >= ZEROS_SEARCHED
    enough = effective_samples(estimate).min() >= FEW_SAMPLES or budget.spent >= 64 * ZEROS_SEARCHED
    return enough and method.vouches(task, run.state, estimate)
