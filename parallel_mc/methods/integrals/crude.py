"""Crude Monte Carlo: the mean over uniform points."""

from __future__ import annotations

from dataclasses import dataclass

from .base import IntegralMethod


@dataclass(frozen=True)
class Crude(IntegralMethod):
    """The mean of the integrand at uniform points, which are "random" or "sobol"."""

    points: str = "random"
    name = "crude"
    # The first few evaluations, which test the integrand, count in the answer if points are random.
    counts_probe = True
