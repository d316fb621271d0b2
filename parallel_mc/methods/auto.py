"""`auto`: the default for every kind of problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..engine.plan import Method, Solver
from ..problems.base import Problem
from .racing import Racing


@dataclass(frozen=True)
class Auto(Method):
    """Chooses how to sample, and says what it chose in the result's `details["chosen"]`."""

    name = "auto"
    solves = (Problem,)

    def for_problem(self, problem: Any) -> Solver:
        return Racing()
