"""Densities that are known to be normalised, against which a channel's can be weighed.

The comparison is valid for any of them, and sharp for one that resembles the channel. So two are fitted to its points.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..kernels.normal import to_normal
from ..records import Array
from .domain import Domain

MOST_BINS = 64  # A marginal has at most so many bins.
LEAST_WIDTH = 1e-12  # Across less than this share of a position, floats are too coarse to have a density.


class Reference(Protocol):
    def sample(self, u: Array) -> Array: ...

    def log_density(self, x: Array) -> Array: ...


class WholeDomain:
    """The domain's own points. Only these show a density where the sampler never goes."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    def sample(self, u: Array) -> Array:
        self.domain.place(x := u.copy())
        return x

    def log_density(self, x: Array) -> Array:
        return np.log(self.domain.recover(x)[1])


class Marginals:
    """Independent axes, each in bins that hold equal shares of the (d, n) points: for any width and any tail."""

    def __init__(self, x: Array) -> None:
        dimensions, count = x.shape
        self.bins = min(max(count // (8 * dimensions), 2), MOST_BINS)
        self.edges = np.sort(x, axis=1)[:, np.linspace(0, count - 1, self.bins + 1).astype(int)]

    def sample(self, u: Array) -> Array:
        levels = np.linspace(0, 1, self.bins + 1)
        return np.array([np.interp(row, levels, edges) for row, edges in zip(u, self.edges, strict=True)])

    def log_density(self, x: Array) -> Array:
        """Give minus infinity in bins that are too narrow, which takes them out of the comparison."""
        total = np.zeros(x.shape[1])
        for row, edges in zip(x, self.edges, strict=True):
            widths = np.diff(edges)
            logs = np.where(widths > LEAST_WIDTH * np.abs(edges[1:]), -np.log(self.bins * widths), -np.inf)
            total += np.concatenate([[-np.inf], logs, [-np.inf]])[edges.searchsorted(row)]
        return total


class Ellipsoid:
    """The normal distribution with the mean and covariance of the (d, n) points: for a channel across the axes."""

    def __init__(self, x: Array) -> None:
        self.mean = x.mean(axis=1, keepdims=True)
        self.widths = np.maximum(x.std(axis=1, keepdims=True), LEAST_WIDTH * np.abs(self.mean))
        scaled = np.nan_to_num((x - self.mean) / self.widths)
        self.root = np.linalg.cholesky(scaled @ scaled.T / x.shape[1] + LEAST_WIDTH * np.eye(len(x)))

    def sample(self, u: Array) -> Array:
        to_normal(z := u.copy())
        return self.mean + self.widths * (self.root @ z)

    def log_density(self, x: Array) -> Array:
        z = np.linalg.solve(self.root, (x - self.mean) / self.widths)
        log_volume = np.log(self.widths).sum() + np.log(np.diag(self.root)).sum() + len(x) * math.log(2 * math.pi) / 2
        return -(z * z).sum(axis=0) / 2 - log_volume


def references(domain: Domain, x: Array) -> list[Reference]:
    """Return the domain's own density, and those that the (d, n) points of a channel are enough to fit."""
    fits = x.shape[1] >= 16 * len(x)
    return [Marginals(x), Ellipsoid(x), WholeDomain(domain)] if fits else [WholeDomain(domain)]
