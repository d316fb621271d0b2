"""`auto`: the default for every kind of problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..engine.method import Method, Solver
from ..problems.base import Problem
from ..problems.integral import Integral


@dataclass(frozen=True)
class Auto(Method):
    """Chooses how to sample, and says what it chose in the result's `details["chosen"]`."""

    name = "auto"
    solves = (Problem,)

    def for_problem(self, problem: Any) -> Solver:
        """Only the code for this kind of problem is loaded."""
        if isinstance(problem, Integral):
            from .integrals.racing import Racing

            return Racing()
        from ..problems.nested import Nested
        from .paths.multiple import AutoNested
        from .paths.windowed import Windowed

        return AutoNested().for_problem(problem) if isinstance(problem, Nested) else Windowed()
