"""What the engine asks of a method.

method plans a round -> ranks run its blocks -> tallies merge in a fixed order -> method learns
"""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from ..errors import unknown_choice
from ..problems.base import Form, Problem
from ..records import Array, Record
from .estimate import Estimate
from .plan import Plan, Samples, Task
from .tally import Tally


@dataclass(frozen=True)
class Probe:
    """Round 0: a few evaluations on the master, which show the form of the values and a first cost."""

    form: Form
    plan: Plan  # of one block
    samples: Samples
    fingerprint: Array  # raw values by which a resumed run knows its problem
    eval_seconds: float
    exact: bool = False  # nothing is left to estimate, as for an empty domain
    warnings: list[str] = field(default_factory=list)  # about the user's input, each with a remedy


@dataclass(frozen=True)
class Budget(Record):
    """What is spent and what is left, which is all that a method may know of the run when it plans."""

    spent: int  # evaluations so far
    left: int  # the most that further rounds may take
    wanted: int  # how many of those to plan for: all, unless the clock is the only goal
    open_ended: bool  # a tolerance or the clock may end the run long before `left` is spent
    shortfall: float  # the error over the tolerance; infinite without a tolerance, or a counted estimate
    inherited: int  # evaluations spent before the goal last changed
    estimate: Estimate | None  # from the rounds that count
    tolerance: tuple[float, float] = (0.0, 0.0)  # rtol and atol, or 0 for none
    cost: float | None = None  # the seconds of one evaluation, as the user states them


@dataclass(frozen=True)
class Method(ABC):
    """What the user chooses. Its fields are its options."""

    name: ClassVar[str]
    solves: ClassVar[tuple[type[Problem], ...]]

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        known = [option.name for option in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown_choice(f"option of {cls.name}", name, known)
        return super().__new__(cls)

    def options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}

    def options_as_json(self) -> str:
        return json.dumps(self.options(), default=lambda array: np.asarray(array).tolist())

    @abstractmethod
    def for_problem(self, problem: Any) -> Solver:
        """The method that does the work. Raises InputError if the options do not suit the problem."""


@dataclass(frozen=True)
class Solver(Method):
    """A method that does the work itself. Its state is a value of its own: records, arrays, numbers, containers.

    All but `Plan.run` happens on the master. Nothing here may depend on the number of ranks.
    """

    def for_problem(self, problem: Any) -> Solver:
        return self

    @abstractmethod
    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        """Round 0 of a run that may take `cap` evaluations."""

    @abstractmethod
    def least_evals(self, problem: Any) -> int:
        """The smallest budget that gives an answer and an error, the probe included."""

    @abstractmethod
    def start(self, task: Task, budget: Budget, trained: Any) -> Any:
        """The first state. `trained` is the last state of another run, to start from, or None."""

    def after_probe(self, task: Task, state: Any, probe: Probe) -> Any:
        """The first state, with what the probe showed."""
        return state

    @abstractmethod
    def plan(self, task: Task, state: Any, budget: Budget) -> tuple[Any, Plan | None]:
        """The state during the next round, and its plan: None if nothing useful fits in what is left."""

    @abstractmethod
    def learn(self, task: Task, state: Any, plan: Any, tally: Tally, estimate: Estimate) -> Any:
        """The state after a round. `estimate` is from that round alone."""

    def has_converged(self, task: Task, state: Any, estimate: Estimate) -> bool:
        """Whether a tolerance may end the run, as far as this method knows."""
        return True

    def saw_variation(self, state: Any) -> bool:
        """Whether values varied in training, so that samples which do not are no reason to search on."""
        return False

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        """What the method learned, for the result: numbers, strings, arrays and dicts of these."""
        return {}

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        """Doubts that only this method can have, each with a remedy."""
        return []
