"""The functional tensor train: a function of d variables, written as a product of d matrices.

    f(x) = G_1(x_1) G_2(x_2) ... G_d(x_d)

Each entry of G_i is a piecewise polynomial in one variable. The array of its coefficients is called a core, and the
sizes of the matrices are the ranks. The integral of f is the product of the matrices' integrals, and so is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...kernels import kernels
from ...records import Array, Integers, Record


@dataclass(frozen=True)
class Basis(Record, kind="panel_basis"):
    """The m orthonormal polynomials of one axis. The axis is cut into panels, and each is 0 outside its own."""

    axis: int
    in_user_units: bool  # True if their variable is the user's coordinate, and not a unit coordinate or normal score.
    breaks: Array  # (panels - 1,) The panels meet at these values of the variable.
    offsets: Integers  # (panels + 1,) Each panel's polynomials begin at this index, and rise in degree.
    recurrence: Array  # (3, m) Each column has the three-term recurrence that gives one polynomial.
    means: Array  # (m,) These are the polynomials' integrals.

    @property
    def panels(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.offsets.tolist())]


@dataclass(frozen=True)
class TensorTrain(Record, kind="tensor_train"):
    """Core i has the shape (r_i, r_(i+1), m_i). The first rank is 1, and the last is the number of components."""

    bases: tuple[Basis, ...]
    cores: tuple[Array, ...]

    @property
    def ranks(self) -> list[int]:
        return [len(core) for core in self.cores[1:]]

    @cached_property
    def integral(self) -> Array:
        """The exact integral of each component."""
        row = np.ones(1)
        for basis, core in zip(self.bases, self.cores, strict=True):
            row = (row[:, None] * (core * basis.means).sum(axis=2)).sum(axis=0)
        return row

    def variables(self, points: Array, x: Array) -> Array:
        """Return the polynomials' arguments, given the same (d, n) points in the train's coordinates and the user's."""
        user_axes = [basis.axis for basis in self.bases if basis.in_user_units]
        variables = points.copy() if user_axes else points
        variables[user_axes] = x[user_axes]
        return variables

    def __call__(self, variables: Array) -> Array:
        """Return the (components, n) values, given the (d, n) arguments of the polynomials."""
        rows = np.ones((1, variables.shape[1]))
        for basis, core in zip(self.bases, self.cores, strict=True):
            variable = np.ascontiguousarray(variables[basis.axis])
            left, rows = rows, np.empty((core.shape[1], len(variable)))
            kernels.advance_train(variable, basis.breaks, basis.offsets, basis.recurrence, core, left, rows)
        return rows

    def truncated(self, tolerance: float) -> TensorTrain:
        """Return the train with lower ranks and degrees, by the rounding algorithm of Oseledets (2011).

        Each cut changes the function by about `tolerance` at most, in root mean square. All cores but the last must
        have orthonormal columns, as cross interpolation leaves them.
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
    """Return the (m, n) values of one panel's m polynomials at n arguments."""
    size = recurrence.shape[1]
    values = np.empty((size, len(t)))
    # The polynomials are the components of a train that has one axis, one panel, and the identity as its core.
    one_panel = np.zeros(0), np.array([0, size]), np.ascontiguousarray(recurrence)
    kernels.advance_train(t, *one_panel, np.eye(size)[None], np.ones((1, len(t))), values)
    return values


def tail_norms(squares: Array) -> Array:
    """Return the norm of a panel's coefficients from each degree on, given their squares."""
    return np.sqrt(np.cumsum(squares[::-1])[::-1])


def _lower_degrees(basis: Basis, core: Array, tolerance: float) -> tuple[Basis, Array]:
    """Return the basis and the core without each panel's highest degrees, as far as their norm is negligible."""
    squares = np.einsum("abj,abj->j", core, core)
    sizes = [max(int((tail_norms(squares[panel]) > tolerance).sum()), 1) for panel in basis.panels]
    kept = np.concatenate([panel.start + np.arange(size) for panel, size in zip(basis.panels, sizes, strict=True)])
    recurrence = np.ascontiguousarray(basis.recurrence[:, kept])
    lower = replace(basis, offsets=np.cumsum([0, *sizes]), recurrence=recurrence, means=basis.means[kept])
    return lower, core[:, :, kept]
