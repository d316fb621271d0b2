"""The sequential stopping rule: when an error within the tolerance may end a run.

Stopping as soon as the estimated error is small enough favours runs that underestimate it. The worst case is a run that
has not yet met a narrow peak or a rare event, and so sees no variance at all. Heuristic guards therefore ask for enough
effective samples, and for a long search before zeros or constant values are believed.
"""

from __future__ import annotations

import numpy as np

from .diagnostics import FEW_SAMPLES, effective_samples, varies
from .estimate import Estimate
from .method import Budget, Solver
from .plan import Task
from .run import Run

TRUSTED_SAMPLES = 100  # Fewer samples never meet a tolerance, because their error is itself too uncertain.
# Zeros or constant values are believed after so many evaluations. More would find narrower peaks, and take longer over
# a true constant.
SEARCH_EVALS = 2**18


def goal_met(run: Run, task: Task, method: Solver, budget: Budget) -> bool:
    """Return whether the error is within the tolerance, and rests on enough samples to be believed."""
    estimate = budget.estimate
    if estimate is None or budget.shortfall > 1 or estimate.samples < TRUSTED_SAMPLES:
        return False
    if not all(each.suffices(estimate.collected[each.name]) for each in run.form.collectors):
        return False
    if budget.spent < SEARCH_EVALS and (len(_zeros(run, estimate)) or _never_varied(run, method, estimate)):
        return False
    # A heavy tail may never give enough effective samples, so that demand lapses in a very long run.
    enough = effective_samples(estimate).min() >= FEW_SAMPLES or budget.spent >= 64 * SEARCH_EVALS
    return enough and method.has_converged(task, run.state, estimate)


def never_seen(run: Run, task: Task, method: Solver, estimate: Estimate) -> list[str]:
    """Return a warning if a run with a tolerance saw a component that was always zero, or values that never varied.

    A run in which all components were zero gets its warning from the diagnostics instead.
    """
    if not run.goal.has_tolerance or run.state is None or not estimate.magnitude.any():
        return []
    advice = f"in {estimate.samples:,} samples; a narrow peak or a rare event looks the same: {task.problem.remedy}"
    if len(zeros := _zeros(run, estimate)):
        more = f" (and {len(zeros) - 1} more)" if len(zeros) > 1 else ""
        return [f"component {zeros[0]}{more} was never other than zero {advice}"]
    is_constant = run.form.constant is not None  # The user returned one number for all points.
    return [f"the values never varied {advice}"] if _never_varied(run, method, estimate) and not is_constant else []


def _zeros(run: Run, estimate: Estimate) -> np.ndarray:
    """Return the indices of the components that were always zero. A complex one is so only if both its parts were."""
    return np.flatnonzero(~estimate.magnitude.reshape(2 if run.form.is_complex else 1, -1).any(axis=0))


def _never_varied(run: Run, method: Solver, estimate: Estimate) -> bool:
    return not varies(estimate) and not method.saw_variation(run.state)
