"""A sample, weighted for the fit of a mixture.

The fit is exact for an integrand of its own shape whatever volume each point is given. So the volumes are chosen to
steady it: less for a few points that would outweigh all others, and more for the tails, the necks and the light modes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...problems.integral import Integral
from ...records import Array
from ..sample import Sample
from ..weights import effective_size, exp, log_sum
from .sampler import MapsMixture

EXACT_SHARE = 0.02  # of the integral of q that a poor sample takes exactly, lest mass flee to where no points are
# The heaviest points stand for less volume, until so many are effective or 4 times as many as were, or this share.
FEW_EFFECTIVE, LEAST_EFFECTIVE = 384, 1 / 16
MOST_EMPHASIS = 4.0  # on a point that is drawn more often than the mixture would
NECK_EMPHASIS = 3.0  # the logarithm of the most for a point in a funnel's neck, where the mass is small but hard to fit
LOG_SHARE = 0.2  # the weight of the misfit of the logarithms, beside the divergence
STRAY = -8.0  # the logarithm of the mixture over the density that drew a point, below which that is not its own


@dataclass(frozen=True)
class Target:
    """Points in a chart. The integral of h is the sum of h exp(log_volume), and that of |f| is 1."""

    v: Array  # (d, n)
    log_volume: Array
    logs: Array  # of |f| times the volume
    log_base: Array  # of the base density times the volume
    pulls: Array  # the weight of each point in the misfit of the logarithms
    log_mass: float  # of the true integral of |f|
    log_unit: float  # of the integral of |f| that counts as 1
    exact_share: float  # of the integral of q

    @staticmethod
    def of(problem: Integral, sample: Sample, mixture: MapsMixture) -> Target:
        """For a fit that starts from this mixture."""
        count, chart = len(sample), mixture.chart(problem)
        sample = sample if (sample.log_volume > -np.inf).all() else sample.pick(sample.log_volume > -np.inf)
        v, logs = sample.coordinates(chart), sample.log_weights
        log_shares = mixture.log_density(problem, sample) + sample.log_volume
        emphasis = np.clip(-log_shares / 2, 0, math.log(MOST_EMPHASIS))
        if mixture.funnel:
            in_mode = mixture.around_funnel().log_density(problem, sample) + sample.log_volume > STRAY
            emphasis += np.clip(-mixture.funnel.narrowing(v), 0, NECK_EMPHASIS) * in_mode
        log_factors = emphasis + np.minimum(_cap(logs + emphasis) - logs - emphasis, 0)
        log_total = float(log_sum(logs + log_factors))
        log_volume = sample.log_volume + log_factors - math.log(count)
        return Target(
            v=v,
            log_volume=log_volume - chart.log_base(v),
            logs=logs + log_factors - log_total,
            log_base=log_volume,
            pulls=np.where((logs > -np.inf) & (log_shares > STRAY), LOG_SHARE / count, 0.0),
            log_mass=float(log_sum(logs)) - log_total,
            log_unit=log_total - math.log(count),
            exact_share=EXACT_SHARE * max(1 - sample.efficiency, 0.01) ** 2,
        )

    @cached_property
    def masses(self) -> Array:
        return exp(self.logs)

    @cached_property
    def offset(self) -> float:
        """The loss of a perfect fit."""
        return float(1 - self.masses @ np.maximum(self.logs, -700))


def _cap(logs: Array) -> float:
    """The logarithm at which weights must be cut off for enough of them to be effective."""
    ranked = np.sort(logs[logs > -np.inf])[::-1]
    wanted = max(4 * effective_size(exp(ranked - ranked[0])), FEW_EFFECTIVE)
    wanted = min(wanted, LEAST_EFFECTIVE * len(logs), len(ranked) / 2)
    caps = (ranked[rank - 1] for rank in 2 ** np.arange(len(ranked).bit_length()))
    return next((cap for cap in caps if effective_size(exp(np.minimum(ranked - cap, 0))) >= wanted), ranked[-1])
