"""What the spread of the difference between the integrand and its train cannot show of the error.

The difference is at the level of rounding nearly everywhere, so its integral may lie in places that few samples
meet, or none: a thin panel at a singular edge, or a small feature that no fibre passed through.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.plan import Allowance
from ...points.replicates import Spread
from ...records import Array, Integers
from ...scale import shifted

UNMET = 1.5  # samples expected in a place, below which all may miss it
BULK = 64  # the rank, among the largest deviations, of one that is taken as ordinary
OUTLYING = 300.0  # times that one, from which the largest deviation belongs to a feature of its own
FLANK = 30.0  # the most by which such a feature is taken to exceed what the samples met of it


def unmet(flaws: Array, samples: int) -> float:
    """What so many samples may miss of places with these (2, n) heights and masses."""
    heights, masses = flaws
    return float(np.linalg.norm(heights * np.minimum(masses, UNMET / samples)))


@dataclass(frozen=True)
class Unseen(Allowance, kind="surrogate_allowance"):
    """Sizes are in units of 2 ** exponent, for each of k components."""

    exponent: Integers  # (k,)
    rounding: Array  # (k,) of the train's integral
    flaws: Array  # (2, n) heights and masses of places where the train is known to be off

    def error(self, spread: Spread, exponent: Integers) -> Array:
        error = shifted(np.hypot(self.rounding, unmet(self.flaws, spread.samples)), self.exponent - exponent)
        # Samples on the flank of a narrow feature span decades, and more samples would find as many again.
        largest, fifth = spread.extremes[:, -1], spread.extremes[:, -5]
        beyond = np.minimum(np.divide(largest, fifth, out=np.full(len(fifth), FLANK), where=fifth > 0), FLANK)
        error[spread.watched] = np.hypot(error[spread.watched], self.surprised(spread, exponent) * largest * beyond)
        return error

    def surprised(self, spread: Spread, exponent: Integers) -> np.ndarray:
        """For each watched component, whether a few samples met a feature that the training did not know of."""
        known = shifted(np.maximum(self.rounding, self.flaws[0].max()), self.exponent - exponent)[spread.watched]
        ordinary = np.maximum(spread.extremes[:, -min(BULK, spread.samples // 4 + 1)], known / spread.samples / 10)
        return spread.extremes[:, -1] > OUTLYING * ordinary
