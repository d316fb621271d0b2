"""Laplace's approximation from scattered values: where log |f| is a quadratic, its peak is found in one step."""

from __future__ import annotations

import numpy as np

from ....kernels.normal import to_normal
from ....records import Array, Integers
from ....samplers.gaussians import MAX_FULL, Gaussians

POINTS_A_TERM, SPARE_POINTS = 1.2, 8  # enough to show a misfit
MOST_TERMS = 96  # LAPACK solves smaller systems on one thread, so their rounding is always the same
MISFIT = 0.02  # of the logarithms' spread, beyond which they are no quadratic
CLEARANCE = 1.5  # widths between the peak and the cube's faces, for it to look Gaussian in probit space too


def summit(u: Array, heights: Array) -> Gaussians | None:
    """The Gaussian in probit space that the highest of these points of the cube lie on, if they do."""
    dimensions, finite = len(u), int((heights > -np.inf).sum())
    order, axes = np.argsort(-heights, kind="stable"), np.arange(dimensions)
    # Where the points lie on two peaks, the few that a diagonal quadratic needs may still all lie on one.
    for rows, columns in (np.tril_indices(dimensions), (axes, axes)):
        count = 1 + dimensions + len(rows)
        highest = order[: int(POINTS_A_TERM * count) + SPARE_POINTS]
        possible = count <= MOST_TERMS and len(highest) <= finite and len(highest) < len(order)
        if possible and (peak := _fitted(u[:, highest], heights[highest], rows, columns)):
            return peak
    return None


def _fitted(x: Array, heights: Array, rows: Integers, columns: Integers) -> Gaussians | None:
    """From points in descending order, with the quadratic terms x[rows] * x[columns]."""
    dimensions, count, target = len(x), 1 + len(x) + len(rows), heights - heights[0]
    centre, scale = x.mean(axis=1), x.std(axis=1) + 1e-300
    x = (x - centre[:, None]) / scale[:, None]
    terms = np.vstack([np.ones(len(target)), x, x[rows] * x[columns]])
    target = target / (spread := max(-float(target[-1]), 1e-300))
    gram = np.einsum("an,bn->ab", terms, terms) + 1e-9 * np.eye(count)
    coefficients = np.linalg.solve(gram, np.einsum("an,n->a", terms, target))
    misfit = target - np.einsum("a,an->n", coefficients, terms)
    curvature = np.zeros((dimensions, dimensions))
    curvature[rows, columns] = -coefficients[1 + dimensions :]
    curvature += curvature.T
    if (
        misfit.std() > MISFIT * target.std() * np.sqrt(1 - count / len(target))
        or np.linalg.eigvalsh(curvature)[0] < 1e-7
    ):
        return None
    inverse = np.linalg.inv(curvature)
    peak = centre + scale * (inverse * coefficients[1 : 1 + dimensions]).sum(axis=1)
    covariance = inverse * np.outer(scale, scale) / spread
    if not (np.minimum(peak, 1 - peak) > CLEARANCE * np.sqrt(np.diag(covariance)) + 1e-9).all():
        return None
    to_normal(peak)
    stretch = np.sqrt(2 * np.pi) * np.exp(peak**2 / 2)
    covariance = (covariance + covariance.T) / 2 * np.outer(stretch, stretch) + 1e-26 * np.eye(dimensions)
    return Gaussians(
        peak[None], (covariance if dimensions <= MAX_FULL else np.diag(covariance)[:, None])[None], np.ones(1)
    )
