"""Learns a partition: bisects the boxes whose variance is largest, across the axis that lowers it most."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....engine.plan import Task
from ....kernels import kernels
from ....points.streams import stream
from ....records import Array, Integers
from ....samplers.boxes import Bisections, Boxes
from .trainer import Lesson, Outcome, Sample, Trainer, exp

MOST_CELLS = 4096
CELL_NUMBERS = 2**17  # cells times dimensions or components, at most: every rank gets a copy
CELL_POINTS = 40  # a box is bisected only if it holds this many points
LEVELS = 10  # of bisection on one sample, at most
COLUMNS = 4  # combinations of the components that decide
NARROWEST = 2.0**-40  # of a box; the unit interval has few numbers between nearer edges
LONG_SIDE = 0.02  # preference for an axis, for each doubling of its length, which settles what noise would
REACH = 0.35  # of a box's width, by which its points are lent to its neighbours
EQUAL_FLOOR, VOLUME_FLOOR = 0.15, 0.2  # shares of the points that go to all cells, whatever their variance


def most_cells(task: Task, horizon: int) -> int:
    width = max(task.problem.domain.dimensions, task.form.components)
    return max(min(MOST_CELLS, CELL_NUMBERS // width, horizon // 256), 2)


@dataclass(kw_only=True)
class BoxTrainer(Trainer):
    tree: Bisections
    size: int
    lessons: int
    cells: int  # at most
    earlier: Sample | None = None

    @staticmethod
    def from_even(task: Task, depth: int, size: int, lessons: int, cells: int) -> BoxTrainer:
        tree = Bisections.even(task.problem.domain.dimensions, depth)
        return BoxTrainer(sampler=_boxes(tree, np.ones(1 << depth)), tree=tree, size=size, lessons=lessons, cells=cells)

    def lesson(self) -> Lesson | None:
        return Lesson(self.sampler, self.size, 2) if self.lessons > 0 else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        self.lessons -= 1
        self.begin_with(task, outcome.sample)

    def begin_with(self, task: Task, sample: Sample) -> None:
        """Refines the partition and its allocation from any weighted sample, together with the one before it."""
        pooled, self.earlier = sample if self.earlier is None else sample.joined(self.earlier), sample
        pooled = pooled if pooled.volume.all() else pooled.pick(pooled.volume > 0)
        if not len(pooled.relative_logs):
            return
        rng = stream(task.seed, 0, 0, self.lessons)
        u, terms, nodes = with_loans(self.tree, pooled.u, _terms(pooled, rng), rng)
        # Early samples have seen little, so they may use up only a part of the cells.
        target = max(min(self.cells, self.size // 6) // (1 + self.lessons / 2), 2)
        self.tree, costs = grown(self.tree, u, terms, nodes, int(target))
        self.sampler = _boxes(self.tree, costs ** (0.6 if self.lessons > 1 else 1))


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
