"""A heuristic bound on the error that the samples of a control variate cannot show.

The difference between an integrand and a good tensor train is at the level of rounding nearly everywhere. Its integral
may therefore lie in places that few samples meet, or none, such as a thin layer at a singular edge or a small bump.
The spread of the samples would then understate the error, so this bound is added to it in quadrature.

A flaw is a place where the train is known to be off. An array of n flaws has the shape (3, n). Its rows hold the height
of the difference there, the place's share of the domain, and the share that is missed however many samples are drawn.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...engine.plan import Allowance
from ...points.replicates import Spread
from ...records import Array, Integers
from ...scale import STEP, shifted

MISSABLE_HITS = 1.5  # All samples may well miss a place in which only this many are expected.
ORDINARY_RANK = 64  # The difference of this rank, counted from the largest, is taken to be an ordinary one.
NEW_FEATURE = 200.0  # A difference that is this many times an ordinary one belongs to a feature that the train lacks.
MOST_UNSEEN = 30.0  # Such a feature is taken to hold at most this many times what the samples met of it.


def missed_integral(flaws: Array, samples: int) -> float:
    """Return the part of the integral over these flaws that so many uniform samples may miss."""
    heights, shares, never_met = flaws
    missed_shares = np.maximum(np.minimum(shares, MISSABLE_HITS / samples), never_met)
    return float(np.linalg.norm(heights * missed_shares))


def has_outlier(largest: Array, samples: int, expected: Array | float, factor: float) -> NDArray[np.bool_]:
    """Return whether the largest difference exceeds both `expected` and `factor` times an ordinary difference.

    largest: the largest differences among so many samples, ascending along the last axis.
    """
    ordinary = largest[..., -min(ORDINARY_RANK, samples // 4 + 1)]
    return (largest[..., -1] > factor * ordinary) & (largest[..., -1] > expected)


@dataclass(frozen=True)
class BiasBound(Allowance, kind="surrogate_allowance"):
    """The bound for a train with k components. All sizes are in units of 2 ** exponent."""

    exponent: Integers  # (k,)
    rounding: Array  # (k,) This is the rounding error of the train's integral.
    hidden: Array  # (k,) A feature of this height is assumed to lie unseen in the volume of one sample.
    flaws: Array  # (3, n)
    foreseen: float  # Training gave reason to expect differences up to this height.

    def error(self, spread: Spread, magnitude: Array, exponent: Integers) -> Array:
        """Return the bound for each component, in the estimate's units of 2 ** exponent."""
        missed = np.hypot(self.hidden / spread.samples, missed_integral(self.flaws, spread.samples))
        is_zero = self.rounding == 0  # Such a component was 0 at every point of the training.
        error = self._in_units(np.where(is_zero, 0, np.hypot(self.rounding, missed)), exponent)

        # The largest sample might as well have come several times, or never. If it lies on the flank of a new feature,
        # then the steeper the largest samples rise, the more of that feature is still unseen.
        largest, fifth = spread.extremes[:, -1], spread.extremes[:, -5]
        steepness = np.divide(largest, fifth, out=np.full(len(fifth), MOST_UNSEEN), where=fifth > 0)
        unseen = np.clip(steepness, MISSABLE_HITS, MOST_UNSEEN)
        multiple = np.where(self.met_new_feature(spread, exponent), unseen, MISSABLE_HITS)
        error[spread.watched] = np.hypot(error[spread.watched], multiple * largest)
        return error

    def met_new_feature(self, spread: Spread, exponent: Integers) -> NDArray[np.bool_]:
        """Return, for each component whose largest samples are kept, whether they show a feature new to the train."""
        expected = self._in_units(np.full(len(exponent), self.foreseen), exponent)[spread.watched]
        differences = spread.extremes * spread.samples  # The extremes are terms of a mean.
        return has_outlier(differences, spread.samples, expected, NEW_FEATURE)

    def _in_units(self, sizes: Array, exponent: Integers) -> Array:
        # Samples that are all 0 have a hugely negative exponent, so the shift is capped to keep the sizes finite.
        return shifted(sizes, np.minimum(self.exponent - exponent, STEP + STEP // 2))
