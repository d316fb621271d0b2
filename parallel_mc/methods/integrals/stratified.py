"""Stratified sampling on a fixed grid.

If cell j has volume a_j, n_j points and variance s_j^2, the estimate has variance sum a_j^2 s_j^2 / n_j. That is least
for n_j in proportion to a_j s_j, which is Neyman's allocation. A pilot round gives the first s_j.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import choice
from ...engine.estimate import Estimate
from ...engine.plan import Plan, Task
from ...errors import InputError
from ...problems.domain import Domain
from ...problems.integral import Integral
from ...records import Array
from ...samplers.allocation import neyman_shares
from ...samplers.boxes.partition import Boxes
from ...samplers.boxes.subdivision import most_cells
from ...samplers.family import Context, Family, Outcome, Proposal
from ...samplers.maps.grid import divisions
from ...samplers.sampler import Sampler
from .base import IntegralMethod
from .stage import Families
from .state import IntegralState

MAX_CELL_NUMBERS = 2**22  # To bound memory, the cells times the dimensions or components may not exceed this.
EQUAL_CELLS = 4096  # A grid that the user does not give has at most this many cells.
PILOT_SHARE = 0.01  # This share of the budget goes to the pilot. A larger one allocates better, but leaves less.
PILOT_POINTS = 16  # The pilot has at least so many points in each cell, to show its variance.
LARGEST_PILOT = 2**18  # A pilot is no larger unless its cells need it, since later rounds refine the allocation anyway.


@dataclass(frozen=True)
class Stratified(IntegralMethod):
    """Stratified sampling on a grid of cells, each with its own number of points.

    edges: one increasing array for each axis, in the domain's coordinates, ends included. None gives an equal grid.
    allocation: "equal", "proportional" to volume, or "optimal", from the variances of earlier rounds.
    points: "random" or "sobol".
    """

    edges: Any = None
    allocation: str = "optimal"
    points: str = "random"
    name = "stratified"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "allocation", choice("allocation", self.allocation, ("equal", "proportional", "optimal"))
        )
        if self.edges is not None:
            object.__setattr__(self, "edges", _as_edges(self.edges))

    def least_evals(self, problem: Integral) -> int:
        if self.edges is None:
            return super().least_evals(problem)
        cells = math.prod(len(row) - 1 for row in _unit_edges(self.edges, problem.domain))
        return super().least_evals(problem) + cells * (32 if self.sobol else 2)

    def untrained(self, task: Task, stage_size: int) -> Sampler:
        domain = task.problem.domain
        if self.edges is None:
            most = min(most_cells(task, stage_size), max(stage_size // 256, 1), EQUAL_CELLS)
            counts = divisions(np.ones(domain.dimensions), most)
            edges = [np.linspace(0, 1, count + 1) for count in counts]
        else:
            edges = _unit_edges(self.edges, domain)
        cells = math.prod(len(row) - 1 for row in edges)
        if cells * max(domain.dimensions, task.form.components) > MAX_CELL_NUMBERS:
            raise InputError(
                f"{cells:,} cells are too many: times the dimensions or components, {MAX_CELL_NUMBERS:,} fit"
            )
        boxes = Boxes.product(edges)
        return replace(boxes, allocation=np.full(cells, 1 / cells)) if self.allocation == "equal" else boxes

    def families(self, task: Task, state: IntegralState) -> Families:
        return (Allocation(),) if self.allocation == "optimal" else ()

    def shares(self, state: IntegralState, estimate: Estimate | None) -> Array:
        if self.allocation != "optimal" or estimate is None or not isinstance(state.sampler, Boxes):
            return state.sampler.shares
        return _optimal(state.sampler, estimate)


class Allocation(Family[tuple[Boxes, bool]]):
    """Runs one pilot round with equal counts in all cells. The state is the boxes, and whether the pilot is done."""

    name = "allocation"

    def start(self, context: Context) -> tuple[Boxes, bool] | None:
        boxes = context.inherited(Boxes)
        return None if boxes is None else (boxes, False)

    def request(self, context: Context, state: tuple[Boxes, bool]) -> Plan | None:
        (boxes, is_done), cells = state, len(state[0].shares)
        size = max(min(int(PILOT_SHARE * context.stage_size), LARGEST_PILOT), PILOT_POINTS * cells)
        equal = replace(boxes, allocation=np.full(cells, 1 / cells))
        return None if is_done else context.round(equal, size, replicates=0, keep=False)

    def update(self, context: Context, state: tuple[Boxes, bool], outcome: Outcome) -> tuple[Boxes, bool]:
        return replace(state[0], allocation=_optimal(state[0], outcome.estimate)), True

    def finish(self, context: Context, state: tuple[Boxes, bool]) -> Proposal:
        return Proposal(
            f"A pilot round showed the variances of {len(state[0].shares):,} cells.", {"stratified": state[0]}
        )


def _optimal(boxes: Boxes, estimate: Estimate) -> Array:
    """Return Neyman's shares, mixed with shares by volume in case a cell's few points have missed its variance."""
    shares = neyman_shares(estimate)
    by_volume = max(0.02, min(0.5, (len(boxes.shares) / estimate.samples) ** 0.5))
    return boxes.volumes if shares is None else (1 - by_volume) * shares + by_volume * boxes.volumes


def _as_edges(edges: Any) -> tuple[tuple[float, ...], ...]:
    """Return the user's edges as one tuple for each axis. A flat list stands for a single axis."""
    try:
        rows = [edges] if np.ndim(edges[0]) == 0 else edges
        return tuple(tuple(float(edge) for edge in row) for row in rows)
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError(
            f"edges must be one array of numbers an axis, such as [[0, 1, 5]], not {edges!r:.80}"
        ) from None


def _unit_edges(edges: tuple[tuple[float, ...], ...], domain: Domain) -> list[Array]:
    """Return each axis's edges in unit coordinates. Raise InputError if they do not suit the domain."""
    if not domain.is_box:
        raise InputError(
            "edges cannot go with limits that depend on other axes, or with axes of several coordinates: "
            "leave them out for an equal grid"
        )
    if len(edges) != domain.dimensions:
        raise InputError(f"edges has {len(edges)} arrays, but the domain has {domain.dimensions} axes")
    lower, middle, upper = domain.corners(np.outer([0, 0.5, 1], np.ones(domain.dimensions)))
    unit = []
    for axis, given in enumerate(edges if domain.sign else ()):
        row = np.array(given if given[:1] <= given[-1:] else given[::-1])
        if (
            len(row) < 2
            or not (row[1:] > row[:-1]).all()
            or not np.allclose(row[[0, -1]], (lower[axis], upper[axis]), 1e-12, 0)
        ):
            raise InputError(
                f"the edges of axis {axis} must increase from {lower[axis]:g} to {upper[axis]:g}, ends included, "
                f"not {list(given)!r:.120}"
            )
        x = np.repeat(middle[:, None], len(row) - 2, axis=1)
        x[axis] = row[1:-1]
        unit.append(np.unique(np.concatenate([[0], domain.recover(x)[0][axis], [1]])))
    return unit
