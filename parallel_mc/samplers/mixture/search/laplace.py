"""Laplace's approximation from scattered values: where log |f| is a quadratic, its peak is found in one step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....kernels.normal import to_normal
from ....problems.chart import LOG_ROOT_2PI
from ....records import Array, Integers
from ...gaussians import MAX_FULL, Gaussians, definite
from ...weights import highest

POINTS_A_TERM, SPARE_POINTS = 1.2, 8  # enough to show a misfit
MISFIT = 0.02  # of the logarithms' spread, beyond which they are no quadratic
EXACT = 0.003  # in the logarithm itself, within which the peak is taken to be that Gaussian
DOUBT = 0.05  # of the rise to the top, by which the quadratic may be off there
CLEARANCE = 1.5  # widths between the peak and a limit, for it to look Gaussian in open coordinates too


@dataclass(frozen=True)
class Peak:
    gaussian: Gaussians  # one, in open coordinates
    log_mass: float
    is_exact: bool


def _slopes(y: Array, finite: np.ndarray) -> Array:
    return np.where(finite, np.exp(-(np.minimum(np.abs(y), 15) ** 2) / 2 - LOG_ROOT_2PI), 1)


def _stretched(gaussians: Gaussians, means: Array, slopes: Array) -> Gaussians:
    across = slopes[:, :, None] if gaussians.is_diagonal else slopes[:, None, :]
    return Gaussians(means, gaussians.covariances * slopes[:, :, None] * across, gaussians.weights)


def quadratic_peak(v: Array, log_f: Array, finite: np.ndarray, most_terms: int) -> Peak | None:
    """The Gaussian that the highest of these points lie on, if they do. They are given in the straight chart."""
    dimensions, alive = len(v), int((log_f > -np.inf).sum())
    order, axes = highest(log_f, int(POINTS_A_TERM * most_terms) + SPARE_POINTS), np.arange(dimensions)
    # Where the points lie on two peaks, the few that a diagonal quadratic needs may still all lie on one.
    for rows, columns in ((axes, axes), np.tril_indices(dimensions))[: 2 if 1 < dimensions <= MAX_FULL else 1]:
        count = 1 + dimensions + len(rows)
        top = order[: (needed := int(POINTS_A_TERM * count) + SPARE_POINTS)]
        if count > most_terms or needed > min(alive, len(log_f) - 1):
            return None
        if peak := _fitted(v[:, top], log_f[top], rows, columns):
            gaussian, log_top, misfit = peak
            rise, spread = max(log_top - log_f[top[0]], 0), log_f[top[0]] - log_f[top[-1]]
            misfit *= (1 + rise / spread) ** 2  # at the top, which may lie far beyond the points
            if misfit > 1 + DOUBT * rise:
                continue
            # A zero where the quadratic is high is an edge, of which the values alone know nothing.
            if alive < len(log_f):
                expected = log_top - gaussian.distances(np.ascontiguousarray(v[:, log_f == -np.inf]))[0] / 2
                if expected.max() > log_f[top[-1]]:
                    return None
            log_mass = log_top + gaussian.log_widths[0] + dimensions * LOG_ROOT_2PI
            if (opened := _opened(gaussian, finite)) is not None:
                return Peak(opened, float(log_mass), bool(misfit < EXACT))
    return None


def _fitted(x: Array, log_f: Array, rows: Integers, columns: Integers) -> tuple[Gaussians, float, float] | None:
    """From points in descending order, with the terms x[rows] * x[columns]: the Gaussian, its top and the misfit."""
    dimensions, count, target = len(x), 1 + len(x) + len(rows), log_f - log_f[0]
    centre, scale = x.mean(axis=1), x.std(axis=1)
    if not (scale > 1e-12 * np.abs(centre) + 1e-100).all():  # floats no longer tell the points apart
        return None
    x = (x - centre[:, None]) / scale[:, None]
    terms = np.vstack([np.ones(len(target)), x, x[rows] * x[columns]])
    target = target / (spread := max(-float(target[-1]), 1e-300))
    coefficients = np.linalg.solve(terms @ terms.T + 1e-13 * len(target) * count * np.eye(count), terms @ target)
    misfit = float((target - coefficients @ terms).std()) / math.sqrt(1 - count / len(target))
    if not misfit < MISFIT * target.std():
        return None
    slope, is_diagonal = coefficients[1 : 1 + dimensions], dimensions > MAX_FULL
    curvature = np.zeros((dimensions, dimensions))
    curvature[rows, columns] = -coefficients[1 + dimensions :]
    curvature += curvature.T
    if (np.diag(curvature) if is_diagonal else np.linalg.eigvalsh(curvature)).min() < 1e-7:
        return None
    inverse = np.diag(1 / np.diag(curvature)) if is_diagonal else np.linalg.inv(curvature)
    step, covariance = inverse @ slope, (inverse + inverse.T) / 2 * np.outer(scale, scale) / spread
    covariance = definite((np.diag(covariance)[:, None] if is_diagonal else covariance)[None])
    log_top = log_f[0] + spread * (coefficients[0] + slope @ step / 2)
    return Gaussians((centre + scale * step)[None], covariance, np.ones(1)), float(log_top), misfit * spread


def _opened(straight: Gaussians, finite: np.ndarray) -> Gaussians | None:
    """From the straight chart, by the slope at the mean; None if the peak is not clear of the limits."""
    mean = straight.means[0]
    if not (np.minimum(mean, 1 - mean) > CLEARANCE * straight.deviations[0] + 1e-12)[finite].all():
        return None
    to_normal(scores := straight.means.copy())
    means = np.where(finite, scores, straight.means)
    return _stretched(straight, means, 1 / _slopes(means, finite))
