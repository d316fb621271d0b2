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
from ...scale import STEP, shifted

UNMET = 1.5  # samples expected in a place, below which all may miss it
BULK = 64  # the rank, among the largest deviations, of one that is taken as ordinary
OUTLYING = 200.0  # times that one, from which the largest deviation belongs to a feature of its own
FLANK = 30.0  # the most by which such a feature is taken to exceed what the samples met of it


def unmet(flaws: Array, samples: int) -> float:
    """What so many samples may miss of n places with (3, n) heights, masses, and masses that any number would miss."""
    heights, masses, never_met = flaws
    return float(np.linalg.norm(heights * np.maximum(np.minimum(masses, UNMET / samples), never_met)))


def stands_out(largest: Array, samples: int, foreseen: Array | float, by: float) -> np.ndarray:
    """Whether the last of the (..., n) ascending largest differences exceeds both the others and the known by far."""
    ordinary = largest[..., -min(BULK, samples // 4 + 1)]
    return (largest[..., -1] > by * ordinary) & (largest[..., -1] > foreseen)


@dataclass(frozen=True)
class Unseen(Allowance, kind="surrogate_allowance"):
    """Sizes are in units of 2 ** exponent, for each of k components."""

    exponent: Integers  # (k,)
    rounding: Array  # (k,) of the train's integral
    hidden: Array  # (k,) the height that is assumed of a feature which one sample would have met, had there been more
    flaws: Array  # (3, n) places where the train is known to be off, as `unmet` takes them
    foreseen: float  # the height up to which a difference is no surprise

    def error(self, spread: Spread, magnitude: Array, exponent: Integers) -> Array:
        unseen = np.hypot(self.hidden / spread.samples, unmet(self.flaws, spread.samples))
        known = np.where(self.rounding > 0, np.hypot(self.rounding, unseen), 0)  # the train is 0 where f always was
        error = self._in_units(known, exponent)
        # Samples on the flank of a narrow feature span decades, and more samples would find as many again.
        largest, fifth = spread.extremes[:, -1], spread.extremes[:, -5]
        beyond = np.clip(np.divide(largest, fifth, out=np.full(len(fifth), FLANK), where=fifth > 0), UNMET, FLANK)
        error[spread.watched] = np.hypot(
            error[spread.watched], largest * np.where(self.surprised(spread, exponent), beyond, UNMET)
        )
        return error

    def surprised(self, spread: Spread, exponent: Integers) -> np.ndarray:
        """For each watched component, whether a few samples met a feature that the training did not know of."""
        known = self._in_units(np.full(len(exponent), self.foreseen), exponent)[spread.watched]
        return stands_out(spread.extremes * spread.samples, spread.samples, known, OUTLYING)

    def _in_units(self, sizes: Array, exponent: Integers) -> Array:
        """Terms that are all 0 have no true exponent, so the shift is bounded."""
        return shifted(sizes, np.minimum(self.exponent - exponent, STEP + STEP // 2))
