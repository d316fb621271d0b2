"""A plan fixes a round before any of it is drawn."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..points.replicates import Spread
from ..points.sets import PointSet, Random
from ..problems.base import Form
from ..records import Array, Integers, Record


@dataclass(frozen=True)
class Task:
    """A problem as every rank holds it during a run."""

    problem: Any
    seed: int
    form: Form
    repeats_start: bool = False  # Whether `start_from` is a run of this very problem, so that its true values hold.


@dataclass(frozen=True)
class BlockValues:
    """What one block drew. The mean of `values` over all blocks of a round estimates the answer."""

    values: Array  # (components, n), in units of 2 ** exponent
    exponent: Integers | None = None
    first: int = 0  # the slot of the first sample
    offsets: Integers | None = None  # where each further slot starts, from 0 to n; None for one slot
    observed: dict[str, Any] = field(default_factory=dict)  # for each collector, by its name
    sums: dict[str, Any] = field(default_factory=dict)  # numbers or arrays, added up over the round
    rows: dict[str, Array] = field(default_factory=dict)  # (..., n) arrays, joined over the round, to learn from
    widths: Array | None = None  # (n,) relative widths of paired samples' cells, if those lie in a row


class Allowance(Record, ABC):
    """A part of the error that a plan knows of, and that the spread of its samples cannot show."""

    @abstractmethod
    def error(self, spread: Spread, magnitude: Array, exponent: Integers) -> Array:
        """(components,) in units of 2 ** exponent."""


@dataclass(frozen=True, kw_only=True)
class Plan(Record, ABC):
    """A round: `size` independent samples in blocks of `block`, fixed before any of them is drawn.

    Samples fall into slots, in order: one for each cell (stratum) and replicate.
    """

    size: int
    block: int
    counts: bool = True  # False for a round that only trains
    restart: bool = False  # True drops the earlier rounds from the answer
    weight: float = 1.0  # of one sample beside those of other rounds; chosen from earlier rounds alone
    points: PointSet = field(default_factory=Random)
    advice: dict[str, Any] = field(default_factory=dict)  # from each collector to its blocks, by its name
    centre: Array | None = None  # (k,) from which the largest deviations count, in place of a block's own mean

    @property
    def estimates(self) -> bool:
        """False if the mean of its samples says nothing of the answer."""
        return True

    @property
    def evals(self) -> int:
        """What the round takes from the budget: a whole multiple of `size`."""
        return self.size

    @property
    def rare_chance(self) -> float:
        """The chance of an event that adds or takes one term, as a channel's point outside the domain does."""
        return 0.0

    @property
    def slot_sizes(self) -> Integers:
        return np.array([self.size])

    @property
    def boxes(self) -> tuple[Array, Array] | None:
        """The (cells, d) lower and upper corners in the unit cube, if the cells are boxes."""
        return None

    @property
    def allowance(self) -> Allowance | None:
        return None

    def bias(self, sums: dict[str, Any]) -> Array | None:
        """(k,) the size of a bias that the round's samples share, given its sums; None if they have none."""
        return None

    def span(self, block: int) -> tuple[int, int]:
        """The samples of a block, as (start, stop)."""
        return block * self.block, min((block + 1) * self.block, self.size)

    @abstractmethod
    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        """Draws a block. Apart from timings in `sums`, the outcome depends on the arguments alone."""


@dataclass(frozen=True, kw_only=True)
class DivisiblePlan(Plan):
    """A plan whose blocks can be evaluated in slices, on several ranks."""

    @abstractmethod
    def draw(self, task: Task, round_: int, block: int) -> Any:
        """The block's points, and whatever else `evaluate` and `score` need."""

    def points_of(self, drawn: Any) -> Array:
        """The (d, n) points at which the integrand is called, in the user's coordinates."""
        return drawn.x

    @abstractmethod
    def evaluate(self, task: Task, drawn: Any, start: int, stop: int) -> Array:
        """The raw (..., stop - start) values of a slice, counted from the start of the block."""

    @abstractmethod
    def score(self, task: Task, drawn: Any, raw: Array) -> BlockValues:
        """The samples, from the raw values of the whole block."""
