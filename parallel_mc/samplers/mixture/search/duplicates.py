"""Tells which optimisers have come to the same mode."""

from __future__ import annotations

import math

import numpy as np

from ...gaussians import Gaussians, definite
from .optimiser import Optimiser

SAME_MODE = 0.35  # Bhattacharyya distance, over the root of the dimension, within which two proposals are one


def distinct(known: list[Optimiser], optimisers: list[Optimiser]) -> list[Optimiser]:
    """The optimisers that are not the same as a known one, or as a better one among themselves."""
    if not optimisers:
        return []
    every = [*known, *sorted(optimisers, key=lambda each: (not each.is_exact, not each.has_converged, -each.log_mass))]
    same = _alike(Gaussians.stacked([each.gaussian for each in every]))
    # One that has jumped may yet have to go back, so it stands for no other, and only an exact one stands for it.
    unsure, exact = np.array([(each.fallback is not None, each.is_exact) for each in every]).T
    same &= ~unsure & (exact | ~unsure[:, None])
    kept = list(range(len(known)))
    for number in range(len(known), len(every)):
        if not same[number, kept].any():
            kept.append(number)
    return [every[number] for number in kept[len(known) :]]


def _alike(gaussians: Gaussians) -> np.ndarray:
    """(k, k): whether one lies within `SAME_MODE` of an earlier one. No axis alone can show a greater distance."""
    means, variances = gaussians.means, gaussians.deviations**2
    limit, middle = SAME_MODE * math.sqrt(means.shape[1]), (variances + variances[:, None]) / 2
    unlike = np.log(middle) - (np.log(variances) + np.log(variances[:, None])) / 2
    same = np.tril(((means - means[:, None]) ** 2 / middle / 8 + unlike / 2).max(axis=2) < limit, -1)
    later, earlier = np.nonzero(same)
    covariances = definite((gaussians.covariances[later] + gaussians.covariances[earlier]) / 2)
    between, gaps = (
        Gaussians(means[later], covariances, np.ones(len(later))),
        (means[later] - means[earlier])[:, :, None],
    )
    apart = ((gaps / between.roots if gaussians.is_diagonal else np.linalg.solve(between.roots, gaps)) ** 2).sum(
        axis=(1, 2)
    )
    same[later, earlier] = (
        apart / 8 + between.log_widths - (gaussians.log_widths[later] + gaussians.log_widths[earlier]) / 2 < limit
    )
    return same
