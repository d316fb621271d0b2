"""The rounds of evaluations with which a tensor train is fitted and checked.

A round of `Fibres` evaluates the integrand on lines along one axis, as cross interpolation needs. A `Search` evaluates
it at random points, to find where a train is wrong. Both are cut into blocks that workers share, like any other round,
but they send values back to the master instead of estimating the integral.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.plan import BlockValues, DivisiblePlan, Task
from ...engine.tally import Tally
from ...errors import IntegrandError
from ...points.streams import random_points, stream
from ...problems.domain import Weights
from ...problems.undefined import undefined_counts
from ...records import Array, Integers
from ...scale import shifted
from ..design import block_size, weighted_values
from .bias_bound import ORDINARY_RANK
from .coordinates import distributions, from_unit, to_user
from .train import TensorTrain

# A block has its (d, n) points in the train's coordinates, the same in the user's coordinates, and their Jacobians.
Placed = tuple[Array, Array, Weights]


@dataclass(frozen=True, kw_only=True)
class Evaluations(DivisiblePlan):
    """A round that sends the master values of the integrand, each multiplied by its Jacobian."""

    counts: bool = False

    estimates = False

    @abstractmethod
    def coordinates(self, task: Task, round_: int, block: int) -> Array:
        """Return the block's (d, n) points, in the train's coordinates."""

    @abstractmethod
    def reported(self, drawn: Placed, values: Array, exponents: Integers) -> dict[str, Any]:
        """Return what the master gets, given the block's (components, n) values in units of 2 ** exponents."""

    def draw(self, task: Task, round_: int, block: int) -> Placed:
        points = self.coordinates(task, round_, block)
        x = points.copy()
        return points, x, to_user(task.problem.domain, x)

    def points_of(self, drawn: Placed) -> Array:
        return drawn[1]

    def evaluate(self, task: Task, drawn: Placed, start: int, stop: int) -> Array:
        x = self.points_of(drawn)[:, start:stop]
        return task.problem.integrand(x.copy(), task.form, lambda: x)

    def score(self, task: Task, drawn: Placed, raw: Array) -> BlockValues:
        """Report undefined values as 0. An error that the integrand raised fails the round, which ends the train."""
        sums = undefined_counts(task.problem, raw, drawn[2])
        sums["raised"] += int((raw[0] == np.inf).sum())
        sums["failed"] = int(sums["raised"] > 0)
        raw = np.where(raw < np.inf, raw, -np.inf if task.form.log else 0.0)
        values, exponent = weighted_values(raw, drawn[2], task.form.log)
        exponents = np.zeros(values.shape, np.int64) + (0 if exponent is None else exponent[:, None])
        return BlockValues(values, exponent, sums=sums, rows=self.reported(drawn, values, exponents))

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        drawn = self.draw(task, round_, block)
        return self.score(task, drawn, self.evaluate(task, drawn, 0, drawn[0].shape[1]))


@dataclass(frozen=True, kw_only=True)
class Fibres(Evaluations):
    """The points that combine one column from each factor in every way, with the last factor changing fastest."""

    factors: tuple[Array, ...]  # Each has a row for each of its axes, and a column for each of its points.
    axes: tuple[int, ...]  # The rows of all the factors belong to these axes, in this order.

    @staticmethod
    def of(task: Task, axes: tuple[int, ...], *factors: Array) -> Fibres:
        size = math.prod(factor.shape[1] for factor in factors)
        return Fibres(size=size, block=block_size(len(axes), task.form.components), factors=factors, axes=axes)

    def coordinates(self, task: Task, round_: int, block: int) -> Array:
        columns = np.unravel_index(np.arange(*self.span(block)), [factor.shape[1] for factor in self.factors])
        points = np.empty((len(self.axes), len(columns[0])))
        points[list(self.axes)] = np.vstack([each.take(at, 1) for each, at in zip(self.factors, columns, strict=True)])
        return points

    def evaluate(self, task: Task, drawn: Placed, start: int, stop: int) -> Array:
        """Return the integrand's values, or infinities if it raises an error and some axis is a distribution.

        Nodes lie further out in a distribution's tails than any sample would, so a failure there ends only the train.
        """
        try:
            return super().evaluate(task, drawn, start, stop)
        except IntegrandError:
            if not distributions(task.problem.domain):
                raise
            return np.full((task.form.components, stop - start), np.inf)

    def reported(self, drawn: Placed, values: Array, exponents: Integers) -> dict[str, Any]:
        return {"values": values, "exponents": exponents}


@dataclass(frozen=True, kw_only=True)
class Search(Evaluations):
    """Uniform random points. Each block reports only those at which the train is furthest from the integrand."""

    train: TensorTrain
    exponent: Integers  # The train is in units of 2 ** exponent.

    def coordinates(self, task: Task, round_: int, block: int) -> Array:
        (start, stop), domain = self.span(block), task.problem.domain
        return from_unit(domain, random_points(stream(task.seed, round_, block), domain.dimensions, stop - start))

    def reported(self, drawn: Placed, values: Array, exponents: Integers) -> dict[str, Any]:
        points, x, _ = drawn
        scaled = shifted(values, exponents[:, :1] - self.exponent[:, None])
        heights = np.abs(scaled - self.train(self.train.variables(points, x))).max(axis=0)
        order = np.argpartition(-heights, min(ORDINARY_RANK, len(heights) - 1))
        worst = np.sort(order[:ORDINARY_RANK])
        rows = {"values": values, "exponents": exponents, "points": points, "heights": heights}
        return {name: each[..., worst] for name, each in rows.items()}


def values_in_units(tally: Tally, exponent: Integers) -> Array:
    """Return the (components, n) values that a round has reported, in units of 2 ** exponent."""
    rows: dict[str, Any] = tally.rows
    return shifted(rows["values"], rows["exponents"] - exponent[:, None])
