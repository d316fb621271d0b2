"""Stratified sampling in boxes that tile the unit cube, and the k-d tree of bisections that makes such boxes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels import kernels
from ...kernels.twins import LEAST, MOST
from ...problems.integral import Integral
from ...records import Array, Integers, Record
from ..sampler import Layout, Sampler
from ..training_points import TrainingPoints


@dataclass(frozen=True)
class Boxes(Sampler, kind="boxes"):
    """A sampler whose cells are boxes, with uniform points in each."""

    lower: Array  # (cells, d) These are the lower corners, and `upper` has the upper ones.
    upper: Array
    allocation: Array  # (cells,) Each box gets this share of the points.

    method = "adaptive"

    @staticmethod
    def product(edges: list[Array]) -> Boxes:
        """Return the grid with these edges on each axis, allocated by volume. The last axis runs fastest."""
        counts = np.array([len(row) - 1 for row in edges])
        digits = np.arange(counts.prod())[:, None] // (counts.prod() // np.cumprod(counts)) % counts
        lower, upper = (
            np.column_stack([row[at + up] for row, at in zip(edges, digits.T, strict=True)]) for up in (0, 1)
        )
        return Boxes(lower, upper, (upper - lower).prod(axis=1))

    @property
    def shares(self) -> Array:
        return self.allocation

    @property
    def boxes(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def volumes(self) -> Array:
        return (self.upper - self.lower).prod(axis=1)

    def place(self, u: Array, layout: Layout) -> Array:
        lower = self.lower[layout.cells]
        width = self.upper[layout.cells] - lower
        kernels.stretch(lower, width, np.repeat([[LEAST], [MOST]], len(u), axis=1), layout.offsets, u)
        return np.repeat(width.prod(axis=1) / layout.fractions[layout.cells], np.diff(layout.offsets))

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return np.log(self.allocation / self.allocation.sum() / self.volumes)[self._cells_of(points.u)]

    def _cells_of(self, u: Array) -> Integers:
        """Return the box of each of the (d, n) points.

        The list of boxes is halved again and again, and a point follows each half whose bounding box holds it.
        Neighbours in the list are near in space, so few points follow both.
        """
        levels = [(self.lower.T, self.upper.T)]
        while (count := levels[-1][0].shape[1]) > 1:
            pairs = np.arange(0, count, 2)
            levels.append((np.minimum.reduceat(levels[-1][0], pairs, 1), np.maximum.reduceat(levels[-1][1], pairs, 1)))
        points, nodes = np.arange(u.shape[1]), np.zeros(u.shape[1], np.int64)
        for lower, upper in levels[-2::-1]:
            has_second = 2 * nodes + 1 < lower.shape[1]
            points, nodes = np.append(points, points[has_second]), np.append(2 * nodes, 2 * nodes[has_second] + 1)
            for row, low, high in zip(u, lower, upper, strict=True):
                holds = (row[points] >= low[nodes]) & (row[points] < high[nodes])
                points, nodes = points[holds], nodes[holds]
        cells = np.zeros(u.shape[1], np.int64)
        cells[points] = nodes
        return cells


@dataclass(frozen=True)
class Bisections(Record):
    """A binary tree of boxes, one row a node. A node's halves are nodes child and child + 1; a leaf's child is 0."""

    lower: Array
    upper: Array
    child: Integers
    axis: Integers  # The node is cut across this axis.
    before: Array  # The leaves that precede the node, depth first, have this volume. It serves to sort them.
    root: Integers  # The node lies in the unit cube of this number. There may be several, each the root of a tree.

    @staticmethod
    def even(dimensions: int, depth: int, cubes: int = 1) -> Bisections:
        """Return so many unit cubes, each cut into 2 ** depth equal boxes by halving the axes in turn."""
        zeros, shape = np.zeros(cubes, np.int64), (cubes, dimensions)
        tree = Bisections(np.zeros(shape), np.ones(shape), zeros, zeros, np.zeros(cubes), np.arange(cubes))
        for level in range(depth):
            tree = tree.split(tree.leaves, np.full(cubes << level, level % dimensions))
        return tree

    @property
    def leaves(self) -> Integers:
        """The nodes that are leaves, in depth-first order, so that neighbours in the list are near in space."""
        nodes = np.flatnonzero(self.child == 0)
        return nodes[np.lexsort((self.before[nodes], self.root[nodes]))]

    def split(self, nodes: Integers, axes: Integers) -> Bisections:
        """Return the tree with each of these leaves bisected across its axis. The halves are appended as new nodes."""
        pairs = 2 * np.arange(len(nodes))
        lower, upper, before = (np.repeat(rows[nodes], 2, axis=0) for rows in (self.lower, self.upper, self.before))
        upper[pairs, axes] = lower[pairs + 1, axes] = (self.lower[nodes, axes] + self.upper[nodes, axes]) / 2
        before[1::2] += (upper[::2] - lower[::2]).prod(axis=1)
        child, axis = (np.append(rows, np.zeros(len(before), np.int64)) for rows in (self.child, self.axis))
        child[nodes], axis[nodes] = len(self.child) + pairs, axes
        before, root = np.append(self.before, before), np.append(self.root, np.repeat(self.root[nodes], 2))
        return Bisections(np.vstack([self.lower, lower]), np.vstack([self.upper, upper]), child, axis, before, root)

    def descend(self, u: Array, nodes: Integers) -> None:
        """Move each of `nodes`, in place, down to the leaf that holds its column of the (d, n) points."""
        kernels.descend(self.child, self.axis, self.upper[self.child, self.axis], u, nodes)
