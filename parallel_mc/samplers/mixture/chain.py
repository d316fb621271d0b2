"""Fits Gaussians to points that the user gives, such as an MCMC chain, by expectation and maximisation.

The number of Gaussians is chosen by Schwarz's information criterion. They only start the training of a mixture, which
then follows the integrand's own values.
"""

from __future__ import annotations

import math

import numpy as np

from ...points.streams import random_points, stream
from ...problems.chart import open_of_unit, open_of_user
from ...problems.domain import Domain
from ...records import Array
from ..gaussians import MAX_FULL, Gaussians, definite
from ..sampler import Sampler
from ..weights import exp, log_sum
from .model import Model
from .sampler import MapsMixture
from .seams import emptiest_places, with_seams

MOST_POINTS = 4096  # A longer chain is thinned, since more points would hardly improve a start.
COUNTS = (1, 2, 4, 8, 16)  # These numbers of Gaussians are tried.
ITERATIONS = 20
NARROWEST = 1e-7  # A coordinate that never varies in the chain gets this deviation, in open coordinates.


def fitted_to_chain(domain: Domain, x: Array) -> tuple[Sampler, Sampler]:
    """Return a mixture for the (d, n) points in the user's coordinates: as fitted, and made safe to draw from."""
    x = np.ascontiguousarray(x[:, :: x.shape[1] // MOST_POINTS + 1])
    seams = emptiest_places(domain.periodic, domain.recover(x)[0], np.ones(x.shape[1]))
    domain = domain.with_seams(seams)
    y = _in_open_coordinates(domain, np.ascontiguousarray(np.unique(x, axis=1)))
    dimensions, size = y.shape
    parameters = 1 + dimensions * ((dimensions + 3) / 2 if dimensions <= MAX_FULL else 2)
    fits = [_fitted(y, count) for count in COUNTS if count == 1 or count * parameters < size]
    scores = [log_sum(each.log_densities(y, each.weights)).sum() for each in fits]
    best = np.argmax(
        [score - len(each) * parameters * math.log(size) / 2 for score, each in zip(scores, fits, strict=True)]
    )
    model = Model.inherited(MapsMixture.of_gaussians(fits[best], np.ones(dimensions, bool)))
    return with_seams(model.mixture, seams), with_seams(model.sampler(domain), seams)


def _in_open_coordinates(domain: Domain, x: Array) -> Array:
    """Return open coordinates for the user's points, with random values for whatever those leave undecided.

    A simplex or a sphere has a coordinate too many, and a discrete law has a whole interval for each value. What a
    uniform point loses on its way to the user's coordinates and back shows how far such a coordinate ranges.
    """
    u = random_points(stream(0), *x.shape)
    before = open_of_unit(domain, u)
    domain.place(u)
    lost = before - open_of_user(domain, u, domain.recover(u)[0])
    lost[domain.finite | domain.unbounded] = 0
    return open_of_user(domain, x, domain.recover(x)[0]) + lost


def _fitted(y: Array, count: int) -> Gaussians:
    """Return up to `count` Gaussians for the (d, n) points. One that is left with too few points is dropped."""
    dimensions = len(y)
    shares = _first_clusters(y / (y.std(axis=1, keepdims=True) + NARROWEST), count)
    for _ in range(ITERATIONS if count > 1 else 1):
        sizes = shares.sum(axis=1)
        shares = shares[sizes >= min(dimensions + 2, sizes.max())]
        gaussians = Gaussians.stacked([_moments(y, own) for own in shares])
        logs = gaussians.log_densities(y, gaussians.weights)
        shares = exp(logs - log_sum(logs))
    return gaussians


def _first_clusters(points: Array, count: int) -> Array:
    """Return (count, n) memberships by the nearest of some centres, which are spread out as in k-means++."""
    rng, size = stream(0, count), points.shape[1]
    squares, nearest = [], np.ones(size)
    for _ in range(count):
        centre = points[:, [rng.choice(size, p=nearest / nearest.sum())]]
        squares.append(((points - centre) ** 2).sum(axis=0))
        nearest = np.min(squares, axis=0) + 1e-300
    return 1.0 * (np.argmin(squares, axis=0) == np.arange(count)[:, None])


def _moments(y: Array, weights: Array) -> Gaussians:
    """Return the Gaussian of the weighted points. With few points, its correlations are shrunk towards 0."""
    size = weights.sum()
    mean = y @ weights / size
    centred = y - mean[:, None]
    variances = centred**2 @ weights / size + NARROWEST**2
    covariance = variances[:, None]
    if len(y) <= MAX_FULL:
        shrinkage = min((len(y) / size) ** 2, 1.0)
        covariance = (1 - shrinkage) * (centred * weights) @ centred.T / size
        np.fill_diagonal(covariance, variances)
    return Gaussians(mean[None], definite(covariance[None]), np.array([size / y.shape[1]]))
