"""Chooses interpolation points, or pivots, by Gaussian elimination with partial pivoting.

A combination of r known functions is determined by its values at r points. If the matrix of the functions' values at
those points is nearly singular, then interpolation amplifies every error. Elimination picks the points greedily so
that the determinant is large, as in the discrete empirical interpolation method.

The pivots are nested: each point on the first i + 1 axes is a pivot on the first i axes with one more coordinate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import Array, Integers, Record


@dataclass(frozen=True)
class Pivots(Record):
    """The r interpolation points for r orthonormal functions of the first i axes that a sweep has visited."""

    points: Array  # (i, r) These are in the train's coordinates.
    values: Array  # (r, r) Each row holds the functions' values at one point.
    inverse: Array  # (r, r) This turns a combination's values at the points into its coefficients.

    @property
    def rank(self) -> int:
        return len(self.values)

    def extended(self, nodes: Array, root_weights: Array, functions: Array) -> Pivots:
        """Return the pivots for s functions of one more axis, chosen among all pairs of a pivot and a node.

        nodes, root_weights: the m nodes of the new axis, and the square roots of their quadrature weights.
        functions: (r, m, s) their coefficients in the present r functions at each node, times the node's root weight.
        """
        # The rows are weighted, or the pivots would drift to the tails, where polynomials are large but mass is not.
        sizes = np.linalg.norm(self.values, axis=1)
        candidates = (self.values / sizes[:, None]) @ functions.reshape(self.rank, -1)
        candidates = candidates.reshape(-1, functions.shape[2])
        rows = pivot_rows(candidates)
        pivot, node = np.divmod(rows, len(nodes))
        points = np.vstack([self.points[:, pivot], nodes[node]])
        chosen, scale = candidates[rows], sizes[pivot] / root_weights[node]
        return Pivots(points, chosen * scale[:, None], np.linalg.inv(chosen) / scale)


NO_AXES = Pivots(np.zeros((0, 1)), np.ones((1, 1)), np.ones((1, 1)))  # Before any axis, the only function is 1.


def pivot_rows(matrix: Array) -> Integers:
    """Return the r rows that Gaussian elimination with partial pivoting picks from an (n, r) matrix of full rank."""
    columns = matrix.T.copy()
    rows = np.zeros(len(columns), np.int64)
    for j, column in enumerate(columns):
        rows[j] = row = np.abs(column).argmax()
        columns[j + 1 :] -= columns[j + 1 :, row, None] * (column / column[row])
    return rows
