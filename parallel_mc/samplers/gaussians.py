"""A set of weighted Gaussians and its linear algebra, which the search for modes and several samplers share."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels import kernels
from ..kernels.normal import to_normal, to_uniform
from ..records import Array, Record

MAX_FULL = 64  # Covariances are full matrices up to this dimension, as in the C kernels, and diagonal beyond it.


@dataclass(frozen=True)
class Gaussians(Record, kind="gaussians"):
    """The methods from `centres` on relate the Gaussians' *space* to the unit cube. The others hold in any space.

    With `probit`, the space is that of the normal scores of the cube's coordinates, in which uniform points of the cube
    are standard normal. Without it, the space is the cube's own.
    """

    means: Array  # (k, d)
    covariances: Array  # (k, d, d), or (k, d, 1) for their diagonals
    weights: Array  # (k,)
    probit: bool = True

    @staticmethod
    def spheres(means: Array, widths: Array) -> Gaussians:
        """Return uncorrelated Gaussians of equal weight, with these (k, 1) or (k, d) standard deviations."""
        variances = np.broadcast_to(widths**2, means.shape)[:, :, None]
        identity = np.eye(means.shape[1]) if means.shape[1] <= MAX_FULL else np.ones(1)
        return Gaussians(np.ascontiguousarray(means), variances * identity, np.ones(len(means)))

    def __len__(self) -> int:
        return len(self.weights)

    def pick(self, which: np.ndarray) -> Gaussians:
        return Gaussians(self.means[which], self.covariances[which], self.weights[which], self.probit)

    @staticmethod
    def stacked(parts: list[Gaussians]) -> Gaussians:
        means = np.concatenate([each.means for each in parts])
        covariances = np.concatenate([each.covariances for each in parts])
        weights = np.concatenate([each.weights for each in parts])
        return Gaussians(means, covariances, weights, parts[0].probit)

    def widened(self, factor: float) -> Gaussians:
        return replace(self, covariances=self.covariances * factor**2)

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.shape[2] == 1

    @property
    def deviations(self) -> Array:
        """The (k, d) standard deviations along the axes."""
        return np.sqrt(diagonals(self.covariances))

    @cached_property
    def roots(self) -> Array:
        """The Cholesky factors of the covariances."""
        return np.sqrt(self.covariances) if self.is_diagonal else np.linalg.cholesky(self.covariances).astype(float)

    @cached_property
    def whiteners(self) -> Array:
        """The inverses of the roots."""
        return 1 / self.roots if self.is_diagonal else np.tril(np.linalg.inv(self.roots))

    @cached_property
    def log_widths(self) -> Array:
        """The logarithms of the determinants of the roots."""
        return np.log(diagonals(self.roots)).sum(axis=1)

    def distances(self, z: Array) -> Array:
        """Return the (k, n) squared Mahalanobis distances of (d, n) points."""
        out = np.empty((len(self), z.shape[1]))
        kernels.distances(self.means, self.whiteners, z, out)
        return out

    def log_densities(self, z: Array, weights: Array) -> Array:
        """Return the (k, n) logarithms of each weight times its density, without the factor (2 pi)^(-d/2)."""
        out = self.distances(z)
        out *= -0.5
        out += (np.log(weights) - self.log_widths)[:, None]
        return out

    @property
    def centres(self) -> Array:
        """The means, as points of the cube."""
        centres = self.means.copy()
        if self.probit:
            to_uniform(centres)
        return centres

    def coordinates(self, u: Array) -> tuple[Array, Array | float]:
        """Return (d, n) points of the cube in the Gaussians' space, and `log_uniform` there."""
        z = u
        if self.probit:
            to_normal(z := u.copy())
        return z, self.log_uniform(z)

    def log_uniform(self, z: Array) -> Array | float:
        """Return the log density in this space of uniform points of the cube, scaled as `log_densities` is."""
        return -0.5 * np.einsum("jn,jn->n", z, z) if self.probit else len(z) / 2 * math.log(2 * math.pi)

    def normals(self, u: Array, count: int) -> Array:
        """Return the first `count` uniform points as standard normal ones, and the others as points of this space."""
        to_normal(z := u.copy())
        if not self.probit:
            z[:, count:] = u[:, count:]
        return z

    def into_cube(self, z: Array, u: Array, weight: Array) -> Array:
        """Write z into u as points of the cube, and return the weights. A point outside keeps its u, and weighs 0."""
        if self.probit:
            u[...] = z
            to_uniform(u)
            return weight
        inside = (z.min(axis=0) > 0) & (z.max(axis=0) < 1)
        outside = np.flatnonzero(~inside)
        z[:, outside] = u[:, outside]
        u[...] = z
        return weight * inside


def diagonals(matrices: Array) -> Array:
    return matrices[:, :, 0] if matrices.shape[2] == 1 else np.einsum("kjj->kj", matrices)


def definite(covariances: Array) -> Array:
    """Return the covariances with enough added to their diagonals that rounding cannot spoil a Cholesky factor."""
    ridge = (diagonals(covariances) * 1e-12 + 1e-200)[:, :, None]
    return covariances + (ridge if covariances.shape[2] == 1 else ridge * np.eye(covariances.shape[1]))
