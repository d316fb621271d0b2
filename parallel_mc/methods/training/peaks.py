"""Finds the peaks of an integrand: a Gaussian, the scout, climbs from each hopeful point of a survey."""

from __future__ import annotations

import numpy as np

from ...records import Array, Integers
from ...sampling.gaussians import Gaussians
from ...sampling.normal import to_normal
from .fitting import moments, regularised
from .trainer import Sample, effective_size, exp, tempered

RIVALS = 1500  # highest points of a survey among which local peaks are sought; the search is quadratic in this
HINT_WIDTHS = (0.3, 0.03, 3e-3, 3e-4, 1e-5)  # in probit space: the width of a user's peak is not known
SCOUT_SHARE = 0.15  # of a scout's points that stay effective; less climbs faster but fits worse
SAME_PEAK = 0.35  # Bhattacharyya distance, over the root of the dimension, within which two scouts are one


def whole_cube(dimensions: int) -> Gaussians:
    return Gaussians.spheres(np.zeros((1, dimensions)), np.ones((1, 1)))


def around(peaks: Array, widths: tuple[float, ...] = HINT_WIDTHS) -> Gaussians:
    """Gaussians of each width at each of the (d, k) points of the cube."""
    z = np.ascontiguousarray(np.clip(peaks.T, 1e-9, 1 - 1e-9))
    to_normal(z)
    return Gaussians.spheres(np.repeat(z, len(widths), axis=0), np.tile(widths, len(z))[:, None])


def hopeful_points(survey: Sample, most: int) -> Gaussians | None:
    """Scouts at points of a uniform survey that are far from any higher one (Preuss's nearest-better clustering)."""
    dimensions, count = survey.u.shape
    order = np.argsort(-survey.heights, kind="stable")[: min(RIVALS, count // 4)]
    u = survey.u[:, order[survey.heights[order] > -np.inf]]
    if not u.size or most < 1:
        return None
    points = Gaussians(np.ascontiguousarray(u.T), np.ones((u.shape[1], dimensions, 1)), np.ones(u.shape[1]))
    gaps = np.full(len(points), np.inf)
    for start in range(0, len(points), 128):
        rows = np.arange(start, min(start + 128, len(points)))
        squares = points.pick(rows).distances(np.ascontiguousarray(u[:, : rows[-1] + 1]))
        squares[:, start:][np.triu_indices(len(rows))] = np.inf
        gaps[rows] = np.sqrt(squares.min(axis=1))
    spacing = np.median(gaps[1:]) if len(gaps) > 8 else count ** (-1 / dimensions) * np.sqrt(dimensions) / 4
    best = np.argsort(-gaps, kind="stable")[:most]
    best = best[gaps[best] > spacing * (1 + 2.5 / dimensions)]
    scouts = around(np.clip(u[:, best], spacing / 10, 1 - spacing / 10), (1.0,))
    stretch = np.sqrt(2 * np.pi) * np.exp(np.minimum(scouts.means**2, 2) / 2)  # from the cube to probit space
    return Gaussians.spheres(scouts.means, np.minimum(stretch * spacing / np.sqrt(dimensions), 0.8))


def climbed(scouts: Gaussians, sample: Sample, counts: Integers) -> tuple[Gaussians, bool]:
    """Moves each scout towards the integrand as its own points show it, and says whether all have arrived.

    Scouts do not compete for mass, so a peak that is low or narrow keeps its scout. The weights returned are masses.
    """
    dimensions = len(sample.u)
    z, log_uniform = scouts.coordinates(sample.u)
    targets, ends = sample.heights + log_uniform, np.cumsum(counts)
    means, covariances = scouts.means.copy(), scouts.covariances.copy()
    log_masses, powers = np.full(len(scouts), -np.inf), np.ones(len(scouts))
    for k in range(len(scouts)):
        scout, own = scouts.pick(np.array([k])), slice(ends[k] - counts[k], ends[k])
        points = np.ascontiguousarray(z[:, own])
        logs = targets[own] - scout.log_densities(points, np.ones(1))[0]
        weights, powers[k] = tempered(logs, max(SCOUT_SHARE * counts[k], min(2 * dimensions, counts[k] / 3)))
        if not weights.any():
            continue
        log_masses[k] = logs.max() + np.log(exp(logs - logs.max()).mean())
        mean, covariance = moments(points, weights[None], scout.is_diagonal)
        step = (mean - scout.means)[:, :, None]
        # A scout that is still moving stays stretched along its path, or it would shrink before it arrives.
        covariance += (step * step if scout.is_diagonal else step * step.transpose(0, 2, 1)) / 2
        means[k], covariances[k] = mean[0], regularised(covariance, scout, np.array([effective_size(weights)]))[0]
    if not (log_masses > -np.inf).any():
        return scouts, True
    masses = exp(log_masses - log_masses.max())
    alive = (log_masses > -np.inf) & ((masses > 1e-9) | (powers < 1))
    moved = Gaussians(means, covariances, np.maximum(masses, 1e-12)).pick(alive)
    kept = distinct(moved)
    return moved.pick(kept), bool((powers[alive][kept] == 1).all())


def distinct(scouts: Gaussians) -> Integers:
    """The scouts that are left when each that overlaps a heavier one is dropped."""
    kept: list[int] = []
    for k in np.argsort(-scouts.weights, kind="stable"):
        others = scouts.pick(np.array(kept, np.int64))
        if kept:
            between = Gaussians(others.means, (others.covariances + scouts.covariances[k]) / 2, others.weights)
            apart = between.distances(scouts.means[k][:, None].copy())[:, 0] / 8
            apart += between.log_widths - (scouts.log_widths[kept] + scouts.log_widths[k]) / 2
            if apart.min() < SAME_PEAK * np.sqrt(scouts.means.shape[1]):
                continue
        kept.append(int(k))
    return np.array(kept)
