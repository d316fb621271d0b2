"""A block's sums for the histograms."""

from __future__ import annotations

import numpy as np

from ..records import Array, Integers
from .pairs import HIDDEN, beside_hidden_edges
from .plan import Plan


def bin_sums(
    values: Array, bins: Integers, slots: Integers, plan: Plan, total: int, in_a_row: bool
) -> tuple[Array, Array]:
    """The (replicates or 1, total, k) sums of the (k, n) values by bin, and a (total, k) measure of their spread.

    With random points that is the variance of the sum. Each block is a stratum of its own for this purpose, so that
    variances simply add and no tally has to hold slots times bins numbers. With Sobol points it is the sum of y^2.
    """
    sample = np.nonzero(bins >= 0)[1]
    bin_, y = bins[bins >= 0], values[:, sample]

    def add_up(index: Integers, terms: Array, length: int) -> Array:
        return np.array([np.bincount(index, row, length) for row in terms], float)

    if plan.replicates:
        sums = add_up(slots[sample] % plan.replicates * total + bin_, y, plan.replicates * total)
        return sums.T.reshape(plan.replicates, total, -1), add_up(bin_, y * y, total).T
    stratum = np.arange(len(slots)) // 2 if plan.paired else slots - slots[0]
    groups, group, inside = np.unique(stratum[sample] * total + bin_, return_inverse=True, return_counts=True)
    size = np.bincount(stratum)[groups // total]
    means = add_up(group, y, len(groups)) / size
    spreads = add_up(group, (y - means[:, group]) ** 2, len(groups)) + (size - inside) * means**2
    variances = np.where(size > 1, spreads * size / np.maximum(size - 1, 1), means**2)  # a lone sample: an upper bound
    variances = add_up(groups % total, variances, total)
    if in_a_row:
        variances += add_up(bin_, (HIDDEN * y * beside_hidden_edges(bins)[bins >= 0]) ** 2, total)
    return add_up(bin_, y, total).T[None], variances.T
