"""The density from which points are emulated: a mixture of Student's t laws and the base density.

It follows the emulator by population Monte Carlo (Cappe et al. 2008). It need not fit well, since hundreds of its
points are emulated for each one that is evaluated, but it must not lose a region.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.normal import to_normal
from ...kernels.twins import GOLDEN, mix
from ...points.sobol import sobol_points
from ...problems.chart import Chart, open_of_scores
from ...problems.domain import Domain
from ...records import Array, Integers, Record
from ..allocation import exact_counts
from ..weights import exp, log, log_sum

Keys = NDArray[np.uint64]

FREEDOM = 8  # Of the t laws, and even. Fewer give heavier tails, and waste more points on a Gaussian peak.
LEAST_BASE = 1 / 32  # The base density has at least this share, which bounds the weights.
CHUNK = 256  # So many points are whitened at once, which keeps the arrays in the cache.
MOST_COMPONENTS = 20  # More can follow more modes, and each costs a density at every emulated point.
EM_STEPS = 6  # Of one fit. More would gain little, as the fit is repeated on fresh points.


class Proposed(NamedTuple):
    """Points from a proposal."""

    y: Array  # (d, n) in open coordinates
    log_volume: Array  # (n,) of the base density over the proposal's; -inf for a point beyond reach
    components: Integers  # (n,) that drew them
    groups: Integers  # (groups, count) the indices of each group's points


@dataclass(frozen=True)
class Proposal(Record, kind="proposal"):
    """The components lie in open coordinates. The last share is that of the base density."""

    means: Array  # (c, d)
    roots: Array  # (c, d, d) lower triangular roots of the scale matrices
    shares: Array  # (c + 1,)

    @staticmethod
    def broad(dimensions: int, width: float) -> Proposal:
        """Return the proposal from which a search starts: the base density, and one of this width about its centre."""
        return Proposal(np.zeros((1, dimensions)), width * np.eye(dimensions)[None], np.array([0.5, 0.5]))

    @cached_property
    def _whiteners(self) -> Array:
        """The affine maps that whiten the components, one under another, as a (c d, d + 1) matrix."""
        inverses = np.linalg.inv(self.roots)
        return np.concatenate([inverses, -inverses @ self.means[:, :, None]], axis=2).reshape(self.means.size, -1)

    def draw(self, domain: Domain, count: int, rng: np.random.Generator) -> Proposed:
        return self.draw_groups(domain, count, fresh_keys(rng, 1), np.zeros(1, np.int64))

    def draw_groups(self, domain: Domain, count: int, keys: Keys, places: Integers) -> Proposed:
        """Draw a group of `count` points for each key. In each, a component has a fixed number of Sobol points.

        The key chooses the scrambling, and the place says how many groups came before in the same sequences.
        """
        dimensions, counts, groups = domain.dimensions, exact_counts(self.shares, count, 1), len(keys)
        sizes = np.repeat(counts, groups)
        bounds, starts = np.append(0, np.cumsum(sizes)), np.outer(counts, places).ravel()
        own_keys = mix(np.arange(1, len(counts) + 1, dtype=np.uint64)[:, None] * GOLDEN + keys).ravel()
        u, offsets = sobol_points(own_keys, starts, bounds, dimensions + FREEDOM // 2), bounds[::groups]
        to_normal(y := u[:dimensions])
        stretch = np.sqrt(FREEDOM / (-2 * np.log(u[dimensions:].prod(axis=0))))
        for mean, root, start, stop in zip(self.means, self.roots, offsets, offsets[1:], strict=False):
            y[:, start:stop] = mean[:, None] + root @ (y[:, start:stop] * stretch[start:stop])
        open_of_scores(domain, y[:, offsets[-2] :])
        lost = Chart.all_open(domain).confine(y)
        log_volume = -log_sum(self.log_densities(domain, y) + np.log(counts / count)[:, None])
        if lost is not None:
            log_volume[lost] = -np.inf
        components, group = np.divmod(np.repeat(np.arange(len(sizes)), sizes), groups)
        return Proposed(y, log_volume, components, np.argsort(group, kind="stable").reshape(groups, count))

    def log_densities(self, domain: Domain, y: Array) -> Array:
        """Return the (c + 1, n) logarithms of each component's density, relative to the base density."""
        dimensions, logs = len(y), np.zeros((len(self.shares), y.shape[1]))
        half = (FREEDOM + dimensions) / 2
        constant = math.lgamma(half) - math.lgamma(FREEDOM / 2) - dimensions / 2 * math.log(FREEDOM * math.pi)
        levels = constant - np.log(np.einsum("cjj->cj", self.roots)).sum(axis=1, keepdims=True)
        for start in range(0, y.shape[1], CHUNK):
            part = y[:, start : start + CHUNK]
            white = (self._whiteners @ np.vstack([part, np.ones(part.shape[1])])).reshape(-1, *part.shape)
            logs[:-1, start : start + CHUNK] = np.einsum("cjn,cjn->cn", white, white)
        logs[:-1] = levels - half * np.log(1 + logs[:-1] / FREEDOM)
        logs[:-1] -= Chart.all_open(domain).log_base(y)
        return logs

    def log_density(self, domain: Domain, y: Array) -> Array:
        return log_sum(self.log_densities(domain, y) + log(self.shares)[:, None])

    def joined(self, other: Proposal, share: float) -> Proposal:
        """Return the mixture of both, in which the other has this share."""
        mine, theirs = (1 - share) * self.shares, share * other.shares
        shares = np.concatenate([mine[:-1], theirs[:-1], mine[-1:] + theirs[-1:]])
        return Proposal(np.vstack([self.means, other.means]), np.vstack([self.roots, other.roots]), shares)


def fresh_keys(rng: np.random.Generator, count: int) -> Keys:
    return rng.integers(2**64, size=count, dtype=np.uint64)


def fitted_proposal(domain: Domain, points: Array, rng: np.random.Generator) -> Proposal:
    """Fit a mixture to (d, n) points of equal weight, by expectation and maximisation from k-means++ centres."""
    components = int(np.clip(300 // len(points), 4, MOST_COMPONENTS))
    memberships = _first_memberships(points, components, rng)
    for _ in range(EM_STEPS):
        proposal = _maximised(points, memberships)
        logs = proposal.log_densities(domain, points) + np.log(proposal.shares)[:, None]
        memberships = exp(logs - log_sum(logs))
    return proposal


def _first_memberships(points: Array, components: int, rng: np.random.Generator) -> Array:
    """Each centre is drawn in proportion to the squared distance from the earlier ones, so lone clusters get one."""
    standard = points / np.maximum(points.std(axis=1, keepdims=True), 1e-150)
    distances, nearest = [], np.full(points.shape[1], 1e100)
    for _ in range(components):
        centre = standard[:, [rng.choice(len(nearest), p=nearest / nearest.sum())]]
        distances.append(((standard - centre) ** 2).sum(axis=0))
        nearest = np.minimum(nearest, distances[-1] + 1e-100)
    belongs = np.argmin(distances, axis=0) == np.arange(components)[:, None]
    return np.vstack([0.8 * belongs, np.full(len(nearest), 0.2)])


def _maximised(points: Array, memberships: Array) -> Proposal:
    """A component with few points borrows its shape, but not its size, from the mean of all components."""
    dimensions, base = len(points), memberships[-1].mean()
    memberships = memberships[:-1][memberships[:-1].sum(axis=1) >= min(2, memberships[:-1].sum(axis=1).max())] + 1e-200
    counts = memberships.sum(axis=1)
    means = memberships @ points.T / counts[:, None]
    deviations = points - means[:, :, None]
    scatters = (deviations * memberships[:, None]) @ deviations.transpose(0, 2, 1)
    pooled = scatters.sum(axis=0) / counts.sum()
    pooled += np.diag(np.diag(pooled) * 1e-9 + 1e-28)
    sizes = (np.einsum("ij,cji->c", np.linalg.inv(pooled), scatters) / dimensions + 1) / (counts + 1)
    borrowed = dimensions * (dimensions / 2 + 2)
    covariances = (scatters + borrowed * sizes[:, None, None] * pooled) / (counts + borrowed)[:, None, None]
    base = min(max(base, LEAST_BASE), 0.9)
    return Proposal(
        means, np.linalg.cholesky(covariances * (1 - 1 / FREEDOM)), np.append((1 - base) * counts / counts.sum(), base)
    )
