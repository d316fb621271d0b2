"""Estimates, from the points of all training rounds, how much of the integral a run with a given sampler would miss.

This is a heuristic. A run that never visits a region shows no sign of it in its variance, but an earlier round with
another density may have seen that region. Importance sampling with those earlier points gives both the region's mass
and the chance that the sampler visits it, at no cost in evaluations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..engine.estimate import Estimate
from ..engine.tally import watched
from ..problems.chart import Chart
from ..problems.integral import Integral
from ..records import Array, Integers, Record
from ..scale import LN2
from .pool import Pool
from .sampler import Sampler
from .weights import exp, log_sum

RUN_SIZES = 2.0 ** np.arange(4, 48)  # An audit is tabulated for runs of these numbers of samples.
MISSED_BELOW = 2.0  # A region is missed if a run expects fewer points there. A higher limit rejects more samplers.
RARE_BELOW = 200.0  # Where a run expects fewer points than this, Sobol points are taken to be no better than random.
# Only points whose weight is this many times the integral are audited. A lower limit would report ordinary regions,
# which are missed only because they are small.
ORDINARY_WEIGHT = 16.0
SERIOUS = 3.0  # A missed part of this many standard errors fails the audit. Fewer would give more false alarms.


@dataclass(frozen=True)
class Audit(Record, kind="audit"):
    """What a sampler would miss. The watched components are the few of an integrand's that training follows."""

    log_missed: Array  # (RUN_SIZES, watched) This is the log of the integral of |f| that a run of each size misses.
    point: Array  # (d,) This is the heaviest point that the planned run would miss, in the user's coordinates.
    log_rare_variance: Array  # (watched,) This is the log variance that rarely visited regions add to that run.

    def missed(self, samples: float, exponent: Integers) -> Array:
        """Return the (watched,) mass that a run of so many samples would miss, in units of 2 ** exponent."""
        row = min(int(RUN_SIZES.searchsorted(samples)), len(RUN_SIZES) - 1)
        return exp(np.minimum(self.log_missed[row] - LN2 * exponent[watched(len(exponent))], 200))

    def variance(self, samples: float, exponent: Integers) -> Array:
        """Return the (watched,) squared error from missed and rare regions, which a short trial cannot show."""
        rare = exp(np.minimum(self.log_rare_variance - 2 * LN2 * exponent[watched(len(exponent))], 400))
        return self.missed(samples, exponent) ** 2 + rare

    def fails(self, estimate: Estimate, samples: int) -> bool:
        """Return whether a run of so many samples like those of the estimate would miss several times its error."""
        error = estimate.error[watched(len(estimate.exponent))] * math.sqrt(estimate.samples / samples)
        return bool((self.missed(samples, estimate.exponent) > SERIOUS * error).any())


def audit(problem: Integral, sampler: Sampler, pool: Pool, planned: int) -> Audit | None:
    """Return the audit for a run of `planned` samples, or None if the sampler misses nothing.

    Let q be the sampler's density, and g that of a training round of n points. Over the round's points in a region, the
    sum of q / (n g) estimates the chance that the sampler draws a point there, and the sum of |f| / (n g) the mass
    there. The regions are those where |f| / q is largest. Each round gives its own estimate of the missed mass. Most
    rounds cannot see most regions, so the largest estimate is taken.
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
        # The heavy points are grouped by round, and each group is sorted by falling |f| / q.
        heavy = heavy[np.lexsort((log_chances[heavy] - logs[heavy], rounds[heavy]))]
        groups = np.split(heavy, np.flatnonzero(np.diff(rounds[heavy])) + 1)
        for group in groups:
            chances = np.cumsum(exp(log_chances[group]))
            log_masses = np.append(-np.inf, np.logaddexp.accumulate(logs[group]))
            missed_by_size = log_masses[chances.searchsorted(MISSED_BELOW / RUN_SIZES)]
            log_missed[:, component] = np.maximum(log_missed[:, component], missed_by_size)

            # The rare points add the integral of f^2 / q over the run's size, which is averaged over the groups.
            missed_count = int(chances.searchsorted(MISSED_BELOW / planned))
            rare = group[missed_count : chances.searchsorted(RARE_BELOW / planned)]
            log_variance = log_sum(2 * logs[rare] - log_chances[rare]) - math.log(planned * len(groups))
            log_rare_variance[component] = np.logaddexp(log_rare_variance[component], log_variance)

            # The point to report has the largest share of the integral, divided by its expected visits if above 1.
            missed = group[: max(missed_count, 1)]
            log_visits = max(math.log(chances[0] * planned + 1e-300), 0)
            log_share = logs[missed].max() - total - log_visits
            if log_share > worst_share:
                worst, worst_share = missed[logs[missed].argmax()], log_share
    if log_missed.max() == -np.inf:
        return None
    x = np.clip(points.y[:, [worst]], *problem.domain.reach[:, :, None])
    Chart.all_open(problem.domain).place(x)
    return Audit(log_missed, x[:, 0], log_rare_variance)


def _log_integral(logs: Array, rounds: Integers) -> float:
    """Return the log of the median estimate of the last three rounds, or infinity if all points are zero."""
    top = logs.max()
    if top == -np.inf:
        return np.inf
    sums = np.bincount(rounds, exp(logs - top))
    return top + math.log(max(float(np.median(sums[-3:])), 1e-300))
