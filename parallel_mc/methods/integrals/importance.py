"""Importance sampling from a density g that the user gives as a channel. The estimate is the mean of f / g.

A poor g can make the variance infinite. A defensive share of uniform points bounds the weights (Hesterberg 1995).
"""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.method import Solver
from ...errors import InputError
from ...problems.integral import Integral
from .multichannel import ChannelMethod


@dataclass(frozen=True)
class Importance(ChannelMethod):
    """Draws from the problem's one channel, and a `defensive` share of the points from the whole domain."""

    defensive: float = 0.05
    points: str = "random"
    name = "importance"

    def for_problem(self, problem: Integral) -> Solver:
        if len(problem.channels) > 1:
            raise InputError(f"importance uses one channel, but there are {len(problem.channels)}: use multichannel")
        return super().for_problem(problem)
