"""Finds the peaks of an integrand: a Gaussian, the scout, climbs from each hopeful point of a survey."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ....kernels import kernels
from ....kernels.normal import to_normal
from ....records import Array, Integers, Record
from ....samplers.gaussians import Gaussians
from .fitting import Fit, in_space, moments, regularised
from .summit import summit
from .trainer import Sample, effective_size, exp, tempered

RIVALS = 1024  # highest points of a survey among which local peaks are sought; the search is quadratic in this
HINT_WIDTHS = (0.3, 0.03, 3e-3, 3e-4, 1e-5)  # in probit space: the width of a user's peak is not known
SPIKE = 3.0  # how much wider the first of those spaces must be; a power law gives that once in some hundred surveys
SCOUT_SHARE = 0.15  # of a scout's points that stay effective; less climbs faster but fits worse
EXACT_MISFIT = 0.03  # in the logarithm, within which a sum of Gaussians needs no further fitting
SAME_PEAK = 0.35  # Bhattacharyya distance, over the root of the dimension, within which two scouts are one


def whole_cube(dimensions: int) -> Gaussians:
    return Gaussians.spheres(np.zeros((1, dimensions)), np.ones((1, 1)))


def around(peaks: Array, widths: tuple[float, ...] = HINT_WIDTHS) -> Gaussians:
    """Gaussians of each width at each of the (d, k) points of the cube."""
    z = np.ascontiguousarray(np.clip(peaks.T, 1e-9, 1 - 1e-9))
    to_normal(z)
    return Gaussians.spheres(np.repeat(z, len(widths), axis=0), np.tile(widths, len(z))[:, None])


def has_spike(survey: Sample) -> bool:
    """Whether the highest point stands far above the trend of the next, as on the foot of a peak over a background.

    Under a power law, the heights of ranks 1, 16 and 256 are evenly spaced.
    """
    if np.isfinite(survey.heights).sum() < 1024:
        return False
    low, middle, top = np.sort(survey.heights)[[-256, -16, -1]]
    return bool(top - middle > SPIKE * (middle - low) + 1e-6)


def hopeful_points(survey: Sample, most: int, eligible: np.ndarray | bool = True) -> Gaussians | None:
    """Scouts at points of a uniform survey that are far from any higher one (Preuss's nearest-better clustering)."""
    dimensions, count = survey.u.shape
    order = np.argsort(-survey.heights, kind="stable")[: min(4 * RIVALS, count // 2)]
    ranks = np.flatnonzero(((survey.heights > -np.inf) & eligible)[order])[: min(RIVALS, count // 4)]
    if not len(ranks) or most < 1:
        return None
    higher = survey.u.take(order, axis=1)
    u, gaps = higher[:, ranks], np.empty(len(ranks))
    for start in range(0, len(ranks), 64):
        own = ranks[start : start + 64]
        squares = np.empty((len(own), own[-1] + 1))
        centres, units = np.ascontiguousarray(higher[:, own].T), np.ones((len(own), dimensions, 1))
        kernels.distances(centres, units, np.ascontiguousarray(higher[:, : own[-1] + 1]), squares)
        squares[:, own[0] :][np.arange(own[0], own[-1] + 1) >= own[:, None]] = np.inf
        gaps[start : start + 64] = np.sqrt(squares.min(axis=1))
    # The radius of the ball that holds one point of the survey, were there no walls.
    least = math.exp((math.lgamma(dimensions / 2 + 1) - math.log(count)) / dimensions) / math.sqrt(math.pi)
    spacing = max(float(np.median(gaps[1:])), least) if len(gaps) > 100 else 1.15 * least
    best = np.argsort(-gaps, kind="stable")[:most]
    best = best[gaps[best] > spacing * (1 + 2.5 / dimensions)]
    if not len(best):
        return None
    scouts = around(np.clip(u[:, best], spacing / 10, 1 - spacing / 10), (1.0,))
    stretch = np.sqrt(2 * np.pi) * np.exp(np.minimum(scouts.means**2, 2) / 2)  # from the cube to probit space
    return Gaussians.spheres(scouts.means, np.minimum(stretch * spacing / np.sqrt(dimensions), 0.8))


def climbed(scouts: Gaussians, sample: Sample, counts: Integers) -> tuple[Gaussians, Array, np.ndarray]:
    """Moves each scout towards the integrand as its own points show it.

    Scouts do not compete for mass, so a peak that is low or narrow keeps its scout. Returns the scouts that saw
    anything, the logarithms of their masses, and whether each has arrived.
    """
    dimensions = len(sample.u)
    z, log_uniform = scouts.coordinates(sample.u)
    targets, ends = sample.heights + log_uniform, np.cumsum(counts)
    means, covariances = scouts.means.copy(), scouts.covariances.copy()
    log_masses, arrived = np.full(len(scouts), -np.inf), np.zeros(len(scouts), bool)
    for k in range(len(scouts)):
        scout, own = scouts.pick(np.array([k])), slice(ends[k] - counts[k], ends[k])
        points = np.ascontiguousarray(z[:, own])
        logs = targets[own] - scout.log_densities(points, np.ones(1))[0]
        weights, power = tempered(logs, max(SCOUT_SHARE * counts[k], min(3 * dimensions, counts[k] / 3)))
        if not weights.any():
            continue
        log_masses[k], arrived[k] = logs.max() + np.log(exp(logs - logs.max()).mean()), power == 1
        if peak := summit(sample.u[:, own], sample.heights[own]):
            means[k], covariances[k] = peak.means[0], peak.covariances[0]
            continue
        mean, covariance = moments(points, weights[None], scout.is_diagonal)
        step = (mean - scout.means)[:, :, None]
        # A scout that is still moving stays stretched along its path, or it would shrink before it arrives.
        covariance += (step * step if scout.is_diagonal else step * step.transpose(0, 2, 1)) / 2
        means[k], covariances[k] = mean[0], regularised(covariance, scout, np.array([effective_size(weights)]))[0]
    order = np.argsort(-log_masses, kind="stable")[: (log_masses > -np.inf).sum()]
    return Gaussians(means, covariances, np.ones(len(means))).pick(order), log_masses[order], arrived[order]


def distinct(scouts: Gaussians) -> np.ndarray:
    """Which scouts are left when each that overlaps an earlier one is dropped."""
    kept = np.zeros(len(scouts), bool)
    for k in range(len(scouts)):
        others = scouts.pick(kept)
        between = Gaussians(others.means, (others.covariances + scouts.covariances[k]) / 2, others.weights)
        apart = between.distances(scouts.means[k][:, None].copy())[:, 0] / 8
        apart += between.log_widths - (scouts.log_widths[kept] + scouts.log_widths[k]) / 2
        kept[k] = apart.min(initial=np.inf) > SAME_PEAK * np.sqrt(scouts.means.shape[1])
    return kept


def laplace_mixture(fit: Fit, u: Array, heights: Array) -> Gaussians | None:
    """The Gaussians in the cube that add up to the integrand at the fit's points, if any do."""
    owners, found = fit.claims.argmax(axis=0), []
    for k in np.flatnonzero(fit.claims.sum(axis=1) > 1e-4):
        if (peak := summit(u[:, owners == k], heights[owners == k])) is None:
            return None
        found.append(peak)
    peaks = reduce(Gaussians.joined, found)
    peaks = in_space(peaks.pick(distinct(peaks)), probit=False)
    logs = peaks.log_densities(u, peaks.weights)
    tops = logs.argmax(axis=1)
    log_masses = heights[tops] - logs[np.arange(len(peaks)), tops]
    peaks = replace(peaks, weights=np.maximum(exp(log_masses - log_masses.max()), 1e-12))
    misfit = heights - Fit.of(peaks, u, fit.weights).log_density
    misfit -= (fit.weights * misfit).sum()
    return peaks if (fit.weights * misfit**2).sum() < EXACT_MISFIT**2 else None


@dataclass(frozen=True)
class Expedition(Record):
    """Scouts, of which the first have arrived and rest, so that the others get all the points."""

    scouts: Gaussians
    log_masses: Array  # of those that have arrived
    lessons: int  # left

    @property
    def climbing(self) -> Gaussians:
        return self.scouts.pick(np.arange(len(self.log_masses), len(self.scouts)))

    def after(self, drawn: Gaussians, sample: Sample, counts: Integers) -> Expedition:
        """After a lesson whose cells were the climbing scouts, as `drawn`."""
        moved, log_masses, arrived = climbed(drawn, sample, counts)
        arrived |= self.lessons == 1
        scouts = (
            self.scouts.pick(np.arange(len(self.log_masses))).joined(moved.pick(arrived)).joined(moved.pick(~arrived))
        )
        kept, log_masses = distinct(scouts), np.append(self.log_masses, log_masses[arrived])
        return Expedition(scouts.pick(kept), log_masses[kept[: len(log_masses)]], self.lessons - 1)

    def peaks(self) -> Gaussians:
        """The scouts with any mass to speak of, weighted by it. One that is still climbing counts as a small peak."""
        masses = exp(self.log_masses - self.log_masses.max(initial=-np.inf))
        weights = np.append(masses, np.full(len(self.scouts) - len(masses), 0.1))
        return replace(self.scouts, weights=weights).pick(weights > 1e-9)
