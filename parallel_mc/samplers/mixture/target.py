"""Prepares a sample for the fit of a mixture, by choosing the volume that each point stands for.

Importance sampling gives each point the volume 1 / (n density). But if |f| has a shape that the mixture can take, the
fit finds it whatever the volumes are. So they are changed to steady the fit. The few points that would outweigh all
others get less, as in truncated importance sampling (Ionides 2008). As a heuristic, points in the tails and in
light modes get more: they have little mass, but a poor fit there gives large weights later.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...problems.integral import Integral
from ...records import Array
from ..training_points import TrainingPoints
from ..weights import effective_size, exp, log_sum
from .sampler import MapsMixture

# A sum over points cannot see mass that the fit moves to where there are none. So a share of the mixture's integral is
# taken exactly, which is this large for a poor sample.
EXACT_SHARE = 0.02
FEW_EFFECTIVE = 384  # Weights are truncated until this many points are effective, or 4 times as many as before.
MOST_EFFECTIVE = 1 / 16  # But truncation, which biases the fit, never aims at more than this share of the points.
MOST_EMPHASIS = 4.0  # A point in the mixture's tails stands for at most this many times its volume.
REGRESSION_WEIGHT = 0.2  # The regression on log |f| counts this much in the loss, beside the divergence.
STRAY = -8.0  # The regression leaves out a point if log(mixture / the density that drew it) is below this.


@dataclass(frozen=True)
class Target:
    """The points that a mixture is fitted to. The integral of any h is taken as the sum of h(v) exp(log_volume)."""

    v: Array  # (d, n) These are in the coordinates that the mixture's maps draw.
    log_volume: Array
    logs: Array  # This is the logarithm of |f| times the volume, in a unit that makes these add up to 1.
    log_base: Array  # This is the logarithm of the volume in the unit cube.
    regression_weights: Array  # These weigh each point in the regression on log |f|.
    log_mass: float  # This is the logarithm of the integral of |f| by the true volumes, in the same unit.
    log_unit: float  # This is the logarithm of that unit.
    exact_share: float  # See EXACT_SHARE.

    @staticmethod
    def of(problem: Integral, sample: TrainingPoints, mixture: MapsMixture) -> Target:
        """Return the target for a fit that starts from this mixture."""
        count, chart = len(sample), mixture.chart(problem)
        if not (counts := sample.log_volume > -np.inf).all():
            sample = sample.pick(counts)
        v, logs = sample.coordinates(chart), sample.log_weights

        # The sample was drawn more widely than the mixture, so the ratio of their densities is small in its tails.
        log_ratios = mixture.log_density(problem, sample) + sample.log_volume
        emphasis = np.clip(-log_ratios / 2, 0, math.log(MOST_EMPHASIS))
        log_factors = np.minimum(emphasis, _truncation(logs + emphasis) - logs)

        log_total = float(log_sum(logs + log_factors))
        log_volume = sample.log_volume + log_factors - math.log(count)
        is_regressed = (logs > -np.inf) & (log_ratios > STRAY)
        return Target(
            v=v,
            log_volume=log_volume - chart.log_base(v),
            logs=logs + log_factors - log_total,
            log_base=log_volume,
            regression_weights=np.where(is_regressed, REGRESSION_WEIGHT / count, 0.0),
            log_mass=float(log_sum(logs)) - log_total,
            log_unit=log_total - math.log(count),
            exact_share=EXACT_SHARE * max(1 - sample.efficiency, 0.01) ** 2,
        )

    @cached_property
    def masses(self) -> Array:
        """For each point, |f| times its volume."""
        return exp(self.logs)

    @cached_property
    def least_divergence(self) -> float:
        """The sum of q - |f| log q over the points, for a perfect fit q = |f|."""
        return float(1 - self.masses @ np.maximum(self.logs, -700))


def _truncation(logs: Array) -> float:
    """Return the logarithm at which weights must be cut off for enough of them to be effective."""
    ranked = np.sort(logs[logs > -np.inf])[::-1]
    wanted = max(4 * effective_size(exp(ranked - ranked[0])), FEW_EFFECTIVE)
    wanted = min(wanted, MOST_EFFECTIVE * len(logs), len(ranked) / 2)
    for cap in ranked[2 ** np.arange(len(ranked).bit_length()) - 1]:
        if effective_size(exp(np.minimum(ranked - cap, 0))) >= wanted:
            return float(cap)
    return float(ranked[-1])
