"""A function of d variables as a product of d matrices, each a piecewise polynomial in one variable."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...kernels import kernels
from ...records import Array, Integers, Record


@dataclass(frozen=True)
class Basis(Record, kind="panel_basis"):
    """The m polynomials of one axis. Each lives on one panel, and they are orthonormal under the axis's measure."""

    axis: int
    in_user_units: bool  # whether their variable is the user's coordinate, and not the train's own
    breaks: Array  # (panels - 1,) the values of the variable that part the panels
    offsets: Integers  # (panels + 1,) where each panel's polynomials begin, by rising degree
    recurrence: Array  # (3, m) as `kernels.twins.advance_train` takes it
    means: Array  # (m,) their integrals

    @property
    def panels(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.offsets.tolist())]


@dataclass(frozen=True)
class TensorTrain(Record, kind="tensor_train"):
    """Core i is (r_i, r_(i+1), m_i) coefficients in basis i. The first rank is 1, and the last counts components."""

    bases: tuple[Basis, ...]
    cores: tuple[Array, ...]

    @property
    def ranks(self) -> list[int]:
        return [len(core) for core in self.cores[1:]]

    @cached_property
    def integral(self) -> Array:
        """(components,)"""
        row = np.ones(1)
        for basis, core in zip(self.bases, self.cores, strict=True):
            row = (row[:, None] * (core * basis.means).sum(axis=2)).sum(axis=0)
        return row

    def variables(self, points: Array, x: Array) -> Array:
        """Those of the polynomials, for (d, n) points in the train's coordinates and in the user's."""
        natural = [basis.axis for basis in self.bases if basis.in_user_units]
        variables = points.copy() if natural else points
        variables[natural] = x[natural]
        return variables

    def __call__(self, variables: Array) -> Array:
        """The (components, n) values, from the (d, n) variables of the axes' polynomials."""
        rows = np.ones((1, variables.shape[1]))
        for basis, core in zip(self.bases, self.cores, strict=True):
            variable = np.ascontiguousarray(variables[basis.axis])
            left, rows = rows, np.empty((core.shape[1], len(variable)))
            kernels.advance_train(variable, basis.breaks, basis.offsets, basis.recurrence, core, left, rows)
        return rows

    def rounded(self, tolerance: float) -> TensorTrain:
        """With the ranks and degrees that cost at most this much each, in root mean square (Oseledets 2011).

        All cores but the last must have orthonormal columns, as a sweep leaves them.
        """
        bases, cores = list(self.bases), list(self.cores)
        for i in reversed(range(len(cores))):
            bases[i], cores[i] = _lower_degrees(bases[i], cores[i], tolerance)
            if i:
                u, s, vt = np.linalg.svd(cores[i].reshape(len(cores[i]), -1), full_matrices=False)
                rank = max(int((s > tolerance).sum()), 1)
                cores[i] = vt[:rank].reshape(rank, *cores[i].shape[1:])
                cores[i - 1] = (u[:, :rank] * s[:rank]).T @ cores[i - 1]
        return TensorTrain(tuple(bases), tuple(np.ascontiguousarray(core) for core in cores))


def polynomials(recurrence: Array, t: Array) -> Array:
    """The (m, n) values of one panel's polynomials."""
    size = recurrence.shape[1]
    values, one_panel = np.empty((size, len(t))), (np.zeros(0), np.array([0, size]), np.ascontiguousarray(recurrence))
    kernels.advance_train(t, *one_panel, np.eye(size)[None], np.ones((1, len(t))), values)
    return values


def tails(squares: Array) -> Array:
    """From the squares of a panel's coefficients: the norm of those from each degree on."""
    return np.sqrt(np.cumsum(squares[::-1])[::-1])


def _lower_degrees(basis: Basis, core: Array, tolerance: float) -> tuple[Basis, Array]:
    squares = np.einsum("abj,abj->j", core, core)
    sizes = [max(int((tails(squares[panel]) > tolerance).sum()), 1) for panel in basis.panels]
    kept = np.concatenate([panel.start + np.arange(size) for panel, size in zip(basis.panels, sizes, strict=True)])
    recurrence = np.ascontiguousarray(basis.recurrence[:, kept])
    lower = replace(basis, offsets=np.cumsum([0, *sizes]), recurrence=recurrence, means=basis.means[kept])
    return lower, core[:, :, kept]
