"""The interface between the engine and a Monte Carlo method.

A run is a sequence of rounds. The method plans a round, and the ranks evaluate its blocks of samples. Their sums
(tallies) are merged in a fixed order, and the method learns from the total before it plans the next round.

Each method accepts only the kinds of problem in its `solves`, and has its own types of state and plan. That is why
those arguments are `Any` here: a subclass narrows them.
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
from .plan import BlockValues, Plan, Task
from .tally import Tally


@dataclass(frozen=True)
class Probe:
    """Round 0: a few evaluations on the master, which show the shape and type of the values, and their cost."""

    form: Form
    plan: Plan  # This has a single block.
    samples: BlockValues
    fingerprint: Array  # A resumed run recognises its problem by these raw values.
    eval_seconds: float
    exact: bool = False  # True if nothing is left to estimate, as for an empty domain.
    warnings: list[str] = field(default_factory=list)  # These concern the user's input, and each has a remedy.


@dataclass(frozen=True)
class Budget(Record):
    """What is spent and what is left, which is all that a method may know of the run when it plans."""

    spent: int  # So many evaluations have been made.
    left: int  # Further rounds may take at most so many.
    wanted: int  # The method should plan for so many. This is `left`, unless a time limit is the only goal.
    open_ended: bool  # True if a tolerance or a time limit may end the run long before `left` is spent.
    shortfall: float  # This is the error over the tolerance, or infinity while either is lacking.
    inherited: int  # So many evaluations were spent or planned before a resumed run last changed its goal.
    estimate: Estimate | None  # This comes from the rounds that count in the answer, as opposed to training.
    tolerance: tuple[float, float] = (0.0, 0.0)  # These are rtol and atol, with 0 for none.
    cost: float | None = None  # The user says that one evaluation takes this many seconds.


@dataclass(frozen=True)
class Method(ABC):
    """A method as the user chooses it. Its fields are its options, and an unknown option raises InputError."""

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
        """Return the solver that does the work. Raise InputError if the options do not suit the problem."""


@dataclass(frozen=True)
class Solver(Method):
    """A method that does the work itself, and does not hand it to another.

    A solver never changes. Its state is passed in and returned, and is made of records, arrays, numbers and containers,
    so that a checkpoint can hold it. All of these calls happen on the master. None may depend on the number of ranks,
    so that a seed gives the same answer on any machine size.
    """

    def for_problem(self, problem: Any) -> Solver:
        return self

    @abstractmethod
    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        """Evaluate and return round 0 of a run that may take `cap` evaluations in all."""

    @abstractmethod
    def least_evals(self, problem: Any) -> int:
        """Return the smallest budget that gives an answer and an error, the probe included."""

    @abstractmethod
    def start(self, task: Task, budget: Budget, trained: Any) -> Any:
        """Return the first state. `trained` is the last state of another run to start from, or None."""

    def after_probe(self, task: Task, state: Any, probe: Probe) -> Any:
        """Return the first state, updated with what the probe showed."""
        return state

    @abstractmethod
    def plan(self, task: Task, state: Any, budget: Budget) -> tuple[Any, Plan | None]:
        """Return the state during the next round, and its plan. The plan is None if no useful round fits the budget."""

    @abstractmethod
    def learn(self, task: Task, state: Any, plan: Any, tally: Tally, estimate: Estimate) -> Any:
        """Return the state after a round. `estimate` is from that round alone."""

    def has_converged(self, task: Task, state: Any, estimate: Estimate) -> bool:
        """Return whether this method's own diagnostics let a tolerance end the run."""
        return True

    def saw_variation(self, state: Any) -> bool:
        """Return whether the values varied in training. If so, constant samples mean a good fit, not a missed peak."""
        return False

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        """Return what the method learned, for the result, as numbers, strings, arrays and dicts of these."""
        return {}

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        """Return the warnings that are particular to this method, each with a remedy."""
        return []
