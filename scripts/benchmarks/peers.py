"""The integrators that the benchmarks compare with."""

from __future__ import annotations

import gvar
import numpy as np
import vegas
from integrals import Case
from scipy import integrate, stats

# (discarded iterations, their share of the budget), (kept iterations, their share), options of the kept ones
RECIPES = (((8, 20), (3, 5), {"alpha": 0.2}), ((5, 15), (10, 15), {}))


def run_vegas(case: Case, evals: int, seed: int, recipe: int) -> float:
    (warm, warm_share), (kept, kept_share), options = RECIPES[recipe]
    gvar.ranseed(seed + 1)
    integrator, f = vegas.Integrator(case.bounds), vegas.lbatchintegrand(case.f)
    integrator(f, nitn=warm, neval=evals // warm_share)
    return float(integrator(f, nitn=kept, neval=evals // kept_share, **options).mean)


def run_qmc_quad(case: Case, evals: int, seed: int) -> float:
    """With SciPy's default of 8 estimates, and Sobol points, which serve it better than its default of Halton's."""
    lower, upper = np.array(case.bounds).T
    points = stats.qmc.Sobol(len(lower), seed=seed)

    def f(x: np.ndarray) -> np.ndarray:
        return case.f(x.reshape(len(lower), -1).T)

    with np.errstate(all="ignore"):  # qmc_quad tries the corners first
        return float(integrate.qmc_quad(f, lower, upper, n_points=evals // 8, qrng=points).integral)
