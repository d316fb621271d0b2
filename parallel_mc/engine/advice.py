"""Lets the collectors prepare for a round."""

from __future__ import annotations

from dataclasses import replace

from ..outputs.collector import Forecast
from .plan import Plan
from .run import Run


def advised(plan: Plan, run: Run) -> Plan:
    """The plan with each collector's advice. That rests on earlier rounds alone, so the plan stays fixed beforehand."""
    if not run.form.collectors:
        return plan
    latest = run.estimate
    assert latest is not None
    weight = plan.weight * plan.size
    earlier = latest.weight if run.counted and not plan.restart else 0.0
    share = weight / (weight + earlier) if plan.counts else 0.0
    shrinkage = (1 - share) ** 2 + share**2 * latest.samples / plan.size
    forecast = Forecast(plan.size, share, latest.exponent, latest.magnitude, latest.square, shrinkage)
    return replace(plan, advice={each.name: each.advice(forecast) for each in run.form.collectors})
