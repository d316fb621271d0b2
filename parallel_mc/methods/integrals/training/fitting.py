"""Fits a mixture of Gaussians to weighted points, by expectation and maximisation (EM)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....kernels import kernels
from ....kernels.normal import to_uniform
from ....records import Array
from ....samplers.gaussians import Gaussians, diagonals
from .summit import MOST_TERMS

NARROWEST = 1e-13  # of a Gaussian, along an axis
THIN = 0.3  # the relative variance of a shell's squared radius, times d, at most; a Gaussian has 2
BATCH = 2**13  # points held against all the Gaussians at once, which bounds the memory that a survey needs
MISFIT = 0.01  # a Gaussian is split if it leaves this relative variance in the weights


def moments(z: Array, weights: Array, diagonal: bool) -> tuple[Array, Array]:
    """The means and covariances of the (d, n) points under each row of the (k, n) weights."""
    weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    means = np.einsum("kn,jn->kj", weights, z)
    covariances = np.zeros((*means.shape, 1 if diagonal else len(z)))
    kernels.scatter(z, weights, means, covariances)
    return means, covariances if diagonal else covariances + np.tril(covariances, -1).transpose(0, 2, 1)


def regularised(covariances: Array, before: Gaussians, points: Array) -> Array:
    """Covariances from so many effective points, drawn towards the earlier shapes at the new sizes."""
    dimensions = covariances.shape[1]
    if before.is_diagonal:
        growth = (covariances / before.covariances).mean(axis=(1, 2))
    else:
        growth = np.einsum("kij,kjl,kil->k", before.whiteners, covariances, before.whiteners) / dimensions
    growth = (growth * points + 1) / (points + 1)
    prior = (2 * dimensions / (points + 2 * dimensions))[:, None, None]
    return _definite((1 - prior) * covariances + prior * growth[:, None, None] * before.covariances)


def _definite(covariances: Array) -> Array:
    ridge = (diagonals(covariances) * 1e-10 + NARROWEST**2)[:, :, None]
    return covariances + (ridge if covariances.shape[2] == 1 else ridge * np.eye(covariances.shape[1]))


def in_space(gaussians: Gaussians, probit: bool) -> Gaussians:
    """Gaussians of probit space, carried to the cube's own coordinates by the local slope unless `probit`."""
    if probit:
        return gaussians
    slopes = np.exp(-(np.minimum(gaussians.means**2, 25)) / 2)[:, :, None] / np.sqrt(2 * np.pi)
    to_uniform(means := gaussians.means.copy())
    covariances = gaussians.covariances * slopes * (slopes if gaussians.is_diagonal else slopes.transpose(0, 2, 1))
    return Gaussians(means, _definite(covariances), gaussians.weights, probit=False)


def log_density(gaussians: Gaussians, u: Array) -> Array:
    """(n,): the mixture's density at points of the cube, however many."""
    batches = (np.ascontiguousarray(u[:, start : start + BATCH]) for start in range(0, u.shape[1], BATCH))
    return np.concatenate([Fit.of(gaussians, batch, np.ones(batch.shape[1])).log_density for batch in batches])


@dataclass(frozen=True)
class Fit:
    """A mixture beside the weighted points that it is to describe, in the mixture's own space."""

    gaussians: Gaussians
    z: Array
    log_uniform: Array | float
    weights: Array  # adding up to 1

    @staticmethod
    def of(gaussians: Gaussians, u: Array, weights: Array) -> Fit:
        return Fit(gaussians, *gaussians.coordinates(u), weights / weights.sum())

    @cached_property
    def _expectation(self) -> tuple[Array, Array]:
        shares = self.gaussians.log_densities(self.z, self.gaussians.weights / self.gaussians.weights.sum())
        top = shares.max(axis=0)
        shares -= top
        kernels.exponential(shares)
        total = shares.sum(axis=0)
        shares *= self.weights / total
        return shares, top + np.log(total) - self.log_uniform

    @property
    def claims(self) -> Array:
        """(k, n): the part of each point's weight that falls to each Gaussian."""
        return self._expectation[0]

    @property
    def log_density(self) -> Array:
        """(n,): the mixture's density in the cube."""
        return self._expectation[1]

    @cached_property
    def points(self) -> Array:
        """The effective number of points that each Gaussian rests on."""
        squares = np.einsum("kn,n->k", self.claims, self.weights)
        return self.claims.sum(axis=1) ** 2 / np.maximum(squares, 1e-300)

    @property
    def score(self) -> float:
        """The mean log-likelihood, less Akaike's allowance for fitting noise."""
        dimensions, columns = self.gaussians.covariances.shape[1:]
        parameters = 1 + dimensions + dimensions * (columns + 1) / 2
        noise = parameters * (self.claims.sum(axis=1) / np.maximum(self.points, 1)).sum()
        return float((self.weights * self.log_density).sum() - noise)

    def stepped(self, steps: int) -> Fit:
        fit = self
        for _ in range(steps):
            before, masses = fit.gaussians, fit.claims.sum(axis=1)
            means, covariances = moments(fit.z, fit.claims, before.is_diagonal)
            trust = (fit.points / (fit.points + 1e-3))[:, None]
            means = trust * means + (1 - trust) * before.means
            after = Gaussians(means, regularised(covariances, before, fit.points), masses, before.probit)
            fit = replace(fit, gaussians=after.pick(masses > 1e-10))
        return fit

    def in_other_space(self, u: Array) -> Fit | None:
        """The same clusters as Gaussians in the cube if these are in probit space, or the reverse."""
        enough = self.points > len(u) + 2
        if not enough.any() or self.claims[~enough].sum() > 1e-4:
            return None
        other = replace(self.gaussians, probit=not self.gaussians.probit)
        z, log_uniform = other.coordinates(u)
        means, covariances = moments(z, self.claims[enough], other.is_diagonal)
        other = Gaussians(means, _definite(covariances), self.claims.sum(axis=1)[enough], other.probit)
        return Fit(other, z, log_uniform, self.weights)

    def on_a_shell(self) -> Fit | None:
        """For one Gaussian: the centre and shape under which the points' radii differ least, if they differ little.

        Moments place a thin shell only to within its radius over the root of the count. This does so within its width.
        """
        shape, dimensions = self.gaussians, len(self.z)
        rows, columns = (index[1:] for index in np.tril_indices(dimensions))
        count = 1 + dimensions + len(rows)
        if count > MOST_TERMS or self.points[0] < 3 * count:
            return None
        kept = np.flatnonzero(self.weights > 0.1 / len(self.weights))[: 64 * count]
        y, weights = np.einsum("jl,ln->jn", shape.whiteners[0], self.z[:, kept] - shape.means.T), self.weights[kept]
        squares = (y * y).sum(axis=0)
        if np.average((squares / dimensions - 1) ** 2, weights=weights) > THIN / dimensions:
            return None
        terms = np.vstack([np.ones(len(kept)), y, y[rows] * y[columns] - (rows == columns)[:, None] * y[0] ** 2])
        gram = np.einsum("an,bn->ab", terms * weights, terms) + 1e-12 * np.eye(count)
        fitted = np.linalg.solve(gram, np.einsum("an,n->a", terms, weights * squares))
        change = np.zeros((dimensions, dimensions))
        change[rows, columns] = fitted[1 + dimensions :]
        change[0, 0] = -np.trace(change)
        form = np.eye(dimensions) - (change + change.T) / 2
        if np.linalg.eigvalsh(form)[0] < 0.2:
            return None
        root = np.einsum("jl,lm->jm", shape.roots[0], np.linalg.inv(form))
        mean = shape.means + (root * fitted[1 : 1 + dimensions]).sum(axis=1) / 2
        covariance = np.einsum("jl,ml->jm", root, shape.roots[0])
        return replace(self, gaussians=replace(shape, means=mean, covariances=(covariance + covariance.T)[None] / 2))

    def split(self, heights: Array, most: int) -> Fit | None:
        """Two Gaussians in place of each that fits badly, up to `most` in all. `heights` is log |f| at the points."""
        gaussians, dimensions = self.gaussians, len(self.z)
        misfit = heights - self.log_density
        masses = self.claims.sum(axis=1)
        centres = np.einsum("kn,n->k", self.claims, misfit) / masses
        spreads = np.einsum("kn,n->k", self.claims, misfit**2) - masses * centres**2
        ripe = np.flatnonzero(
            (spreads > MISFIT * masses) & (self.points > 12 * dimensions) & (spreads > spreads.max() / 30)
        )
        chosen = ripe[np.argsort(-spreads[ripe], kind="stable")[: max(most - len(gaussians), 0)]]
        if gaussians.is_diagonal or not len(chosen):
            return None
        parents = gaussians.pick(chosen)
        variances, axes = np.linalg.eigh(parents.covariances)
        # The halves differ in place, for two peaks or a curved ridge, and in width, for a heavy tail.
        step = 0.6 * axes[:, :, -1] * np.sqrt(variances[:, -1:])
        narrowed = parents.covariances - step[:, :, None] * step[:, None, :]
        factor = 1 + 0.5 / np.sqrt(dimensions)
        halves = [
            Gaussians(parents.means + side * step, narrowed * factor**side, parents.weights / 2, parents.probit)
            for side in (-1, 1)
        ]
        others = gaussians.pick(~np.isin(np.arange(len(gaussians)), chosen))
        return replace(self, gaussians=others.joined(halves[0]).joined(halves[1]))
