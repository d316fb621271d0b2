"""Importance separation (Dimov, Karaivanova, Georgieva and Ivanovska 2003): strata that are small where f is large.

With about as many cells as points, the error of a smooth integrand falls as N^(-1/2 - 1/d). The paper steps from edge
to edge by a rule that divides by f, and cannot see an interior peak. Here the edges are equally spaced quantiles of a
pilot's marginals of |f|, mixed with a uniform floor, which is that rule's aim. Each cell gets two points, whose
difference gives the error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.method import Budget
from ...engine.plan import Plan, Task
from ...kernels import kernels
from ...points.sets import Paired
from ...records import Array, Record
from ...samplers.allocation import floor_power
from ...samplers.axis_map import AxisMap
from ...samplers.boxes.subdivision import most_cells
from ...samplers.design import Design
from ...samplers.family import Context, Family, Outcome, Proposal
from ...samplers.maps.family import SEPARATION_FLOOR
from ...samplers.maps.grid import Grid, divisions
from ...samplers.maps.marginals import PARTS, adapted
from ...samplers.sampler import Sampler
from ...samplers.training_points import TrainingPoints
from ...samplers.weights import exp
from .base import IntegralMethod
from .production import FIRST_ROUND
from .stage import Families
from .state import IntegralState

PILOT_ROUNDS = 3  # More rounds would follow a sharper peak, at the cost of evaluations that do not count.
COARSE_BOXES = 128  # The cells are grouped into at most so many boxes, whose sums are all that is sent and stored.
LEAST_ROUGHNESS = 0.1  # An axis counts as at least this rough beside the roughest, since marginals hide interactions.


@dataclass(frozen=True)
class Separation(IntegralMethod):
    """Importance separation. With `points="sobol"`, Sobol points under the same marginals replace the fine cells."""

    points: str = "random"
    name = "separation"
    reuses = ("separation", "vegas")

    def untrained(self, task: Task, stage_size: int) -> Sampler:
        return AxisMap.identity(task.problem.domain.dimensions)

    def reused(self, task: Task, sampler: Any) -> Sampler:
        return sampler.quantiles if isinstance(sampler, Grid) else sampler

    def families(self, task: Task, state: IntegralState) -> Families:
        return (Quantiles(),)

    def count(self, task: Task, state: IntegralState, budget: Budget) -> tuple[IntegralState, Design | None]:
        """Return the state and the next round that counts, or None for the round if too few evaluations are left.

        Each round is a whole grid of its own, with more cells along the rougher axes. The coarse boxes stay the same.
        """
        if self.sobol:
            return super().count(task, state, budget)
        roughness = state.notes.get("roughness", np.ones(state.dimensions))
        pairs, grid = self._size(state, budget) // 2, state.sampler
        if isinstance(grid, AxisMap):
            boxes = min(COARSE_BOXES, most_cells(task, 2**30), pairs // 32)
            coarse = divisions(roughness, max(boxes, 1), doubling=True)
            grid = Grid(grid, coarse, np.ones_like(coarse))
        assert isinstance(grid, Grid)
        boxes = int(grid.coarse.prod())
        if pairs < max(boxes, state.done // 16):
            return state, None
        grid = replace(grid, fine=divisions(roughness / grid.coarse, pairs // boxes))
        sizes = np.full(boxes, 2 * grid.fine.prod())
        # A sample's weight follows the predicted order of the variance. Measured variances would bias the mean.
        weight = float(sizes.sum()) ** (2 / state.dimensions)
        design = Design.of(task, grid, sizes, points=Paired(), weight=weight, restart=not state.done)
        return (state if design.size < state.done / 2 else replace(state, sampler=grid)), design

    @staticmethod
    def _size(state: IntegralState, budget: Budget) -> int:
        """Return the size of the next round: all that the goal seems to need, as one fine grid beats several coarse."""
        if not budget.open_ended:
            return budget.left
        size = max(FIRST_ROUND, state.stage_size // 2)
        if state.done:
            order = 1 + 2 / state.dimensions
            size = int(state.done * np.clip(1.1 * min(budget.shortfall, 1e20) ** (2 / order), 1, 8))
        size = max(min(size, budget.wanted), state.done // 7, FIRST_ROUND)
        return budget.left if budget.left < 2 * size else size


@dataclass(frozen=True)
class Pilot(Record):
    marginals: AxisMap
    rounds: int = PILOT_ROUNDS  # So many pilot rounds are left.
    roughness: Array | None = None  # (d,) The first round measures this.


class Quantiles(Family[Pilot]):
    """Learns the marginals of |f|, and from the first, uniform round how rough each axis is."""

    name = "quantiles"

    def start(self, context: Context) -> Pilot:
        return Pilot(AxisMap.identity(context.dimensions))

    def request(self, context: Context, state: Pilot) -> Plan | None:
        size = min(context.size, floor_power(max(context.stage_size / 32, 32)))
        return context.round(state.marginals, size, PARTS) if state.rounds else None

    def update(self, context: Context, state: Pilot, outcome: Outcome) -> Pilot:
        sample = outcome.sample
        marginals = adapted(state.marginals, outcome.plan.uniforms(context.task, 0, len(sample))[0], sample, 1)
        return Pilot(marginals, state.rounds - 1, roughness(sample) if state.roughness is None else state.roughness)

    def finish(self, context: Context, state: Pilot) -> Proposal:
        details = {} if state.roughness is None else {"roughness": state.roughness}
        candidates = {"separation": state.marginals.blended(SEPARATION_FLOOR)}
        return Proposal("The edges of the cells were put at quantiles of the marginals.", candidates, details=details)


def roughness(uniform: TrainingPoints) -> Array:
    """Return the (d,) deviations of the marginals of f and |f| in a uniform sample, relative to the largest."""
    dimensions = len(uniform.u)
    sizes = exp(uniform.relative_logs)
    signed = sizes * uniform.signs[uniform.logs.max(axis=1) > -np.inf]
    variances = np.full(dimensions, 1e-300)
    for values in (*sizes, *signed):
        sums = np.zeros((dimensions, 8, 2))
        kernels.bin_sums(uniform.u, values, sums)
        variances += (sums[..., 1] / np.maximum(sums[..., 0], 1)).var(axis=1)
    return np.maximum(np.sqrt(variances / variances.max()), LEAST_ROUGHNESS)
