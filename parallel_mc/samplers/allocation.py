"""Allocation for stratified sampling: each stratum's share of the points, and whole counts that follow the shares."""

from __future__ import annotations

import numpy as np

from ..engine.estimate import Estimate
from ..records import Array, Integers


def floor_power(number: float) -> int:
    """Return the largest power of two up to `number`, and at least 1."""
    return 1 << (max(int(number), 1).bit_length() - 1)


def exact_counts(shares: Array, total: int, least: int) -> Integers:
    """Return counts that add up to `total`. Each is at least `least`, and else nearly in proportion to its share."""
    excess = np.maximum(shares / shares.sum() * total - least, 0) + 1e-9
    spare = total - least * len(shares)
    # Rounding the running sums, and not the counts themselves, keeps the total exact.
    bounds = np.minimum(np.rint(np.cumsum(excess) / excess.sum() * spare).astype(np.int64), spare)
    bounds[-1] = spare
    return least + np.diff(bounds, prepend=0)


def dyadic_counts(shares: Array, most: int) -> Integers:
    """Return counts that are powers of two, so that the Sobol points of each stratum form a net.

    They add up to at most `most`, and to over half of it if they can. But each stratum gets at least one point.
    """
    if len(shares) == 1:
        return np.array([floor_power(most)])
    shares = shares / shares.sum()
    # Each option scales the shares to another total, in steps of an eighth of an octave, and rounds the counts down.
    scales = most * 2.0 ** (1 - np.arange(24) / 8)
    exponents = np.frexp(np.maximum(np.outer(scales, shares), 1))[1] - 1
    options = np.ldexp(1.0, exponents)
    totals = options.sum(axis=1)
    if totals[-1] > most:
        return np.ones(len(shares), np.int64)
    variances = (shares**2 / options).sum(axis=1)
    costs = np.where(2 * totals > most, totals, most)  # An option that uses under half the points pays for them all.
    return options[np.where(totals <= most, variances * costs, np.inf).argmin()].astype(np.int64)


def neyman_shares(estimate: Estimate) -> Array | None:
    """Return Neyman's shares, which follow each stratum's volume times its standard deviation; None if all are 0.

    With several components of the integrand, each variance is taken relative to the size of its component.
    """
    scale = estimate.magnitude**2
    variances = np.divide(estimate.scatter, scale, out=np.zeros_like(estimate.scatter), where=scale > 0).sum(axis=1)
    deviations = np.sqrt(variances * estimate.cell_samples)  # A stratum's variance falls as one over its samples.
    return deviations / deviations.sum() if deviations.any() else None
