"""The chance that a system fails in any of four ways under two normal loads, from its margins of safety.

This is the four-branch system of structural reliability. Its regions of failure lie far apart in the tails, two with
straight edges and two with curved ones. A larger reserve makes failure rarer: 0 gives 4.5e-3, and 4 gives 5.6e-9.
"""

import math

import numpy as np
from scipy import integrate, stats

import parallel_mc as pmc

SETTINGS = {"evals": 2**21}


def problem(reserve: float = 3.0) -> pmc.Failure:
    if not 0 <= reserve <= 10:
        raise pmc.InputError("reserve must lie between 0 and 10")

    def margins(loads: np.ndarray) -> np.ndarray:
        """Takes (n, 2) standard normal loads, and returns (n, 4) margins. The system fails if any is negative."""
        total, gap = (loads[:, 0] + loads[:, 1]) / math.sqrt(2), loads[:, 0] - loads[:, 1]
        curved, straight = 3 + 0.1 * gap**2, 6 / math.sqrt(2)
        return np.column_stack([curved - total, curved + total, straight - gap, straight + gap]) + reserve

    return pmc.Failure(margins, [stats.norm()] * 2)


def exact(reserve: float) -> float:
    """Over the square root of 2, the loads' sum and their difference v are independent standard normals."""
    edge = 3 + reserve / math.sqrt(2)  # of the straight regions, in v

    def curved(v: float) -> float:
        return float(stats.norm.pdf(v) * stats.norm.sf(3 + reserve + 0.2 * v**2))

    return float(2 * stats.norm.sf(edge) + 4 * integrate.quad(curved, 0, edge, epsabs=0, epsrel=1e-12)[0])
