"""Turns the state of a run into the tables of its file."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..problems.integral import Integral
from ..scale import LN2, NOTHING, shifted
from .plan import Task
from .run import LOGGED_COMPONENTS, Run

SAFE_EXPONENT = 256  # up to this, sums of squares fit a float without a log_scale


def tables(run: Run, task: Task | None = None) -> dict[str, dict[str, Any]]:
    """The groups /ranks, /rounds and /cells, as columns. A merge has no task, and no cells."""
    estimate, form, ranks = run.estimate, run.form, run.ranks
    assert estimate is not None
    # Both parts of a complex component share one scale.
    largest = np.tile(estimate.exponent.reshape(1 + form.is_complex, -1).max(axis=0), 1 + form.is_complex)
    unit = np.where((np.abs(largest) > SAFE_EXPONENT) & (largest > NOTHING), largest, 0)
    log_scale = form.unflatten(unit * LN2).real
    sums = ranks.counted.in_units(unit)
    logged = form.unflatten if form.components <= LOGGED_COMPONENTS else np.asarray
    found = {
        "ranks": {
            "leg": ranks.legs,
            "rank": np.arange(len(ranks.legs)) - np.searchsorted(ranks.legs, ranks.legs),
            "host": ranks.hosts,
            "evals": ranks.evals,
            "partial_sum": form.unflatten(sums[:, 0] / estimate.weight),
            "second_moment": form.unflatten(sums[:, 1] / estimate.weight**2),
            "log_scale": np.broadcast_to(log_scale, (len(sums), *form.shape)),
            "busy_seconds": ranks.busy_seconds,
            "wait_seconds": np.maximum(np.array(ranks.leg_seconds)[ranks.legs] - ranks.busy_seconds, 0),
        },
        "rounds": {
            "evals": np.array([row.evals for row in run.rounds]),
            "seconds": np.array([row.seconds for row in run.rounds]),
            "counts": np.isin(np.arange(len(run.rounds)), run.counted),
            **{
                name: logged(np.array([getattr(row, name) for row in run.rounds]))
                for name in ("value", "error", "running_value", "running_error")
            },
        },
    }
    if run.boxes is not None and task and isinstance(task.problem, Integral):
        domain = task.problem.domain
        lower, upper = (domain.corners(corner) if domain.is_box else corner for corner in run.boxes)
        found["cells"] = {
            "lower": lower,
            "upper": upper,
            "evals": estimate.cell_samples,
            "value": form.unflatten(shifted(estimate.parts.mean(axis=1), estimate.exponent - unit)),
            "variance": form.unflatten(shifted(estimate.cell_variances, estimate.exponent - unit, 2)),
            "owner": run.owners,
        }
    return found
