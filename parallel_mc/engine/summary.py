"""Turns the state of a run into its result."""

from __future__ import annotations

import numpy as np

from ..records import Array
from ..sampling.kernels import KIND
from .diagnostics import ZERO_INTEGRAL, doubts
from .estimate import Estimate
from .plan import Solver, Task
from .result import HistogramResult, Result
from .run import Run
from .scale import shifted


def needs_atol(run: Run) -> bool:
    """Whether a value that is zero within its error stands in the way of a relative tolerance."""
    if not (run.counted and run.estimate and run.goal.rtol) or run.goal.atol or run.form.log:
        return False
    value, error = (np.abs(run.form.unflatten(row)) for row in run.readable(run.estimate))
    size = np.abs(run.form.unflatten(shifted(run.estimate.magnitude, run.estimate.exponent)))
    return bool(((value < 4 * error) & (value < 0.1 * size)).any())


def summarise(run: Run, task: Task, method: Solver) -> Result:
    estimate, form = run.estimate, run.form
    assert estimate is not None
    value, error = (form.unflatten(row) for row in run.readable(estimate))
    details = {"kernels": KIND, **({"log": True} if form.log else {})}
    if run.invalid:
        details["nan_count"] = run.invalid
    return Result(
        value=value if value.ndim else value.item(),
        error=error if error.ndim else error.item(),
        _freedom=estimate.freedom,
        covariance=_covariance(run, estimate),
        histograms=_histograms(run, estimate),
        evals=run.evals,
        seconds=sum(run.book.leg_seconds),
        seed=run.seed,
        method=run.method,
        details=details | ({} if run.state is None else method.details(task, run.state)),
        warnings=[] if run.state is None else _warnings(run, estimate, task, method),
        status=run.status,
        _trained=run.state,
    )


def _warnings(run: Run, estimate: Estimate, task: Task, method: Solver) -> list[str]:
    found = []
    if not run.counted:
        found.append("the run ended during training, so this is a rough value from one round: resume it, or allow more")
    found += doubts(estimate, task.problem.remedy) + method.warnings(task, run.state, estimate)
    if run.rounds_disagree:
        found.append(
            "rounds disagree beyond their errors, so something rare is being missed or the function changes between "
            f"calls: raise evals, or {task.problem.remedy}"
        )
    if run.form.constant is not None and not run.form.constant.any():
        found.append("the integrand returns one 0 for a whole batch: if it takes one point, pass vectorized=False")
    if run.invalid:
        found.append(f"{run.invalid:,} values were NaN or infinite and counted as zero: check that this is meant")
    if not run.form.log and np.isinf(run.readable(estimate)[0]).any():
        found.append("the value is too large for a float: return logarithms and pass log=True")
    if run.form.log and (estimate.value < 0).any():
        found.append("the estimate is negative, so it has no logarithm: check that no limits cross, or raise evals")
    if run.status != "done" and needs_atol(run):
        found.append(ZERO_INTEGRAL)
    if run.status == "tolerance_missed":
        found.append(f"the tolerance was not met within {run.goal.cap:,} evaluations: raise evals, or loosen it")
    return found


def _covariance(run: Run, estimate: Estimate) -> Array | None:
    matrix = estimate.covariance
    if matrix is None:
        return None
    if not run.form.log:
        return shifted(matrix, estimate.exponent + estimate.exponent[:, None])
    inverse = np.divide(1, estimate.value, out=np.zeros(len(matrix)), where=estimate.value > 0)
    return matrix * inverse * inverse[:, None]


def _histograms(run: Run, estimate: Estimate) -> list[HistogramResult]:
    if not run.form.edges:
        return []
    cuts = np.cumsum([len(edges) - 1 for edges in run.form.edges])[:-1]
    values, errors = (
        np.split(run.form.unflatten(rows), cuts) for rows in run.in_user_units(*estimate.histogram(), estimate.exponent)
    )
    return [
        HistogramResult(edges=edges, value=value, error=error, _freedom=estimate.freedom)
        for edges, value, error in zip(run.form.edges, values, errors, strict=True)
    ]
