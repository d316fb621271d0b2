"""When a tolerance may end a run."""

from __future__ import annotations

import numpy as np

from .diagnostics import FEW_SAMPLES, effective_samples, varies
from .estimate import Estimate
from .method import Budget, Solver
from .plan import Task
from .run import Run

TRUSTED_SAMPLES = 100  # fewer never meet a tolerance: their error is itself too uncertain
SEARCHED = 2**18  # evaluations before zeros are accepted as zero, and samples that never vary as a constant


def goal_met(run: Run, task: Task, method: Solver, budget: Budget) -> bool:
    """Whether the error is within the tolerance, and rests on enough samples to be believed."""
    estimate = budget.estimate
    if estimate is None or budget.shortfall > 1 or estimate.samples < TRUSTED_SAMPLES:
        return False
    if not all(each.suffices(estimate.collected[each.name]) for each in run.form.collectors):
        return False
    if budget.spent < SEARCHED and (len(_zeros(run, estimate)) or _is_level(run, method, estimate)):
        return False
    enough = effective_samples(estimate).min() >= FEW_SAMPLES or budget.spent >= 64 * SEARCHED
    return enough and method.has_converged(task, run.state, estimate)


def never_seen(run: Run, task: Task, method: Solver, estimate: Estimate) -> list[str]:
    """What a run under a tolerance searched for in vain. One that saw only zeros has a warning already."""
    if not run.goal.has_tolerance or run.state is None or not estimate.magnitude.any():
        return []
    advice = f"in {estimate.samples:,} samples; a narrow peak or a rare event looks the same: {task.problem.remedy}"
    if len(zeros := _zeros(run, estimate)):
        more = f" (and {len(zeros) - 1} more)" if len(zeros) > 1 else ""
        return [f"component {zeros[0]}{more} was never other than zero {advice}"]
    is_constant = run.form.constant is not None  # the user returned one number for all points
    return [f"the values never varied {advice}"] if _is_level(run, method, estimate) and not is_constant else []


def _zeros(run: Run, estimate: Estimate) -> np.ndarray:
    """The components that were always zero. A complex one is so only if both its parts were."""
    return np.flatnonzero(~estimate.magnitude.reshape(2 if run.form.is_complex else 1, -1).any(axis=0))


def _is_level(run: Run, method: Solver, estimate: Estimate) -> bool:
    return not varies(estimate) and not method.saw_variation(run.state)
