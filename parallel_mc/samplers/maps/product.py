"""Makes a VEGAS map from a small uniform sample, if the integrand is nearly a product of one factor for each axis.

The logarithm of a product is a sum, so it is fitted by an additive model: a polynomial on each axis. That regression
has no sampling noise, however peaked the integrand is, whereas VEGAS would need many rounds to find the peak.
"""

from __future__ import annotations

import numpy as np

from ...records import Array
from ..axis_map import AxisMap
from ..training_points import TrainingPoints
from ..weights import exp
from .marginals import floored

DEGREE = 8  # The polynomial on each axis has at most this degree.
POINTS_A_TERM = 4  # A smaller sample gets a lower degree.
MOST_VALUES = 2**17  # To save time, the fit uses only about this many values of terms, which is points times terms.
ITERATIONS = 12  # Conjugate gradients need few, as the terms are nearly orthogonal over uniform points.
# The next three are residuals of log |f|. A product is still a better start than none up to the first, in the root mean
# square. It explains the sample up to the second, if no residual exceeds the third, as a further peak would.
LOOSE_MISFIT, CLOSE_MISFIT, LARGEST_RESIDUAL = 2.5, 0.6, 2.5
STANDS_OUT = 10.0  # Beside a very close fit, a residual of this many deviations already shows the foot of a peak.


def product_map(survey: TrainingPoints) -> tuple[AxisMap | None, bool]:
    """Return the map of the product that fits a uniform sample, or None, and whether it explains every point."""
    dimensions = len(survey.u)
    degree = min(DEGREE, len(survey) // (POINTS_A_TERM * dimensions))
    changes_sign = (survey.signs != survey.signs[:, :1]).any()
    if degree < 2 or changes_sign or not np.isfinite(survey.log_f).all():
        return None, False
    count = max(MOST_VALUES // (degree * dimensions), 2 * POINTS_A_TERM * degree * dimensions)
    terms = _legendre(survey.u[:, :count], degree).reshape(degree * dimensions, -1)
    terms -= terms.mean(axis=1, keepdims=True)
    coefficients, residuals = _least_squares(terms, survey.log_f[:count] - survey.log_f[:count].mean())
    misfit = residuals.std() / np.sqrt(1 - len(terms) / len(residuals))
    if misfit > LOOSE_MISFIT:
        return None, False
    coefficients = coefficients.reshape(degree, dimensions)
    is_close = misfit < CLOSE_MISFIT and residuals.max() < LARGEST_RESIDUAL
    return _map_of(coefficients), bool(is_close and (len(survey) <= count or _explains_all(coefficients, survey)))


def _explains_all(coefficients: Array, survey: TrainingPoints) -> bool:
    """Return whether no point of the whole sample stands above the fit, which is read from a table to save time."""
    steps = 1024
    table = np.einsum("lj,lb->jb", coefficients, _legendre(np.linspace(0, 1, steps + 1), len(coefficients)))
    fit = sum(row[np.rint(u * steps).astype(np.int64)] for row, u in zip(table, survey.u, strict=True))
    residuals = survey.log_f - fit
    return bool(residuals.max() - residuals.mean() < min(2 * LARGEST_RESIDUAL, STANDS_OUT * residuals.std() + 0.01))


def _map_of(coefficients: Array) -> AxisMap:
    """Return the map whose log density on each axis is the polynomial with these (degree, d) coefficients."""
    axis_map = AxisMap.identity(coefficients.shape[1])
    for _ in range(2):  # The second pass has fine bins where the first one found the mass.
        middles = (axis_map.edges[:, 1:] + axis_map.edges[:, :-1]) / 2
        logs = np.einsum("lj,ljb->jb", coefficients, _legendre(middles, len(coefficients)))
        masses = exp(logs - logs.max(axis=1, keepdims=True)) * np.diff(axis_map.edges)
        axis_map = floored(axis_map, masses)
    return axis_map


def _legendre(u: Array, degree: int) -> Array:
    """Return Legendre's orthonormal polynomials on (0, 1), from degree 1 up, along a new first axis."""
    t = 2 * u - 1
    rows = np.empty((degree + 1, *u.shape))
    rows[0], rows[1] = 1, t
    for n in range(1, degree):
        rows[n + 1] = (2 * n + 1) / (n + 1) * t * rows[n] - n / (n + 1) * rows[n - 1]
    rows *= np.sqrt(2 * np.arange(degree + 1) + 1).reshape(-1, *[1] * u.ndim)
    return rows[1:]


def _least_squares(terms: Array, target: Array) -> tuple[Array, Array]:
    """Return the coefficients and the residuals of a least-squares fit, by conjugate gradients."""
    coefficients, direction, size = np.zeros(len(terms)), np.zeros(len(terms)), np.inf
    for _ in range(ITERATIONS):
        gradient = terms @ target
        before, size = size, float((gradient * gradient).sum())
        if size <= 1e-12 * len(target) ** 2:
            break
        direction = gradient + size / before * direction
        change = direction @ terms
        step = size / float((change * change).sum())
        coefficients, target = coefficients + step * direction, target - step * change
    return coefficients, target
