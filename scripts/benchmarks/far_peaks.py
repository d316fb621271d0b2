"""Separate peaks of equal mass. Where their widths differ, the tails of the broad ones hide the narrow ones."""

from __future__ import annotations

import numpy as np
from cases import LINE, Array, Case, by_name
from scipy import special, stats

WIDTHS = {"broad": (0.3, 0.6), "narrow": (0.11, 0.17), "unequal": (0.05, 0.22)}


def peaks(kind: str, d: int, count: int = 4) -> Case:
    """Products of logistic densities, whose centres are normal with a deviation of 2."""
    centres, widths = 2 * np.random.default_rng(d).standard_normal((count, d)), np.geomspace(*WIDTHS[kind], count)

    def f(x: Array) -> Array:
        return special.logsumexp(stats.logistic.logpdf(x[:, None], centres, widths[:, None]).sum(axis=2), axis=1)

    return Case(f"{kind}_peaks_{d}", "peaks", f, [LINE] * d, float(np.log(count)), log=True)


FAR_PEAKS = by_name(*(peaks(kind, d) for kind in WIDTHS for d in (4, 7, 10)))
