"""Checks the exact value of a benchmark's integral by importance sampling, with nothing from parallel_mc.

The proposal is a mixture of Student densities, fitted from starting points near the mass. Their coordinates are normal
scores on a distribution's axis, logarithms on a half line, and the domain's own elsewhere.
"""

import numpy as np
from cases import HALF_LINE, NORMAL
from scipy import special, stats

FREEDOM = 8


def weighed(case, y):
    """The (n, k) logarithms of |f| times the measure at the points y, and the signs of f."""
    x, log_measure, inside = y.copy(), np.zeros(len(y)), np.ones(len(y), bool)
    for j, axis in enumerate(case.domain):
        if hasattr(axis, "ppf"):
            if axis is not NORMAL:
                tail, lower = special.ndtr(-np.abs(y[:, j])), y[:, j] < 0
                x[lower, j], x[~lower, j] = axis.ppf(tail[lower]), axis.isf(tail[~lower])
            log_measure += NORMAL.logpdf(y[:, j])
            inside &= np.abs(y[:, j]) < 12
        elif axis == HALF_LINE:
            x[:, j] = np.exp(y[:, j])
            log_measure += y[:, j]
        else:
            low, high = (end(x[:, :j]) if callable(end) else end for end in axis)
            inside &= (low < y[:, j]) & (y[:, j] < high)
    logs, signs = np.full((len(y), np.size(case.exact)), -np.inf), np.ones((len(y), np.size(case.exact)))
    with np.errstate(divide="ignore", over="ignore"):
        values = case.f(x[inside]).reshape(inside.sum(), -1)
        logs[inside], signs[inside] = (values, 1) if case.log else (np.log(np.abs(values)), np.sign(values))
    return logs + log_measure[:, None], signs


def draw(case, parts, width, count, rng):
    """Points in units of `width` from equally likely parts, the parts' log densities, log weights and signs."""
    y = np.concatenate([part.rvs(count // len(parts), rng) for part in parts])
    densities = np.array([part.logpdf(y) for part in parts])
    total = special.logsumexp(densities, axis=0)
    logs, signs = weighed(case, y * width)
    return y, densities, logs - (total - np.log(len(parts) * width.prod()))[:, None], signs


def refitted(y, log_weights):
    """The weights are flattened until a tenth of the points count."""
    y, log_weights = y[np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
    weights = special.softmax(log_weights)
    while weights @ weights > 10 / len(y):
        weights = special.softmax(log_weights := 0.7 * log_weights)
    return stats.multivariate_t(weights @ y, np.cov(y.T, aweights=weights), FREEDOM)


def assert_exact(case, starts, width=1.0, rounds=8, count=2**16):
    """The estimate is within 4.5 errors of the exact value, and each error is under 2%."""
    rng, width = np.random.default_rng(0), width * np.ones(len(case.domain))
    parts = [stats.multivariate_t(start / width, 1, FREEDOM) for start in starts]
    for _ in range(rounds):
        y, densities, logs, _ = draw(case, parts, width, 4000, rng)
        owner = densities.argmax(axis=0)
        parts = [refitted(y[owner == k], logs[owner == k, 0]) for k in range(len(parts))]
    _, _, logs, signs = draw(case, parts, width, count, rng)
    ratios = np.exp(logs - case.exact) if case.log else signs * np.exp(logs) / case.exact
    miss, error = ratios.mean(axis=0) - 1, ratios.std(axis=0) / np.sqrt(len(ratios))
    assert (np.abs(miss) < 4.5 * error).all() and (error < 0.02).all(), (miss, error)
