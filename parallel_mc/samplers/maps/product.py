"""Recognises an integrand that is nearly a product over the axes, and reads its map off a small sample.

The logarithm of a product is a sum, so a regression on it has no sampling noise, however peaked the integrand is.
"""

from __future__ import annotations

import numpy as np

from ...records import Array
from ..axis_map import AxisMap
from ..sample import Sample
from ..weights import exp
from .marginals import floored

DEGREE = 8  # of the polynomial on each axis, at most
POINTS_A_TERM = 4
MOST_POINTS = 2**17  # times the terms
ITERATIONS = 12  # of conjugate gradients; uniform points make the terms nearly orthogonal
TYPICAL_MISFIT, WORST_EXCESS = 0.6, 2.5  # in the logarithm; another peak would stand far above the product
STANDS_OUT = 10.0  # typical misfits, by which the foot of another peak rises above a close fit
LOOSE_MISFIT = 2.5  # a product this far off is still a better start than none


def product_map(survey: Sample) -> tuple[AxisMap | None, bool]:
    """The map for the product nearest to a uniform sample, if any is near, and whether it explains every point."""
    dimensions = len(survey.u)
    degree = min(DEGREE, len(survey) // (POINTS_A_TERM * dimensions))
    if degree < 2 or not np.isfinite(survey.log_f).all() or (survey.signs != survey.signs[:, :1]).any():
        return None, False
    count = max(MOST_POINTS // (degree * dimensions), 2 * POINTS_A_TERM * degree * dimensions)
    terms = _legendre(survey.u[:, :count], degree).reshape(degree * dimensions, -1)
    terms -= terms.mean(axis=1, keepdims=True)
    coefficients, misfit = _least_squares(terms, survey.log_f[:count] - survey.log_f[:count].mean())
    typical = misfit.std() / np.sqrt(1 - len(terms) / len(misfit))
    exact = typical < TYPICAL_MISFIT and misfit.max() < WORST_EXCESS
    if not exact and typical > LOOSE_MISFIT:
        return None, False
    coefficients, axis_map = coefficients.reshape(degree, dimensions), AxisMap.identity(dimensions)
    if exact and len(survey) > count:  # the rest of the survey is checked against a table of the fit
        table = np.einsum("lj,lb->jb", coefficients, _legendre(np.linspace(0, 1, 1025), degree))
        rest = survey.log_f - sum(
            row[np.rint(u * 1024).astype(np.int64)] for row, u in zip(table, survey.u, strict=True)
        )
        exact = rest.max() - rest.mean() < min(2 * WORST_EXCESS, STANDS_OUT * rest.std() + 0.01)
    for _ in range(2):  # the second pass has its bins where the first found mass
        middles = (axis_map.edges[:, 1:] + axis_map.edges[:, :-1]) / 2
        logs = np.einsum("lj,ljb->jb", coefficients, _legendre(middles, degree))
        axis_map = floored(axis_map, exp(logs - logs.max(axis=1, keepdims=True)) * np.diff(axis_map.edges))
    return axis_map, bool(exact)


def _legendre(u: Array, degree: int) -> Array:
    """Orthonormal polynomials on (0, 1) of degree 1 and up, along a new first axis."""
    t = 2 * u - 1
    rows = np.empty((degree + 1, *u.shape))
    rows[0], rows[1] = 1, t
    for n in range(1, degree):
        rows[n + 1] = (2 * n + 1) / (n + 1) * t * rows[n] - n / (n + 1) * rows[n - 1]
    rows *= np.sqrt(2 * np.arange(degree + 1) + 1).reshape(-1, *[1] * u.ndim)
    return rows[1:]


def _least_squares(terms: Array, target: Array) -> tuple[Array, Array]:
    """Coefficients and residuals, by conjugate gradients."""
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
