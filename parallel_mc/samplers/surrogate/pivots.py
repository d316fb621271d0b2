"""Pivots: the few points at which a set of functions is best told apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import Array, Integers, Record

DOMINANT = 1.1  # the gain in volume for which a row is still swapped: less costs time and gains little


@dataclass(frozen=True)
class Pivots(Record):
    """r points on the first i axes of a sweep, for r orthonormal functions of those axes."""

    points: Array  # (i, r) in the train's coordinates
    values: Array  # (r, r) with a row for each point
    inverse: Array  # (r, r) from the values of a function in their span to its coefficients

    @property
    def rank(self) -> int:
        return len(self.values)

    def extended(self, nodes: Array, roots: Array, weighted: Array) -> Pivots:
        """The pivots of s functions of one more axis, among these points times its m nodes.

        `weighted` is (r, m, s): their coefficients in these functions at each node, times the node's root weight.
        """
        sizes = np.linalg.norm(self.values, axis=1)
        candidates = ((self.values / sizes[:, None]) @ weighted.reshape(self.rank, -1)).reshape(-1, weighted.shape[2])
        rows = maxvol(candidates)
        point, node = np.divmod(rows, len(nodes))
        chosen, scale = candidates[rows], sizes[point] / roots[node]
        points = np.vstack([self.points[:, point], nodes[node]])
        return Pivots(points, chosen * scale[:, None], np.linalg.inv(chosen) / scale)


NO_AXES = Pivots(np.zeros((0, 1)), np.ones((1, 1)), np.ones((1, 1)))


def maxvol(matrix: Array) -> Integers:
    """r rows of an (n, r) matrix of full rank, whose determinant no swap of one row raises much (Goreinov 2010)."""
    rest, rows = matrix.T.copy(), np.zeros(matrix.shape[1], np.int64)
    for j, column in enumerate(rest):  # Gaussian elimination with partial pivoting gives the start
        rows[j] = at = np.abs(column).argmax()
        rest[j + 1 :] -= rest[j + 1 :, at, None] * (column / column[at])
    if len(rows) == 1:
        return rows
    weights = np.linalg.inv(matrix[rows]).T @ matrix.T  # (r, n): each row as a sum of the chosen ones
    for _ in range(2 * len(rows)):
        j, at = divmod(int(np.abs(weights).argmax()), len(matrix))
        if abs(weights[j, at]) <= DOMINANT:
            break
        change = weights[:, at].copy()
        change[j] -= 1
        weights -= change[:, None] * (weights[j] / weights[j, at])
        rows[j] = at
    return rows
