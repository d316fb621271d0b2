"""Learns a partition: bisects the boxes whose variance is largest, across the axis that lowers it most."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan, Task
from ...kernels import kernels
from ...points.streams import stream
from ...records import Array, Integers, Record
from ..family import Context, Family, Learned, Outcome, round_size
from ..sample import Sample
from ..weights import exp
from .partition import Bisections, Boxes

MOST_CELLS = 4096
CELL_NUMBERS = 2**17  # cells times dimensions or components, at most: every rank gets a copy
CELL_POINTS = 40  # a box is bisected only if it holds this many points
LEVELS = 10  # of bisection on one sample, at most
COLUMNS = 4  # combinations of the components that decide
NARROWEST = 2.0**-40  # of a box; the unit interval has few numbers between nearer edges
LONG_SIDE = 0.02  # preference for an axis, for each doubling of its length, which settles what noise would
REACH = 0.35  # of a box's width, by which its points are lent to its neighbours
EQUAL_FLOOR, VOLUME_FLOOR = 0.15, 0.2  # shares of the points that go to all cells, whatever their variance
FIRST_CELLS = 64  # equal boxes, from which a method that has nothing else starts
RACING_CELLS = 1024  # at most, with Sobol points: more would leave each too small a net
FINE_ENOUGH = 4  # boxes are raced only if there can be so many along every axis


def most_cells(task: Task, horizon: int) -> int:
    width = max(task.problem.domain.dimensions, task.form.components)
    return max(min(MOST_CELLS, CELL_NUMBERS // width, horizon // 256), 2)


@dataclass(frozen=True)
class Partition(Record):
    tree: Bisections
    boxes: Boxes
    size: int  # of a round
    rounds: int  # left
    cells: int  # at most
    earlier: Sample | None = None


def equal_boxes(task: Task, horizon: int) -> Bisections:
    depth = min(FIRST_CELLS, max(most_cells(task, horizon) // 16, 1)).bit_length() - 1
    return Bisections.even(task.problem.domain.dimensions, depth)


@dataclass(frozen=True)
class Subdivision(Family[Partition]):
    """Learns from equal boxes on, and from the sample of an earlier family if there is one."""

    limit = 0.62

    def start(self, context: Context) -> Partition | None:
        task, tree = context.task, equal_boxes(context.task, context.horizon)
        state = Partition(tree, even(tree), round_size(task, 2 * context.horizon), 8, most_cells(task, context.horizon))
        return state if context.learned.sample is None else _refined(context, state, context.learned.sample)

    def request(self, context: Context, state: Partition) -> Plan | None:
        return context.round(state.boxes, state.size, 2) if state.rounds else None

    def update(self, context: Context, state: Partition, outcome: Outcome) -> Partition:
        return _refined(context, replace(state, rounds=state.rounds - 1), outcome.sample)

    def finish(self, context: Context, state: Partition) -> Learned:
        return Learned({"adaptive": state.boxes})


@dataclass(frozen=True)
class QuickSubdivision(Subdivision):
    """For the race, and in few dimensions only."""

    limit = Family.limit

    def start(self, context: Context) -> Partition | None:
        cells, sample = min(most_cells(context.task, context.horizon // 2), RACING_CELLS), context.best_sample
        if sample is None or cells < FINE_ENOUGH ** min(context.dimensions, 16):
            return None
        tree = Bisections.even(context.dimensions, 0)
        return _refined(context, Partition(tree, even(tree), min(2 * context.size, 24 * cells), 3, cells), sample)


def _refined(context: Context, state: Partition, sample: Sample) -> Partition:
    """Refines the partition and its allocation from any weighted sample, together with the one before it."""
    pooled = sample if state.earlier is None else sample.joined(state.earlier)
    pooled = pooled if pooled.volume.all() else pooled.pick(pooled.volume > 0)
    if not len(pooled.relative_logs):
        return replace(state, earlier=sample)
    rng = stream(context.task.seed, 0, 0, state.rounds)
    u, terms, nodes = with_loans(state.tree, pooled.u, _terms(pooled, rng), rng)
    # Early samples have seen little, so they may use up only a part of the cells.
    target = max(min(state.cells, state.size // 6) // (1 + state.rounds / 2), 2)
    tree, costs = grown(state.tree, u, terms, nodes, int(target))
    return replace(state, tree=tree, boxes=_boxes(tree, costs ** (0.6 if state.rounds > 1 else 1)), earlier=sample)


def even(tree: Bisections) -> Boxes:
    return _boxes(tree, np.ones(len(tree.leaves)))


def _boxes(tree: Bisections, costs: Array) -> Boxes:
    leaves = tree.leaves
    lower, upper = tree.lower[leaves], tree.upper[leaves]
    return Boxes(lower, upper, with_floors(costs, (upper - lower).prod(axis=1)))


def with_floors(costs: Array, volumes: Array) -> Array:
    """Shares in proportion to cost, with a floor for the cells that have shown no variance yet."""
    shares = costs / costs.sum() if costs.any() else volumes
    return (1 - EQUAL_FLOOR - VOLUME_FLOOR) * shares + EQUAL_FLOOR / len(costs) + VOLUME_FLOOR * volumes


def _terms(sample: Sample, rng: np.random.Generator) -> Array:
    """(n, columns) terms whose sums over a box give its variance: 1, v, v |f|^2 and v f, for a point's volume v."""
    seen = sample.logs.max(axis=1) > -np.inf
    f = sample.signs[seen] * exp(sample.relative_logs) / np.maximum(sample.volume, 1e-100)
    if len(f) > COLUMNS:  # random signs keep the sum of the variances, on average
        f = np.einsum("ck,kn->cn", rng.choice([-1.0, 1.0], (COLUMNS, len(f))), f)
    f -= np.median(f[:, :: max(len(sample) // 256, 1)], axis=1, keepdims=True)  # a large offset would cancel badly
    return np.column_stack(
        [np.ones(len(sample)), sample.volume, sample.volume * (f * f).sum(axis=0), *(sample.volume * f)]
    )


def with_loans(tree: Bisections, u: Array, terms: Array, rng: np.random.Generator) -> tuple[Array, Array, Integers]:
    """The points and their leaves, with copies of those near a face moved across it.

    A peak or an edge may reach a little way into a large box whose own points all miss it. The copies show it.
    """
    count = u.shape[1]
    nodes = np.zeros(count, np.int64)
    tree.descend(u, nodes)
    axes = np.asarray(rng.integers(len(u), size=count))
    lower, upper = tree.lower[nodes, axes], tree.upper[nodes, axes]
    moved = u[axes, np.arange(count)] + (upper - lower) * rng.uniform(-REACH, REACH, count)
    lent = np.flatnonzero(((moved < lower) | (moved > upper)) & (moved > 0) & (moved < 1))
    copies = u.take(lent, axis=1)
    copies[axes[lent], np.arange(len(lent))] = moved[lent]
    hosts = np.zeros(len(lent), np.int64)
    tree.descend(copies, hosts)
    return np.hstack([u, copies]), np.vstack([terms, terms[lent]]), np.append(nodes, hosts)


def _variances(sums: Array) -> Array:
    """From sums of `_terms` on the last axis."""
    means = sums[..., 2:] / np.maximum(sums[..., 1:2], 1e-300)
    return np.maximum(means[..., 0] - (means[..., 1:] ** 2).sum(axis=-1), 0)


def grown(tree: Bisections, u: Array, terms: Array, nodes: Integers, target: int) -> tuple[Bisections, Array]:
    """The tree with up to `target` leaves, and their costs: volume times standard deviation. Changes `nodes`."""
    sums = np.array([np.bincount(nodes, column, len(tree.child)) for column in terms.T], float).T
    counts, variances = sums[:, 0], _variances(sums)
    for level in range(LEVELS + 1):
        leaves = tree.leaves
        widths = tree.upper[leaves] - tree.lower[leaves]
        costs = widths.prod(axis=1) * np.sqrt(variances[leaves])
        ripe = (costs > 1.5 * costs.sum() / target) & (counts[leaves] >= CELL_POINTS) & (widths.max(axis=1) > NARROWEST)
        chosen = np.flatnonzero(ripe)
        chosen = chosen[np.argsort(-costs[chosen], kind="stable")[: max(target - len(leaves), 0)]]
        if level == LEVELS or not len(chosen):
            break
        parents, widths = leaves[chosen], widths[chosen]
        rows = np.full(len(tree.child), -1)
        rows[parents] = np.arange(len(parents))
        halves = np.zeros((len(parents), len(u), 2, terms.shape[1]))
        kernels.half_sums(u, rows[nodes], tree.lower[parents] + widths / 2, terms, halves)
        # A half with few points borrows from its parent's variance: it may only seem flat.
        spreads = _variances(halves) + variances[parents, None, None] / (2 * halves[..., 0] + 1)
        after = np.sqrt(spreads).sum(axis=2) * (1 + LONG_SIDE * np.log2(widths.max(axis=1, keepdims=True) / widths))
        axes = np.where(widths > NARROWEST, after, np.inf).argmin(axis=1)
        taken = np.arange(len(parents)), axes
        counts, variances = np.append(counts, halves[taken][..., 0]), np.append(variances, spreads[taken])
        tree = tree.split(parents, axes)
        tree.descend(u, nodes)
    return tree, costs
