"""Accounts for the points at which the integrand gave no finite value, and which were counted as zero.

Formulas overflow, and simulators fail, far out on an axis or very near a limit. That is forgiven, since training goes
there on purpose, but it must not pass in silence if a part of the integral may lie there.
"""

from __future__ import annotations

import numpy as np

from ..records import Array
from .chart import open_of_user, scores_of_open
from .domain import Domain, Weights
from .integral import Integral
from .integrand import has_raised

MOST_POINTS, MOST_NEIGHBOURS = 32, 4096  # Even selections of these sizes stand for a block, which bounds the time.


def undefined_counts(problem: Integral, values: Array, weights: Weights) -> dict[str, int]:
    """Count the points of a block that the user is told of, given the integrand's (components, n) values."""
    counts = {"raised": int(has_raised(values[0]).sum())}
    if problem.integrand.allow_nan:
        counts["invalid"] = int((np.isnan(values).any(axis=0) & (weights.factor != 0)).sum())
    return counts


def log_of_lost_terms(domain: Domain, x: Array, values: Array, weights: Weights, is_log: bool) -> Array:
    """Guess how large the terms at the NaNs among (k, n) values should have been, and return the (k,) log of their sum.

    At each such point, the integrand over the unit cube is taken to be what it is at the nearest point with a value.
    """
    is_lost = np.isnan(values).any(axis=0)
    lost, known = np.flatnonzero(is_lost & (weights.factor != 0)), np.flatnonzero(~is_lost)
    if not (len(lost) and len(known)):
        return np.full(len(values), -np.inf)
    stride = len(lost) // MOST_POINTS + 1
    # A sampler's neighbouring cells follow each other in a block, so the points next in line are always among those.
    beside = known[np.clip(known.searchsorted(lost[::stride])[:, None] + np.arange(-8, 8), 0, len(known) - 1)]
    lost, known = lost[::stride], np.union1d(known[:: len(known) // MOST_NEIGHBOURS + 1], beside)
    with np.errstate(all="ignore"):
        (lost_scores, lost_slopes), (scores, slopes) = (_located(domain, x[:, each]) for each in (lost, known))
        nearest = [np.square(scores - point[:, None]).sum(axis=0).argmin() for point in lost_scores.T]
        borrowed = values[:, known[nearest]]
        log_heights = (borrowed if is_log else np.log(np.abs(borrowed))) + slopes[nearest]
        log_weights = np.log(np.abs(weights.factor)) + (0.0 if weights.log is None else weights.log)
        logs = log_heights + np.broadcast_to(log_weights, is_lost.shape)[lost] - lost_slopes
        logs = np.where(np.isnan(values[:, lost]) & (logs < np.inf), logs, -np.inf)
    return np.logaddexp.reduce(logs, axis=1) + np.log(stride)


def _located(domain: Domain, x: Array) -> tuple[Array, Array]:
    """Return the points' normal scores, and the logarithm of what turns the integrand into one over the unit cube."""
    u, density, weight = domain.recover(x)
    scores = scores_of_open(domain, open_of_user(domain, x, u))
    return np.nan_to_num(scores), np.nan_to_num(np.log(np.abs(weight)) - np.log(density))
