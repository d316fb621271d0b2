"""Chooses the points from which local optimisers start their search for the integrand's modes.

The first starts are the local maxima of a sample, found by nearest-better clustering (Preuss 2010). Later ones come
from a heuristic: they are points far above the model of the modes found so far, which may lie on the flank of another.
"""

from __future__ import annotations

import math

import numpy as np

from ....kernels import kernels
from ....problems.chart import LOG_ROOT_2PI, open_of_scores, scores_of_open
from ....problems.domain import Domain
from ....records import Array, Integers
from ...gaussians import Gaussians
from ...training_points import TrainingPoints
from ...weights import highest
from .optimiser import straight_values

COMPARED_POINTS = 1024  # Local maxima are sought among so many of the highest points. The time is quadratic in this.
WIDEST = 0.8  # A starting Gaussian is at most this wide in normal scores. A wider one would span several modes.
MOST_CANDIDATES = 256  # New modes are sought among so many of the points that the model ranks worst, to bound the time.
UNEXPLAINED = 4.0  # A point may lie on another mode if log(|f| / model) exceeds this. Less gives more false starts.
SURPRISE = 0.05  # The model misranks a point if log(its rank by the model / its rank by |f|) exceeds this.


def scores_at(domain: Domain, sample: TrainingPoints, which: Integers) -> Array:
    """Return the (d, k) normal scores of some points of a sample."""
    return scores_of_open(domain, np.ascontiguousarray(sample.y[:, which]))


def at_scores(domain: Domain, z: Array, widths: Array) -> Gaussians:
    """Return k Gaussians in the domain's open coordinates, given (d, k) centres and (k,) widths in normal scores."""
    middle, below, above = (np.array(z + shift) for shift in (0, -widths, widths))
    for points in (middle, below, above):
        open_of_scores(domain, points)
    return Gaussians.spheres(middle.T, np.maximum(np.minimum(middle - below, above - middle), 1e-13 * widths).T)


def around(domain: Domain, sample: TrainingPoints, which: Integers, factor: float = 1.0) -> Gaussians:
    """Return a Gaussian at each chosen point, about `factor` times as wide as the volume that the point stands for.

    The volumes of the whole sample must add up to 1.
    """
    z, dimensions = scores_at(domain, sample, which), domain.dimensions
    log_volumes = sample.log_volume[which] + (z * z).sum(axis=0) / 2 + dimensions * LOG_ROOT_2PI
    radii = np.exp((log_volumes + math.lgamma(dimensions / 2 + 1)) / dimensions) / math.sqrt(math.pi)
    return at_scores(domain, z, factor * np.minimum(1.3 * radii / math.sqrt(dimensions), WIDEST))


def local_peaks(domain: Domain, sample: TrainingPoints, least: int, most: int) -> Integers:
    """Return the indices of points that are unusually far from any higher one, the farthest first.

    At most `most` are returned. If fewer than `least` stand out, the next farthest make up the number.
    """
    log_f = straight_values(sample, domain)[1]
    order = highest(log_f, min(COMPARED_POINTS, max(len(sample) // 4, 16)))
    gaps = _gaps(domain, sample, order, np.arange(len(order)))
    # A ball of this radius holds one uniform point on average, if the cube's faces are ignored.
    dimensions = domain.dimensions
    least_gap = math.exp((math.lgamma(dimensions / 2 + 1) - math.log(len(sample))) / dimensions) / math.sqrt(math.pi)
    spacing = max(float(np.median(gaps[1:])), least_gap) if len(gaps) > 16 else least_gap
    clear = int((gaps > spacing * (1 + 2.5 / dimensions)).sum())
    return order[np.argsort(-gaps, kind="stable")[: min(max(clear, least), most)]]


def surprises(domain: Domain, sample: TrainingPoints, excess: Array, most: int) -> Integers:
    """Return the indices of at most `most` points that may lie on modes which a model lacks.

    excess: (n,) log(|f| / model) at each point.

    Among the points far above the model, it takes the heaviest, and those that rank much higher by |f| than by the
    model. Ranks reveal the flank of another mode however small f is there, and do not change if the model's tails are
    merely too heavy or too light.
    """
    if not (excess > UNEXPLAINED).any():
        return np.zeros(0, np.int64)
    log_f = straight_values(sample, domain)[1]
    expected = np.where(log_f > -np.inf, log_f - np.where(log_f > -np.inf, excess, 0), np.inf)
    order = highest(log_f, len(sample))
    by_model, by_height = np.empty(len(sample)), np.searchsorted(-log_f[order], -log_f[order], side="right")
    by_model[np.argsort(-expected)] = np.arange(len(sample))
    scores = np.log((by_model[order] + 8) / (by_height + 8))
    ranks = highest(np.where((scores > SURPRISE) & (excess[order] > UNEXPLAINED), scores, -np.inf), MOST_CANDIDATES)
    heaviest = highest(np.where(excess > UNEXPLAINED, sample.log_weights, -np.inf), 1)
    if not len(ranks):
        return heaviest
    # Isolated points are preferred. A point in a misjudged tail has higher points nearby, whereas one on the flank of a
    # new mode has none, unless there are many axes.

    compared = np.union1d(ranks, np.arange(0, ranks.max() + 1, max(ranks.max() // (4 * COMPARED_POINTS), 1)))
    gaps = _gaps(domain, sample, order[compared], np.searchsorted(compared, np.sort(ranks)))
    isolated = np.sort(ranks)[np.argsort(-gaps, kind="stable")]
    preferred = [order[isolated[0]], *heaviest, order[ranks[0]], *order[isolated[:most]]]
    return np.array(list(dict.fromkeys(preferred))[:most])


def _gaps(domain: Domain, sample: TrainingPoints, order: Integers, ranks: Integers) -> Array:
    """Return the distance from each point order[rank] to the nearest that is earlier in `order`. Ranks must ascend."""
    scores = scores_at(domain, sample, order)
    # Finite axes use unit coordinates, and the others use scores that are scaled to the same variance.
    points, gaps = np.where(domain.finite[:, None], sample.u[:, order], scores / math.sqrt(12)), np.empty(len(ranks))
    for start in range(0, len(ranks), 64):
        own = ranks[start : start + 64]
        squares = np.empty((len(own), own[-1] + 1))
        centres, units = np.ascontiguousarray(points[:, own].T), np.ones((len(own), len(points), 1))
        kernels.distances(centres, units, np.ascontiguousarray(points[:, : own[-1] + 1]), squares)
        squares[:, own[0] :][np.arange(own[0], own[-1] + 1) >= own[:, None]] = np.inf
        gaps[start : start + 64] = np.sqrt(squares.min(axis=1))
    return gaps
