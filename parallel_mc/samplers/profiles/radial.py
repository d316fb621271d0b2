"""Importance sampling in spherical coordinates, for a shell, a ball, or a round peak of any profile.

A point is a uniform direction times a radius with a learned density, the profile. The radius is the Mahalanobis
distance of a fitted Gaussian, so the shells may be ellipsoids. They lie either in the unit cube itself or in its normal
scores (probit), whichever makes the integrand more nearly a function of the radius.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...kernels import kernels
from ...problems.integral import Integral
from ...records import Array
from ..axis_map import AxisMap
from ..family import Context
from ..gaussians import Gaussians, definite
from ..sampler import DEFENSIVE, Layout, Sampler
from ..training_points import TrainingPoints
from ..weights import effective_size
from .profile import ROUGH, ProfileFamily, roughness

# The profile reaches so many standard deviations beyond the radius sqrt(d). More would make its bins coarser.
TAIL = 8.0
# Points lie on a shell if d times the relative variance of their squared radius is below this. A Gaussian has 2.
THIN = 0.3
MOST_TERMS = 256  # A quadric of more terms than this is not fitted to a shell, since it would take too long.


@dataclass(frozen=True)
class Radial(Sampler, kind="radial"):
    """Elliptical shells about the centre of one Gaussian. A second cell, of uniform points, covers what lies beyond."""

    profile: AxisMap  # This is the map of radius / reach.
    shape: Gaussians
    reach: float  # This is the largest radius, in the Gaussian's standard deviations.

    method = "radial"
    extra_dimensions = 1

    @property
    def shares(self) -> Array:
        return np.array([1 - DEFENSIVE, DEFENSIVE])

    def seconds(self, dimensions: int) -> float:
        return 2e-8 * dimensions

    def details(self) -> dict[str, Any]:
        return {"weights": self.shares, "centres": self.shape.centres}

    def _log_shells(self, z: Array, radius: Array) -> Array:
        """Return the (n,) log Jacobian from radius / reach and a uniform direction to the unit cube, at points z."""
        # This is the unit sphere's area over (2 pi)^(d/2), a factor that `log_uniform` puts back.
        log_area = (1 - len(z) / 2) * math.log(2) - math.lgamma(len(z) / 2)
        level = log_area + self.shape.log_widths[0] + math.log(self.reach)
        return (len(z) - 1) * np.log(radius) + self.shape.log_uniform(z) + level

    def place(self, u: Array, layout: Layout) -> Array:
        # The first `inner` points are on shells, and the rest are uniform.
        shape, inner = self.shape, int(layout.offsets[np.searchsorted(layout.cells, 1)])
        slope = self.profile.place(u[:1], layout)
        radius, z = u[0] * self.reach, shape.normals(u[1:], inner)
        z[:, :inner] *= radius[:inner] / np.sqrt(np.einsum("jn,jn->n", z[:, :inner], z[:, :inner]))
        kernels.affine(shape.means, shape.roots, np.array([0, inner]), z)
        kernels.exponential(weight := self._log_shells(z, radius))
        weight *= slope / layout.fractions[0]
        # A uniform point counts only where the shells do not reach.
        weight[inner:] = (shape.distances(z[:, inner:].copy())[0] > self.reach**2) / layout.fractions[1]
        return shape.into_cube(z, u[1:], weight)

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        z = self.shape.coordinates(points.u)[0]
        radius = np.sqrt(self.shape.distances(z)[0]) + 1e-300
        within = self.profile.log_density_at(np.minimum(radius / self.reach, 1)[None]) - self._log_shells(z, radius)
        return np.where(radius > self.reach, math.log(DEFENSIVE), within + math.log(1 - DEFENSIVE))


class RadialFamily(ProfileFamily):
    name = "radial"
    most_dimensions = 32

    def first_sampler(self, context: Context, sample: TrainingPoints, weights: Array) -> Radial | None:
        """Return a sampler about the best of a few fitted ellipsoids, or None if f follows the radius of none."""
        dimensions, rated = context.dimensions, []
        if effective_size(weights) < dimensions + 2:
            return None
        for probit in (True, False):
            blank = Gaussians.spheres(np.zeros((1, dimensions)), np.ones((1, 1)))
            z, log_uniform = replace(blank, probit=probit).coordinates(sample.u)
            centred = z - (mean := z @ weights)[:, None]
            shape = Gaussians(mean[None], definite(((centred * weights) @ centred.T)[None]), np.ones(1), probit)
            for each in filter(None, (shape, _on_a_shell(shape, z, weights))):
                rated.append((roughness(sample, each.distances(z)[0], sample.log_f + log_uniform), each))
        least, shape = min(rated, key=lambda pair: pair[0])
        if least > ROUGH:
            return None
        reach, identity = math.sqrt(dimensions) + TAIL, AxisMap.identity(1)
        # The first profile is the chi distribution, a tenth wider, with a uniform floor.
        radius = (np.arange(identity.bins) + 0.5) / identity.bins * reach / 1.1
        masses = np.exp((dimensions - 1) * np.log(radius) - radius**2 / 2)
        return Radial(identity.with_masses((masses / masses.sum() + 0.1 / identity.bins)[None]), shape, reach)

    def realigned(self, context: Context, sampler: Radial, sample: TrainingPoints, excess: Array) -> Radial:
        """Return the sampler with its mean and covariance corrected. It keeps its volume, so the profile holds."""
        shape = sampler.shape
        z = shape.coordinates(sample.u)[0]
        size = shape.distances(z)[0] @ sample.weights / sample.weights.sum() / len(z)
        z = z - shape.means.T
        change = (z * excess) @ z.T / size
        if np.abs(shape.whiteners[0] @ change @ shape.whiteners[0].T).sum(axis=1).max() > 0.9:
            return sampler  # So large a change might not leave the covariance positive definite.
        moved = replace(shape, means=shape.means + z @ excess, covariances=shape.covariances + change)
        return replace(sampler, shape=moved.widened(math.exp((shape.log_widths[0] - moved.log_widths[0]) / len(z))))


def _on_a_shell(shape: Gaussians, z: Array, weights: Array) -> Gaussians | None:
    """Return the ellipsoid in which the radii of the (d, n) points vary least, or None unless they lie on a shell.

    Moments place a thin shell only to within its radius over the root of the number of points. A least-squares fit of a
    quadric does far better, since its noise is the shell's thickness.
    """
    dimensions = len(z)
    rows, columns = (index[1:] for index in np.tril_indices(dimensions))
    count = 1 + dimensions + len(rows)
    if count > MOST_TERMS or effective_size(weights) < 3 * count:
        return None
    kept = np.flatnonzero(weights > 0.1 / len(weights))[: 64 * count]
    white, weights = shape.whiteners[0] @ (z[:, kept] - shape.means.T), weights[kept]
    squares = (white * white).sum(axis=0)
    if np.average((squares / dimensions - 1) ** 2, weights=weights) > THIN / dimensions:
        return None
    # The squared radius is regressed on a constant, the coordinates, and the quadratic forms of trace 0.
    traceless = white[rows] * white[columns] - (rows == columns)[:, None] * white[0] ** 2
    terms = np.vstack([np.ones(len(kept)), white, traceless])
    fitted = np.linalg.solve((terms * weights) @ terms.T + 1e-12 * np.eye(count), terms @ (weights * squares))
    change = np.zeros((dimensions, dimensions))
    change[rows, columns] = fitted[1 + dimensions :]
    change[0, 0] = -np.trace(change)
    # The squared radius less that fit is nearly constant. Completing its square gives the new centre and shape.
    form = np.eye(dimensions) - (change + change.T) / 2
    if np.linalg.eigvalsh(form)[0] < 0.2:
        return None
    root = shape.roots[0] @ np.linalg.inv(form)
    covariance = root @ shape.roots[0].T
    mean = shape.means + root @ fitted[1 : 1 + dimensions] / 2
    return replace(shape, means=mean, covariances=definite((covariance + covariance.T)[None] / 2))
