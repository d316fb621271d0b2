"""Turns the cells' shares into whole counts of points."""

from __future__ import annotations

import numpy as np

from ..engine.estimate import Estimate
from ..records import Array, Integers


def floor_power(number: float) -> int:
    """The largest power of two up to `number`, and at least 1."""
    return 1 << (max(int(number), 1).bit_length() - 1)


def exact_counts(shares: Array, total: int, least: int) -> Integers:
    """Counts that add up to `total`, each at least `least`, and otherwise nearly in proportion to the shares."""
    excess = np.maximum(shares / shares.sum() * total - least, 0) + 1e-9
    spare = total - least * len(shares)
    bounds = np.minimum(np.rint(np.cumsum(excess) / excess.sum() * spare).astype(np.int64), spare)
    bounds[-1] = spare
    return least + np.diff(bounds, prepend=0)


def dyadic_counts(shares: Array, most: int) -> Integers:
    """Powers of two, so that each cell's Sobol points form a net. They add up to more than half of `most`, or so."""
    if len(shares) == 1:
        return np.array([floor_power(most)])
    shares = shares / shares.sum()
    scales = most * 2.0 ** (1 - np.arange(24) / 8)
    options = np.ldexp(1.0, np.frexp(np.maximum(np.outer(scales, shares), 1))[1] - 1)
    totals = options.sum(axis=1)
    if totals[-1] > most:
        return np.ones(len(shares), np.int64)
    # The variance that the mismatch with the shares adds, among options of about the right size.
    inflation = (shares**2 / options).sum(axis=1) * np.maximum(totals, most / 2) * np.where(2 * totals > most, 1, 2)
    return options[np.where(totals <= most, inflation, np.inf).argmin()].astype(np.int64)


def neyman_shares(estimate: Estimate) -> Array | None:
    """Shares in proportion to each cell's volume times its standard deviation; None if no variance has shown.

    Each component counts relative to its own scale.
    """
    scale = estimate.magnitude**2
    variances = np.divide(estimate.scatter, scale, out=np.zeros_like(estimate.scatter), where=scale > 0).sum(axis=1)
    costs = np.sqrt(variances * estimate.cell_samples)
    return costs / costs.sum() if costs.any() else None
