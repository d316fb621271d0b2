"""The chance that a system fails in any of four ways, as the mean of an indicator under two normal loads.

This is the four-branch system of structural reliability. Its regions of failure lie far apart in the tails, two with
straight edges and two with curved ones. A larger reserve makes failure rarer: 0 gives 4.5e-3, and 4 gives 5.6e-9.
"""

import math

import numpy as np
from scipy import integrate, stats

import parallel_mc as pmc

SETTINGS = {"evals": 2**21}


def problem(reserve: float = 3.0) -> pmc.Integral:
    if not 0 <= reserve <= 10:
        raise pmc.InputError("reserve must lie between 0 and 10")

    def fails(loads: np.ndarray) -> np.ndarray:
        """Takes (n, 2) standard normal loads."""
        total, gap = np.abs(loads[:, 0] + loads[:, 1]), np.abs(loads[:, 0] - loads[:, 1])
        margin = np.minimum(3 + 0.1 * gap**2 - total / math.sqrt(2), 6 / math.sqrt(2) - gap) + reserve
        return np.where(margin < 0, 1.0, 0.0)

    return pmc.Integral(fails, [stats.norm()] * 2)


def exact(reserve: float) -> float:
    """Over the square root of 2, the loads' sum and their difference v are independent standard normals."""
    edge = 3 + reserve / math.sqrt(2)  # of the straight regions, in v

    def curved(v: float) -> float:
        return float(stats.norm.pdf(v) * stats.norm.sf(3 + reserve + 0.2 * v**2))

    return float(2 * stats.norm.sf(edge) + 4 * integrate.quad(curved, 0, edge, epsabs=0, epsrel=1e-12)[0])
