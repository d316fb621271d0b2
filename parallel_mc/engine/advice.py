"""Lets the tallies and the collectors prepare for a round."""

from __future__ import annotations

from dataclasses import replace

from ..outputs.collector import Forecast
from ..scale import shifted
from .plan import DivisiblePlan, Plan
from .run import Run

SMALL_BLOCK = 1024  # samples under which an outlier drags its block's mean along, and so would hide


def advised(plan: Plan, run: Run) -> Plan:
    """The plan with each collector's advice. That rests on earlier rounds alone, so the plan stays fixed beforehand."""
    latest = run.estimate
    assert latest is not None
    if plan.block < SMALL_BLOCK and not isinstance(plan, DivisiblePlan):
        plan = replace(plan, centre=shifted(latest.value, latest.exponent))
    if not run.form.collectors:
        return plan
    weight = plan.weight * plan.size
    earlier = latest.weight if run.counted and not plan.restart else 0.0
    share = weight / (weight + earlier) if plan.counts else 0.0
    shrinkage = (1 - share) ** 2 + share**2 * latest.samples / plan.size
    forecast = Forecast(plan.size, share, latest.exponent, latest.magnitude, latest.square, shrinkage)
    return replace(plan, advice={each.name: each.advice(forecast) for each in run.form.collectors})
