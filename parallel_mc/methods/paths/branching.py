"""Branching: a factor q gives floor(|q|) or floor(|q|) + 1 copies, |q| on average, and the weight keeps its size."""

from __future__ import annotations

from dataclasses import dataclass

from ...problems.walk import Walk
from .walking import Walking
from .windows import Window


@dataclass(frozen=True)
class Branching(Walking):
    """The analogue walk. Its variance is finite where the solution and the factors are bounded."""

    name = "branching"

    def window(self, problem: Walk) -> Window:
        return Window(floor=1.0, ceiling=1.0)
