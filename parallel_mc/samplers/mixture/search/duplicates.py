"""Drops local optimisers that have come to the same mode, judged by the Bhattacharyya distance of their Gaussians."""

from __future__ import annotations

import math

import numpy as np

from ...gaussians import Gaussians, definite
from .optimiser import Optimiser

# Two Gaussians are on one mode if their distance is below this times the root of the dimension. A higher limit saves
# evaluations, but merges modes that lie close together.
SAME_MODE = 0.35


def distinct(known: list[Optimiser], optimisers: list[Optimiser]) -> list[Optimiser]:
    """Return the optimisers that duplicate neither a known one nor a better one among themselves, the best first."""
    if not optimisers:
        return []
    every = [*known, *sorted(optimisers, key=lambda each: (not each.is_exact, not each.has_converged, -each.log_mass))]
    same = _alike(Gaussians.stacked([each.gaussian for each in every]))
    # An optimiser that has just jumped to the peak of a fitted quadratic may have to go back. So it displaces no other,
    # and is displaced only by one whose quadratic is exact.

    has_jumped, exact = np.array([(each.fallback is not None, each.is_exact) for each in every]).T
    same &= ~has_jumped & (exact | ~has_jumped[:, None])
    kept = list(range(len(known)))
    for number in range(len(known), len(every)):
        if not same[number, kept].any():
            kept.append(number)
    return [every[number] for number in kept[len(known) :]]


def _alike(gaussians: Gaussians) -> np.ndarray:
    """Return a (k, k) mask whose entry [i, j] is True if j < i and Gaussians i and j are on the same mode."""
    means, variances = gaussians.means, gaussians.deviations**2
    limit = SAME_MODE * math.sqrt(means.shape[1])
    # The distance between two marginals is a lower bound, so single axes rule out most pairs cheaply.
    middle = (variances + variances[:, None]) / 2
    by_width = np.log(middle) - (np.log(variances) + np.log(variances[:, None])) / 2
    by_axis = (means - means[:, None]) ** 2 / middle / 8 + by_width / 2
    same = np.tril(by_axis.max(axis=2) < limit, -1)

    later, earlier = np.nonzero(same)
    covariances = definite((gaussians.covariances[later] + gaussians.covariances[earlier]) / 2)
    average = Gaussians(means[later], covariances, np.ones(len(later)))
    gaps = (means[later] - means[earlier])[:, :, None]
    whitened = gaps / average.roots if gaussians.is_diagonal else np.linalg.solve(average.roots, gaps)
    mean_log_width = (gaussians.log_widths[later] + gaussians.log_widths[earlier]) / 2
    distances = (whitened**2).sum(axis=(1, 2)) / 8 + average.log_widths - mean_log_width
    same[later, earlier] = distances < limit
    return same
