"""The rounds of cross interpolation: fibres, which are lines along one axis, and the search that checks a train."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.plan import DivisiblePlan, Samples, Task
from ...engine.tally import Tally
from ...errors import IntegrandError
from ...points.streams import random_points, stream
from ...problems.domain import Weights
from ...problems.undefined import undefined_counts
from ...records import Array, Integers
from ...scale import shifted
from ..design import block_size, weighted_values
from .allowance import BULK
from .coordinates import laws, of_unit, place
from .train import TensorTrain

Placed = tuple[Array, Array, Weights]  # (d, n) points in the train's and in the user's coordinates, and their weights


@dataclass(frozen=True, kw_only=True)
class Evaluations(DivisiblePlan):
    """A round that brings values to the master, times their Jacobians. Its mean is no estimate of the integral."""

    counts: bool = False

    estimates = False

    @abstractmethod
    def coordinates(self, task: Task, round_: int, block: int) -> Array:
        """The block's (d, n) points."""

    @abstractmethod
    def reported(self, drawn: Placed, values: Array, exponents: Integers) -> dict[str, Any]:
        """The rows for the master, from the block's (components, n) values in units of 2 ** exponents."""

    def draw(self, task: Task, round_: int, block: int) -> Placed:
        points = self.coordinates(task, round_, block)
        x = points.copy()
        return points, x, place(task.problem.domain, x)

    def points_of(self, drawn: Placed) -> Array:
        return drawn[1]

    def evaluate(self, task: Task, drawn: Placed, start: int, stop: int) -> Array:
        x = self.points_of(drawn)[:, start:stop]
        return task.problem.integrand(x.copy(), task.form, lambda: x)

    def score(self, task: Task, drawn: Placed, raw: Array) -> Samples:
        sums = undefined_counts(task.problem, raw, drawn[2]) | {"failed": int((raw == np.inf).any())}
        sums["raised"] += int((raw[0] == np.inf).sum())
        raw = np.where(raw < np.inf, raw, -np.inf if task.form.log else 0.0)
        values, exponent = weighted_values(raw, drawn[2], task.form.log)
        exponents = np.zeros(values.shape, np.int64) + (0 if exponent is None else exponent[:, None])
        return Samples(values, exponent, sums=sums, rows=self.reported(drawn, values, exponents))

    def run(self, task: Task, round_: int, block: int) -> Samples:
        drawn = self.draw(task, round_, block)
        return self.score(task, drawn, self.evaluate(task, drawn, 0, drawn[0].shape[1]))


@dataclass(frozen=True, kw_only=True)
class Fibres(Evaluations):
    """Every combination of one column from each factor, the last changing fastest."""

    factors: tuple[Array, ...]  # whose rows, stacked, are the axes in this order:
    axes: tuple[int, ...]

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
        """Infinite if the integrand fails far out in a law's tails, where nodes lie but no sample would ever fall."""
        try:
            return super().evaluate(task, drawn, start, stop)
        except IntegrandError:
            if not laws(task.problem.domain):
                raise
            return np.full((task.form.components, stop - start), np.inf)

    def reported(self, drawn: Placed, values: Array, exponents: Integers) -> dict[str, Any]:
        return {"values": values, "exponents": exponents}


@dataclass(frozen=True, kw_only=True)
class Search(Evaluations):
    """Random points, of which each block reports those at which a train is furthest off."""

    train: TensorTrain
    exponent: Integers  # the train is in units of 2 ** exponent

    def coordinates(self, task: Task, round_: int, block: int) -> Array:
        (start, stop), domain = self.span(block), task.problem.domain
        return of_unit(domain, random_points(stream(task.seed, round_, block), domain.dimensions, stop - start))

    def reported(self, drawn: Placed, values: Array, exponents: Integers) -> dict[str, Any]:
        points, x, _ = drawn
        own = shifted(values, exponents[:, :1] - self.exponent[:, None])
        heights = np.abs(own - self.train(self.train.variables(points, x))).max(axis=0)
        worst = np.sort(np.argpartition(-heights, min(BULK, len(heights) - 1))[:BULK])
        rows = {"values": values, "exponents": exponents, "points": points, "heights": heights}
        return {name: each[..., worst] for name, each in rows.items()}


def values_in_units(tally: Tally, exponent: Integers) -> Array:
    """The (components, n) values that a round has reported, in units of 2 ** exponent."""
    rows: dict[str, Any] = tally.rows
    return shifted(rows["values"], rows["exponents"] - exponent[:, None])
