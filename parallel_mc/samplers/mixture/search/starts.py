"""Where climbers start: at points that stand out in a survey, or from what the modes found so far explain."""

from __future__ import annotations

import math

import numpy as np

from ....kernels import kernels
from ....problems.chart import LOG_ROOT_2PI, open_of_scores, scores_of_open
from ....problems.domain import Domain
from ....records import Array, Integers
from ...gaussians import Gaussians
from ...sample import Sample
from ...weights import highest
from .optimiser import straight_values

RIVALS = 1024  # highest points among which local peaks are sought; the search is quadratic in this
WIDEST = 0.8  # of a seed, in normal scores
SUSPECTS = 256  # most surprising points, among which new modes are sought
UNEXPLAINED = 4.0  # the logarithm of |f| over the model, from which a point may be on another mode
SURPRISE = 0.05  # the logarithm of a point's rank by the model over its rank by height, from which it is surprising


def scores_at(domain: Domain, sample: Sample, which: Integers) -> Array:
    """The (d, k) normal scores of some points of a sample."""
    return scores_of_open(domain, np.ascontiguousarray(sample.y[:, which]))


def at_scores(domain: Domain, z: Array, widths: Array) -> Gaussians:
    """Gaussians in open coordinates, at (d, k) normal scores and with (k,) widths in those."""
    middle, below, above = (np.array(z + shift) for shift in (0, -widths, widths))
    for points in (middle, below, above):
        open_of_scores(domain, points)
    return Gaussians.spheres(middle.T, np.maximum(np.minimum(middle - below, above - middle), 1e-13 * widths).T)


def around(domain: Domain, sample: Sample, which: Integers, factor: float = 1.0) -> Gaussians:
    """At some points of a sample whose volumes add up to 1. Each is as wide as the volume that its point stands for."""
    z, dimensions = scores_at(domain, sample, which), domain.dimensions
    log_volumes = sample.log_volume[which] + (z * z).sum(axis=0) / 2 + dimensions * LOG_ROOT_2PI
    radii = np.exp((log_volumes + math.lgamma(dimensions / 2 + 1)) / dimensions) / math.sqrt(math.pi)
    return at_scores(domain, z, factor * np.minimum(1.3 * radii / math.sqrt(dimensions), WIDEST))


def local_peaks(domain: Domain, sample: Sample, least: int, most: int) -> Integers:
    """Points that are far from any higher one (Preuss's nearest-better clustering), the farthest first."""
    log_f = straight_values(sample, domain)[1]
    order = highest(log_f, min(RIVALS, max(len(sample) // 4, 16)))
    gaps = _gaps(domain, sample, order, np.arange(len(order)))
    # The radius of the ball that holds one point of a survey, were there no walls.
    dimensions = domain.dimensions
    least_gap = math.exp((math.lgamma(dimensions / 2 + 1) - math.log(len(sample))) / dimensions) / math.sqrt(math.pi)
    spacing = max(float(np.median(gaps[1:])), least_gap) if len(gaps) > 16 else least_gap
    clear = int((gaps > spacing * (1 + 2.5 / dimensions)).sum())
    return order[np.argsort(-gaps, kind="stable")[: min(max(clear, least), most)]]


def surprises(domain: Domain, sample: Sample, excess: Array, most: int) -> Integers:
    """Points that stand above a model by this logarithm, and weigh most or rank far higher by |f| than by the model.

    However small the integrand, the foot of another peak stands out so. Ranks leave heavy or light tails no say.
    """
    if not (excess > UNEXPLAINED).any():
        return np.zeros(0, np.int64)
    log_f = straight_values(sample, domain)[1]
    expected = np.where(log_f > -np.inf, log_f - np.where(log_f > -np.inf, excess, 0), np.inf)
    order = highest(log_f, len(sample))
    by_model, by_height = np.empty(len(sample)), np.searchsorted(-log_f[order], -log_f[order], side="right")
    by_model[np.argsort(-expected)] = np.arange(len(sample))
    scores = np.log((by_model[order] + 8) / (by_height + 8))
    ranks = highest(np.where((scores > SURPRISE) & (excess[order] > UNEXPLAINED), scores, -np.inf), SUSPECTS)
    heaviest = highest(np.where(excess > UNEXPLAINED, sample.log_weights, -np.inf), 1)
    if not len(ranks):
        return heaviest
    # A tail that the model misjudges has higher points nearby. The foot of a peak has none, unless there are many axes.
    rivals = np.union1d(ranks, np.arange(0, ranks.max() + 1, max(ranks.max() // (4 * RIVALS), 1)))
    gaps = _gaps(domain, sample, order[rivals], np.searchsorted(rivals, np.sort(ranks)))
    isolated = np.sort(ranks)[np.argsort(-gaps, kind="stable")]
    return np.array(
        list(dict.fromkeys([order[isolated[0]], *heaviest, order[ranks[0]], *order[isolated[:most]]]))[:most]
    )


def _gaps(domain: Domain, sample: Sample, order: Integers, ranks: Integers) -> Array:
    """For points of these ascending ranks in the order: the distance to the nearest that comes before."""
    scores = scores_at(domain, sample, order)
    points, gaps = np.where(domain.finite[:, None], sample.u[:, order], scores / math.sqrt(12)), np.empty(len(ranks))
    for start in range(0, len(ranks), 64):
        own = ranks[start : start + 64]
        squares = np.empty((len(own), own[-1] + 1))
        centres, units = np.ascontiguousarray(points[:, own].T), np.ones((len(own), len(points), 1))
        kernels.distances(centres, units, np.ascontiguousarray(points[:, : own[-1] + 1]), squares)
        squares[:, own[0] :][np.arange(own[0], own[-1] + 1) >= own[:, None]] = np.inf
        gaps[start : start + 64] = np.sqrt(squares.min(axis=1))
    return gaps
