"""The integrators that the benchmarks compare with. Each run gives its relative miss."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from cases import Array, Case, Integrand, on_cube
from scipy import integrate, stats

# (discarded iterations, their share of the budget), (kept iterations, their share), options of the kept ones
RECIPES = (((8, 20), (3, 5), {"alpha": 0.2}), ((5, 15), (10, 15), {}))


def on_box(case: Case) -> tuple[Integrand, Sequence[Any], float]:
    """The integrand, box and exact value for a peer, which takes neither logarithms nor other axes."""
    exact = 1.0 if case.log else case.exact
    if not case.is_box:
        return on_cube(case, shift=case.exact), [(0, 1)] * len(case.domain), exact
    return (lambda x: np.exp(case.f(x) - case.exact)) if case.log else case.f, case.domain, exact


def run_vegas(case: Case, evals: int, seed: int, recipe: int) -> tuple[float, float]:
    """The miss, and the relative error that vegas quotes."""
    import gvar
    import vegas

    (warm, warm_share), (kept, kept_share), options = RECIPES[recipe]
    f, box, exact = on_box(case)
    gvar.ranseed(seed + 1)
    integrator, batched = vegas.Integrator(box), vegas.lbatchintegrand(f)
    with np.errstate(all="ignore"):
        integrator(batched, nitn=warm, neval=evals // warm_share)
        result = integrator(batched, nitn=kept, neval=evals // kept_share, **options)
    return float(result.mean / exact - 1), float(result.sdev / abs(exact))


def run_qmc_quad(case: Case, evals: int, seed: int) -> float:
    """With SciPy's default of 8 estimates, and Sobol points, which serve it better than its default of Halton's."""
    f, box, exact = on_box(case)
    lower, upper = np.array(box).T
    points = stats.qmc.Sobol(len(lower), seed=seed)

    def by_columns(x: Array) -> Array:
        return f(x.reshape(len(lower), -1).T)

    with np.errstate(all="ignore"):  # qmc_quad tries the corners first
        return float(
            integrate.qmc_quad(by_columns, lower, upper, n_points=evals // 8, qrng=points).integral / exact - 1
        )
