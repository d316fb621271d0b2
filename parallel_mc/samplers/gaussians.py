"""Weighted Gaussians, as the search for modes and the radial sampler need them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels import kernels
from ..kernels.normal import to_normal, to_uniform
from ..records import Array, Record

MAX_FULL = 64  # dimensions up to which covariances are full matrices, as in the C kernels; beyond, they are diagonal


@dataclass(frozen=True)
class Gaussians(Record, kind="gaussians"):
    """Weighted Gaussians, in the cube's own coordinates or in normal scores, where the uniform density is N(0, 1).

    The search for modes uses them in open coordinates, and leaves alone the methods that refer to the cube.
    """

    means: Array  # (k, d)
    covariances: Array  # (k, d, d), or (k, d, 1) for their diagonals
    weights: Array  # (k,)
    probit: bool = True

    @staticmethod
    def spheres(means: Array, widths: Array) -> Gaussians:
        """Equally weighted, in probit space; `widths` is (k, 1) or (k, d)."""
        variances = np.broadcast_to(widths**2, means.shape)[:, :, None]
        identity = np.eye(means.shape[1]) if means.shape[1] <= MAX_FULL else np.ones(1)
        return Gaussians(np.ascontiguousarray(means), variances * identity, np.ones(len(means)))

    def __len__(self) -> int:
        return len(self.weights)

    def pick(self, which: np.ndarray) -> Gaussians:
        return Gaussians(self.means[which], self.covariances[which], self.weights[which], self.probit)

    @staticmethod
    def stacked(parts: list[Gaussians]) -> Gaussians:
        arrays = (
            np.concatenate([getattr(each, name) for each in parts]) for name in ("means", "covariances", "weights")
        )
        means, covariances, weights = arrays
        return Gaussians(means, covariances, weights, parts[0].probit)

    def widened(self, factor: float) -> Gaussians:
        return replace(self, covariances=self.covariances * factor**2)

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.shape[2] == 1

    @property
    def deviations(self) -> Array:
        """(k, d) along each axis."""
        return np.sqrt(diagonals(self.covariances))

    @property
    def centres(self) -> Array:
        """The means, as points of the cube."""
        centres = self.means.copy()
        if self.probit:
            to_uniform(centres)
        return centres

    @cached_property
    def roots(self) -> Array:
        """Lower triangular square roots of the covariances."""
        return np.sqrt(self.covariances) if self.is_diagonal else np.linalg.cholesky(self.covariances).astype(float)

    @cached_property
    def whiteners(self) -> Array:
        return 1 / self.roots if self.is_diagonal else np.tril(np.linalg.inv(self.roots))

    @cached_property
    def log_widths(self) -> Array:
        """The logarithms of the roots' determinants."""
        return np.log(diagonals(self.roots)).sum(axis=1)

    def coordinates(self, u: Array) -> tuple[Array, Array | float]:
        """Points of the cube in this mixture's space, and the uniform density there in the units of `log_densities`."""
        z = u
        if self.probit:
            to_normal(z := u.copy())
        return z, self.log_uniform(z)

    def log_uniform(self, z: Array) -> Array | float:
        return -0.5 * np.einsum("jn,jn->n", z, z) if self.probit else len(z) / 2 * math.log(2 * math.pi)

    def normals(self, u: Array, count: int) -> Array:
        """Standard normal points from the first `count` of u; the others stay uniform, in this mixture's space."""
        to_normal(z := u.copy())
        if not self.probit:
            z[:, count:] = u[:, count:]
        return z

    def into_cube(self, z: Array, u: Array, weight: Array) -> Array:
        """Puts z into u as points of the cube. One that falls outside leaves u as it is, and gets the weight 0."""
        if self.probit:
            u[...] = z
            to_uniform(u)
            return weight
        inside = (z.min(axis=0) > 0) & (z.max(axis=0) < 1)
        outside = np.flatnonzero(~inside)
        z[:, outside] = u[:, outside]
        u[...] = z
        return weight * inside

    def distances(self, z: Array) -> Array:
        """(k, n) squared Mahalanobis distances."""
        out = np.empty((len(self), z.shape[1]))
        kernels.distances(self.means, self.whiteners, z, out)
        return out

    def log_densities(self, z: Array, weights: Array) -> Array:
        """(k, n) logarithms of weight times density, less the constant d/2 log 2 pi."""
        out = self.distances(z)
        out *= -0.5
        out += (np.log(weights) - self.log_widths)[:, None]
        return out


def diagonals(matrices: Array) -> Array:
    return matrices[:, :, 0] if matrices.shape[2] == 1 else np.einsum("kjj->kj", matrices)


def definite(covariances: Array) -> Array:
    """With enough added to the diagonals that rounding cannot spoil their square roots."""
    ridge = (diagonals(covariances) * 1e-12 + 1e-200)[:, :, None]
    return covariances + (ridge if covariances.shape[2] == 1 else ridge * np.eye(covariances.shape[1]))
