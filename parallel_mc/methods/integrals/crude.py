"""Crude Monte Carlo: the mean over uniform points."""

from __future__ import annotations

from dataclasses import dataclass

from .base import IntegralMethod


@dataclass(frozen=True)
class Crude(IntegralMethod):
    """Uniform points, "random" or "sobol"."""

    points: str = "random"
    name = "crude"
    counts_probe = True
