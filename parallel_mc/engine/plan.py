"""The contract between the engine and a method.

method plans a round -> ranks run its blocks -> tallies merge in a fixed order -> method learns
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..errors import unknown_choice
from ..problems.base import Form, Problem
from ..records import Array, Integers, Record

if TYPE_CHECKING:
    from .estimate import Estimate
    from .tally import Tally


@dataclass(frozen=True)
class Task:
    """A problem as every rank holds it during a run."""

    problem: Any
    seed: int
    form: Form


@dataclass(frozen=True)
class Samples:
    """What one block drew. The mean of `values` over all blocks of a round estimates the answer."""

    values: Array  # (components, n), in units of 2 ** exponent
    exponent: Integers | None = None
    first: int = 0  # the slot of the first sample
    offsets: Integers | None = None  # where each further slot starts, from 0 to n; None for one slot
    bins: Integers | None = None  # (histograms, n): a bin's number, or -1
    sums: dict[str, Any] = field(default_factory=dict)  # numbers or arrays, added up over the round
    rows: dict[str, Array] = field(default_factory=dict)  # (..., n) arrays, joined over the round, to learn from
    widths: Array | None = None  # (n,) relative widths of paired samples' cells, if those lie in a row


@dataclass(frozen=True, kw_only=True)
class Plan(Record, ABC):
    """A round: `size` independent samples in blocks of `block`, fixed before any of them is drawn.

    Samples fall into slots, in order: one for each cell (stratum), or with Sobol points one for each cell and
    replicate. A slot's samples are alike, and the error comes from the spread within slots or between replicates.
    """

    size: int
    block: int
    counts: bool = True  # False for a round that only trains
    restart: bool = False  # True drops the earlier rounds from the answer
    weight: float = 1.0  # of one sample beside those of other rounds; chosen from earlier rounds alone
    replicates: int = 0  # independent scramblings of Sobol points; 0 for random points
    paired: bool = False  # neighbouring samples share a cell finer than the slot

    @property
    def evals(self) -> int:
        """What the round takes from the budget: a whole multiple of `size`."""
        return self.size

    @property
    def leak(self) -> float:
        """The chance of an event that adds or takes one term, as a channel's point outside the domain does."""
        return 0.0

    @property
    def slot_sizes(self) -> Integers:
        return np.array([self.size])

    @property
    def boxes(self) -> tuple[Array, Array] | None:
        """The (cells, d) lower and upper corners in the unit cube, if the cells are boxes."""
        return None

    def span(self, block: int) -> tuple[int, int]:
        """The samples of a block, as (start, stop)."""
        return block * self.block, min((block + 1) * self.block, self.size)

    @abstractmethod
    def run(self, task: Task, round_: int, block: int) -> Samples:
        """Draws a block. Apart from timings in `sums`, the outcome depends on the arguments alone."""


@dataclass(frozen=True, kw_only=True)
class DivisiblePlan(Plan):
    """A plan whose blocks can be evaluated in slices, on several ranks."""

    @abstractmethod
    def draw(self, task: Task, round_: int, block: int) -> Any:
        """The block's points, and whatever else `evaluate` and `score` need."""

    @abstractmethod
    def evaluate(self, task: Task, drawn: Any, start: int, stop: int) -> Array:
        """The raw (..., stop - start) values of a slice, counted from the start of the block."""

    @abstractmethod
    def score(self, task: Task, drawn: Any, raw: Array) -> Samples:
        """The samples, from the raw values of the whole block."""


@dataclass(frozen=True)
class Probe:
    """Round 0: a few evaluations on the master, which show the form of the values and a first cost."""

    form: Form
    plan: Plan  # of one block
    samples: Samples
    fingerprint: Array  # raw values by which a resumed run knows its problem
    eval_seconds: float
    exact: bool = False  # nothing is left to estimate, as for an empty domain


@dataclass(frozen=True)
class Outlook:
    """What a method may know of the run when it plans."""

    spent: int  # evaluations so far
    left: int  # the most that further rounds may take
    wanted: int  # how many of those to plan for: all, unless the clock is the only goal
    open_ended: bool  # a tolerance or the clock may end the run long before `left` is spent
    shortfall: float  # the error over the tolerance; infinite without a tolerance, or a counted estimate
    inherited: int  # evaluations spent before the goal last changed
    estimate: Estimate | None  # from the rounds that count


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
    def probe(self, problem: Any, seed: int) -> Probe: ...

    @abstractmethod
    def least_evals(self, problem: Any) -> int:
        """The smallest budget that gives an answer and an error, the probe included."""

    @abstractmethod
    def start(self, task: Task, outlook: Outlook, trained: Any) -> Any:
        """The first state. `trained` is the last state of another run, to start from, or None."""

    @abstractmethod
    def plan(self, task: Task, state: Any, outlook: Outlook) -> tuple[Any, Plan | None]:
        """The state during the next round, and its plan: None if nothing useful fits in what is left."""

    @abstractmethod
    def learn(self, task: Task, state: Any, plan: Any, tally: Tally, estimate: Estimate) -> Any:
        """The state after a round. `estimate` is from that round alone."""

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        """What the method learned, for the result: numbers, strings, arrays and dicts of these."""
        return {}

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        """Doubts that only this method can have, each with a remedy."""
        return []
