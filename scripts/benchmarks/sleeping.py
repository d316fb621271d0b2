"""An integrand that sleeps for its cost, so that two cores can stand in for many."""

from __future__ import annotations

import copy
import time
from dataclasses import dataclass, replace

import numpy as np

import parallel_mc as pmc

DOMAIN = [(0, 1)] * 4
DEAR_REGION = (0.45, 0.55)  # of the first coordinate: a tenth of the domain, on the flank of the peak
SLOW_RANKS = (5, 21, 37, 53)


def peak(x: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (((x - 0.3) / 0.1) ** 2).sum(axis=1))


def log_funnel(x: np.ndarray, rho: float = 0.95) -> np.ndarray:
    """The field suite's funnel_10. Importing that suite would add 100 MB and a second of computing to each rank."""
    v, rest, n = x[:, 0], x[:, 1:], x.shape[1] - 1
    along = 1 + (n - 1) * rho  # the variance along the diagonal; across it, 1 - rho
    squares = ((rest**2).sum(axis=1) - rho / along * rest.sum(axis=1) ** 2) / (1 - rho)
    log_determinant = n * v + (n - 1) * np.log(1 - rho) + np.log(along)
    return -0.5 * (v**2 + squares * np.exp(-v) + log_determinant) - (n + 1) * np.log(20 * np.sqrt(2 * np.pi))


PEAK = pmc.Integral(peak, DOMAIN)
INTEGRALS = {"peak": PEAK, "funnel_10": pmc.Integral(log_funnel, [(-10, 10)] * 10, log=True)}


@dataclass(frozen=True)
class Load:
    name: str
    point_seconds: float = 5e-3
    dear: float = 1.0  # factor on the cost in DEAR_REGION
    slow: float = 1.0  # factor on the cost on SLOW_RANKS

    def seconds(self, x: np.ndarray) -> np.ndarray:
        """The cost of each of the (n, d) points, on a rank of ordinary speed."""
        inside = (DEAR_REGION[0] <= x[:, 0]) & (x[:, 0] < DEAR_REGION[1])
        return self.point_seconds * np.where(inside, self.dear, 1.0)

    def slowness(self, rank: int) -> float:
        return self.slow if rank in SLOW_RANKS else 1.0


LOADS = {load.name: load for load in (Load("even"), Load("dear", dear=20), Load("slow", slow=3))}
CHEAP = Load("cheap", 5e-6)  # No sleep is this short, so it can only be simulated.


@dataclass
class Sleeper:
    """Makes `awake` sleep, on one rank. `slept` counts the sleeps that were asked for, not what they overran."""

    load: Load
    rank: int
    awake: pmc.Integral = PEAK
    slept: float = 0.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        seconds = float(self.load.seconds(x).sum()) * self.load.slowness(self.rank)
        self.slept += seconds
        time.sleep(seconds)
        return self.awake.integrand.function(x)

    @property
    def problem(self) -> pmc.Integral:
        problem = copy.copy(self.awake)
        problem.integrand = replace(problem.integrand, function=self)
        return problem
