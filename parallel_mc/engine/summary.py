"""Turns the state of a run into its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import KIND
from ..outputs.collector import Collector, Part
from ..problems.base import Form
from ..problems.integral import Integral
from ..records import Array
from ..scale import shifted
from .blind_spots import blind_spots
from .contribution import Contribution, reading_of
from .diagnostics import ZERO_INTEGRAL, doubts
from .estimate import Estimate
from .method import Solver
from .plan import Task
from .result import Result
from .run import Run
from .stopping import never_seen

BEYOND_TERMS = 50  # An error this many times the norm of the terms cannot come from their scatter.


def needs_atol(run: Run) -> bool:
    """Whether a value that is zero within its error stands in the way of a relative tolerance."""
    if not (run.counted and run.estimate and run.goal.rtol) or run.goal.atol or run.form.log:
        return False
    value, error = (np.abs(run.form.unflatten(row)) for row in run.readable(run.estimate))
    sums = np.array([run.estimate.magnitude, np.sqrt(run.estimate.square)])
    size, norm = (np.abs(run.form.unflatten(row)) for row in shifted(sums, run.estimate.exponent))
    # Terms cancel, or a control variate has left them at rounding. Otherwise a few large terms make the error large.
    cancels = (value < 0.1 * size) | (error > BEYOND_TERMS * norm)
    return bool(((value < 4 * error) & cancels).any())


def summarise(run: Run, task: Task, method: Solver) -> Result:
    assert run.estimate is not None
    warnings = _slips(run.form) + run.warnings
    if run.state is None:
        return result_of(run, {}, warnings)
    details = task.problem.details() | method.details(task, run.state)
    return result_of(run, details, warnings + _warnings(run, run.estimate, task, method))


def result_of(run: Run, learned: dict[str, Any], warnings: list[str]) -> Result:
    """Return the result of a run. `learned` goes into its details."""
    estimate, form = run.estimate, run.form
    assert estimate is not None
    value, error = (form.presented(row) for row in run.readable(estimate))
    details: dict[str, Any] = {"kernels": KIND, **({"log": True} if form.log else {})}
    if form.axis_names:
        details["axis_names"] = list(form.axis_names)
    if run.invalid:
        details["nan_count"] = run.invalid
    if run.raised:
        details["exception_count"] = run.raised
    outputs: dict[str, Any] = {}
    for collector, part in _parts(form, estimate):
        for name, output in collector.result(part, reading_of(run, estimate)).items():
            (outputs if name in Result.__dataclass_fields__ else details)[name] = output
    is_too_coarse = run.status == "done" and run.goal.is_finer_than_rounding(estimate, form)
    return Result(
        **outputs,
        value=value,
        error=error,
        _freedom=estimate.freedom,
        covariance=_covariance(run, estimate),
        evals=run.evals,
        seconds=sum(run.ranks.leg_seconds),
        seed=run.seed,
        method=run.method,
        details=details | learned,
        warnings=warnings,
        status="tolerance_missed" if is_too_coarse else run.status,
        _trained=run.state,
        _contribution=Contribution.of(run),
    )


def collectors_warnings(form: Form, estimate: Estimate) -> list[str]:
    error = shifted(estimate.error, estimate.exponent)
    return [warning for collector, part in _parts(form, estimate) for warning in collector.warnings(part, error)]


def _slips(form: Form) -> list[str]:
    return [
        f"the values carry the unit {unit}, which was dropped without any conversion: return plain numbers in the "
        "unit that you want, as from .to_value(unit) in astropy or .m_as(unit) in pint"
        for unit in form.units
    ]


def _warnings(run: Run, estimate: Estimate, task: Task, method: Solver) -> list[str]:
    found = []
    if not run.counted:
        found.append("the run ended during training, so this is a rough value from one round: resume it, or allow more")
    found += doubts(estimate, task.problem.remedy) + method.warnings(task, run.state, estimate)
    found += never_seen(run, task, method, estimate) + collectors_warnings(run.form, estimate)
    if isinstance(task.problem, Integral):
        found += blind_spots(run, estimate)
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


def _parts(form: Form, estimate: Estimate) -> list[tuple[Collector, Part]]:
    return [(each, estimate.collected[each.name]) for each in form.collectors if each.name in estimate.collected]
