"""`auto`: the default for every kind of problem."""

from __future__ import annotations

from dataclasses import dataclass

from ..engine.method import Method, Solver
from ..problems.base import Problem
from ..problems.integral import Integral


@dataclass(frozen=True)
class Auto(Method):
    """Chooses how to sample, and says what it chose in the result's `details["chosen"]`."""

    name = "auto"
    solves = (Problem,)

    def for_problem(self, problem: Problem) -> Solver:
        """Only the code for this kind of problem is loaded."""
        if isinstance(problem, Integral):
            from .integrals.costly import CostlyIntegral

            return CostlyIntegral()
        from ..problems.nested import Nested
        from ..problems.walk import Walk
        from .paths.learning import Learning
        from .paths.multiple import AutoNested
        from .paths.windowed import Windowed

        if isinstance(problem, Nested):
            return AutoNested().for_problem(problem)
        return Learning() if isinstance(problem, Walk) and problem.importance_map else Windowed()
