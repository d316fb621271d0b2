"""Holds a sampler against every point that training has seen: how much of the integral would a run with it miss?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.estimate import Estimate
from ..engine.tally import watched
from ..problems.chart import Chart
from ..problems.integral import Integral
from ..records import Array, Record
from ..scale import LN2
from .pool import Pool
from .sampler import Sampler
from .weights import exp, log_sum

RUN_SIZES = 2.0 ** np.arange(4, 48)  # for which an audit is tabulated
MET = 2.0  # expected points in a region, from which a run's own spread is taken to show it
ORDINARY_WEIGHT = 16.0  # integrals; points that weigh less are missed no more than any other equally small region
RARE = 200.0  # expected points in a region, up to which they fall as at random
SERIOUS = 3.0  # errors, from which a missed part is worth a warning


@dataclass(frozen=True)
class Audit(Record, kind="audit"):
    log_missed: Array  # (RUN_SIZES, watched components): of the integral of |f| where such a run draws no point
    point: Array  # (d,) in the user's coordinates: the heaviest point that the planned run would miss
    log_rare_variance: Array  # (watched components,) that the planned run gets from points too rare for a net to level

    def missed(self, samples: float, exponent: Any) -> Array:
        """(watched components,) for a run of so many samples, in units of 2 ** exponent."""
        row = min(int(RUN_SIZES.searchsorted(samples)), len(RUN_SIZES) - 1)
        return exp(np.minimum(self.log_missed[row] - LN2 * exponent[watched(len(exponent))], 200))

    def variance(self, samples: float, exponent: Any) -> Array:
        """What a short trial cannot show of the squared error of the planned run, in the units of `missed`."""
        rare = exp(np.minimum(self.log_rare_variance - 2 * LN2 * exponent[watched(len(exponent))], 400))
        return self.missed(samples, exponent) ** 2 + rare

    def fails(self, estimate: Estimate, samples: int) -> bool:
        """Return whether a run of so many samples like those of the estimate would miss several times its error."""
        error = estimate.error[watched(len(estimate.exponent))] * math.sqrt(estimate.samples / samples)
        return bool((self.missed(samples, estimate.exponent) > SERIOUS * error).any())


def audit(problem: Integral, sampler: Sampler, pool: Pool, planned: int) -> Audit | None:
    """None if the sampler misses nothing.

    With q its density and g that of a round, the sum of q / g over a set of the round's points is the chance that
    the sampler draws a point from their region, and the sum of |f| / g is the mass there. The sets are those of the
    largest |f| / q. Each round gives an estimate of its own, and most cannot see most regions, so the largest stands.
    """
    if not pool.rounds:
        return None
    points, rounds = pool.points, pool.round_of_points
    log_chances = sampler.log_density(problem, points) + points.log_volume
    log_missed = np.full((len(RUN_SIZES), len(points.logs)), -np.inf)
    log_rare_variance = np.full(len(points.logs), -np.inf)
    worst, worst_share = 0, -np.inf
    for component, logs in enumerate(sampler.left_to_sample(problem, points)):
        total = _log_integral(points.logs[component], rounds)
        heavy = np.flatnonzero(logs > log_chances + total + math.log(ORDINARY_WEIGHT))
        if not len(heavy):
            continue
        heavy = heavy[np.lexsort((log_chances[heavy] - logs[heavy], rounds[heavy]))]
        for own in (groups := np.split(heavy, np.flatnonzero(np.diff(rounds[heavy])) + 1)):
            chances = np.cumsum(exp(log_chances[own]))
            masses = np.append(-np.inf, np.logaddexp.accumulate(logs[own]))
            log_missed[:, component] = np.maximum(
                log_missed[:, component], masses[chances.searchsorted(MET / RUN_SIZES)]
            )
            rare = own[chances.searchsorted(MET / planned) : chances.searchsorted(RARE / planned)]
            log_square = log_sum(2 * logs[rare] - log_chances[rare])
            log_rare_variance[component] = np.logaddexp(
                log_rare_variance[component], log_square - math.log(planned * len(groups))
            )
            unmet = own[: max(int(chances.searchsorted(MET / planned)), 1)]
            if (share := logs[unmet].max() - total - max(math.log(chances[0] * planned + 1e-300), 0)) > worst_share:
                worst, worst_share = unmet[logs[unmet].argmax()], share
    if log_missed.max() == -np.inf:
        return None
    Chart.all_open(problem.domain).place(x := np.clip(points.y[:, [worst]], *problem.domain.reach[:, :, None]))
    return Audit(log_missed, x[:, 0], log_rare_variance)


def _log_integral(logs: Array, rounds: Any) -> float:
    """A typical estimate among the later rounds, which have seen the most."""
    top = logs.max()
    if top == -np.inf:
        return np.inf
    sums = np.bincount(rounds, exp(logs - top))
    return top + math.log(max(float(np.median(sums[-3:])), 1e-300))
