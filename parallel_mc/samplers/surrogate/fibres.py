"""The round that evaluates fibres: lines along one axis, through pivots on the others."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import DivisiblePlan, Samples, Task
from ...engine.tally import Tally
from ...errors import IntegrandError
from ...problems.axes import Distributed
from ...problems.domain import Weights
from ...records import Array, Integers
from ...scale import shifted
from ..design import block_size, weighted_values


@dataclass(frozen=True, kw_only=True)
class Fibres(DivisiblePlan):
    """Every combination of one column from each factor, the last changing fastest, in open coordinates."""

    factors: tuple[Array, ...]  # whose rows, stacked, are the axes in this order:
    axes: tuple[int, ...]

    estimates = False

    @staticmethod
    def of(task: Task, axes: tuple[int, ...], *factors: Array) -> Fibres:
        size = math.prod(factor.shape[1] for factor in factors)
        block = block_size(len(axes), task.form.components)
        return Fibres(size=size, block=block, counts=False, factors=factors, axes=axes)

    def draw(self, task: Task, round_: int, block: int) -> tuple[Array, Weights]:
        columns = np.unravel_index(np.arange(*self.span(block)), [factor.shape[1] for factor in self.factors])
        x = np.empty((len(self.axes), len(columns[0])))
        x[list(self.axes)] = np.vstack([factor[:, at] for factor, at in zip(self.factors, columns, strict=True)])
        return x, task.problem.domain.place_open(x)

    def evaluate(self, task: Task, drawn: tuple[Array, Weights], start: int, stop: int) -> Array:
        x, integrand = drawn[0][:, start:stop], task.problem.integrand
        if not any(isinstance(axis, Distributed) for axis in task.problem.domain.special):
            return integrand(x.copy(), task.form, lambda: x)
        # Nodes lie further out in a law's tails than samples ever get, where the integrand need not be defined.
        try:
            with np.errstate(all="ignore"):
                return replace(integrand, allow_nan=True)(x.copy(), task.form, lambda: x)
        except IntegrandError:
            return np.full((task.form.components, stop - start), np.inf)

    def score(self, task: Task, drawn: tuple[Array, Weights], raw: Array) -> Samples:
        failed = raw == np.inf
        known = np.where(np.isnan(raw) | failed, -np.inf if task.form.log else 0.0, raw)
        values, exponent = weighted_values(known, drawn[1], task.form.log)
        exponents = np.broadcast_to(0 if exponent is None else exponent[:, None], values.shape)
        return Samples(values, exponent, sums={"failed": int(failed.any())}, rows={"values": values, "exponents": exponents})

    def run(self, task: Task, round_: int, block: int) -> Samples:
        drawn = self.draw(task, round_, block)
        return self.score(task, drawn, self.evaluate(task, drawn, 0, drawn[0].shape[1]))


def values_in_units(tally: Tally, exponent: Integers) -> Array:
    """The (components, n) values of a round of fibres, times their Jacobians, in units of 2 ** exponent."""
    return shifted(tally.rows["values"], tally.rows["exponents"] - exponent[:, None])
