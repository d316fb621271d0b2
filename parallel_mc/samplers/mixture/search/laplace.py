"""Laplace's approximation of a peak, from a least-squares quadratic through scattered values of log |f|.

Where log |f| really is a quadratic, this finds its peak in one step, even far from all the points. The search for
modes tries it before its slower steps, and gets None unless the values clearly lie on a quadratic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....kernels.normal import to_normal
from ....problems.chart import LOG_ROOT_2PI
from ....records import Array, Integers
from ...gaussians import MAX_FULL, Gaussians, definite
from ...weights import highest

POINTS_A_TERM, SPARE_POINTS = 1.2, 8  # A fit needs more points than terms, so that its residuals can show a misfit.
MISFIT = 0.02  # The values are no quadratic if the residuals exceed this share of their own spread.
TOP_ERROR = 0.05  # At its top the quadratic may be off by 1, plus this share of its rise above the highest point.
EXACT = 0.003  # If it is off by less than this there, the peak is taken to be exactly Gaussian.
CLEARANCE = 1.5  # A peak must lie this many deviations from the limits, to look Gaussian in normal scores too.


@dataclass(frozen=True)
class Peak:
    gaussian: Gaussians  # This is one Gaussian, in normal scores on the finite axes.
    log_mass: float
    is_exact: bool


class _Quadratic(NamedTuple):
    gaussian: Gaussians
    log_top: float
    residual: float  # This is the standard deviation of log |f| about the quadratic.


def quadratic_peak(v: Array, log_f: Array, finite: np.ndarray, most_terms: int) -> Peak | None:
    """Return the Gaussian that the highest of the (d, n) points lie on, if they do and it has at most so many terms.

    On the `finite` axes the points have unit coordinates, and on the others they range over the whole line.
    """
    dimensions, is_zero = len(v), log_f == -np.inf
    order = highest(log_f, int(POINTS_A_TERM * most_terms) + SPARE_POINTS)
    # A diagonal quadratic is tried first. Where the points lie on two peaks, the few that it needs may all lie on one.
    for is_full in (False, True) if 1 < dimensions <= MAX_FULL else (False,):
        rows, columns = np.nonzero(np.tri(dimensions)) if is_full else (np.arange(dimensions),) * 2
        terms = 1 + dimensions + len(rows)
        needed = int(POINTS_A_TERM * terms) + SPARE_POINTS
        if terms > most_terms or needed > min(len(order), len(log_f) - 1):
            return None
        used = order[:needed]
        if (quadratic := _fitted(v[:, used], log_f[used], rows, columns)) is None:
            continue
        gaussian, highest_log, lowest_log = quadratic.gaussian, log_f[used[0]], log_f[used[-1]]
        # The top may lie far beyond the points, and the error of an extrapolation grows with the distance.
        rise = max(quadratic.log_top - highest_log, 0)
        top_error = quadratic.residual * (1 + rise / (highest_log - lowest_log)) ** 2
        if top_error > 1 + TOP_ERROR * rise:
            continue
        if is_zero.any():  # A zero of f where the quadratic is high is a cut, which the fit knows nothing of.
            nearest = gaussian.distances(np.ascontiguousarray(v[:, is_zero])).min()
            if quadratic.log_top - nearest / 2 > lowest_log:
                return None
        if (in_scores := _in_scores(gaussian, finite)) is not None:
            log_mass = quadratic.log_top + gaussian.log_widths[0] + dimensions * LOG_ROOT_2PI
            return Peak(in_scores, float(log_mass), bool(top_error < EXACT))
    return None


def _fitted(x: Array, log_f: Array, rows: Integers, columns: Integers) -> _Quadratic | None:
    """Fit a quadratic with the products x[rows] * x[columns], to points in descending order of log_f.

    Return None if it fits badly, or has no maximum.
    """
    dimensions, size = x.shape
    centre = x.sum(axis=1) / size
    x = x - centre[:, None]
    scale = np.sqrt((x * x).sum(axis=1) / size)
    if not (scale > 1e-12 * np.abs(centre) + 1e-100).all():  # Floats no longer tell the points apart.
        return None
    x /= scale[:, None]
    spread = max(float(log_f[0] - log_f[-1]), 1e-300)
    values, terms = (log_f - log_f[0]) / spread, np.concatenate([np.ones((1, size)), x, x[rows] * x[columns]])
    ridge = 1e-13 * terms.size * np.eye(len(terms))
    coefficients = np.linalg.solve(terms @ terms.T + ridge, terms @ values)
    residual = float(np.linalg.norm(values - coefficients @ terms)) / math.sqrt(size - len(terms))
    if not residual < MISFIT * values.std():
        return None

    slope, is_diagonal = coefficients[1 : 1 + dimensions], dimensions > MAX_FULL
    curvature = np.zeros((dimensions, dimensions))
    curvature[rows, columns] = -coefficients[1 + dimensions :]
    curvature += curvature.T
    if (np.diag(curvature) if is_diagonal else np.linalg.eigvalsh(curvature)).min() < 1e-7:
        return None
    inverse = np.diag(1 / np.diag(curvature)) if is_diagonal else np.linalg.inv(curvature)
    step = inverse @ slope
    covariance = (inverse + inverse.T) / 2 * np.outer(scale, scale) / spread
    covariance = np.diag(covariance)[:, None] if is_diagonal else covariance
    gaussian = Gaussians((centre + scale * step)[None], definite(covariance[None]), np.ones(1))
    log_top = log_f[0] + spread * (coefficients[0] + slope @ step / 2)
    return _Quadratic(gaussian, float(log_top), residual * spread)


def _in_scores(gaussian: Gaussians, finite: np.ndarray) -> Gaussians | None:
    """Return the Gaussian with normal scores on the finite axes, linearised at its mean; None if it is near a limit."""
    mean = gaussian.means[0]
    if not (np.minimum(mean, 1 - mean) > CLEARANCE * gaussian.deviations[0] + 1e-12)[finite].all():
        return None
    to_normal(scores := mean.copy())
    slopes = np.where(finite, np.exp(scores**2 / 2 + LOG_ROOT_2PI), 1)
    stretch = slopes[:, None] ** 2 if gaussian.is_diagonal else np.outer(slopes, slopes)
    return Gaussians(np.where(finite, scores, mean)[None], gaussian.covariances * stretch, gaussian.weights)
