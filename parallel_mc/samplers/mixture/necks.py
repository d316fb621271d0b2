"""An allowance for the neck of a funnel, beyond the depth to which the fit can follow it.

There the maps miss the integrand, which is narrower still. The weights are all but 0, so no spread shows the mass that
is lost. Mass falls about geometrically down a neck, so that in the last stretch which is seen stands for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.plan import Allowance
from ...points.replicates import Spread
from ...records import Array, Integers

NECK = -0.7  # the logarithm of a funnel's scales, beside that at its middle, below which a point is in its neck
SHALLOW = -2.0  # a neck that ends above this, and in which the fit does not fail, hides nothing
LOST = -2.0  # the logarithm of |f| over the fit, below which a point has missed the integrand
LEAST_POINTS = 2  # that must lie deeper than a stretch, for it to count as seen
STRETCH = 1.0  # in the logarithm of the scales


@dataclass(frozen=True)
class Unresolved(Allowance, kind="unresolved_neck"):
    share: float

    def error(self, spread: Spread, magnitude: Array, exponent: Integers) -> Array:
        return self.share * magnitude


def unresolved(narrowing: Array, excess: Array, shares: Array) -> Unresolved | None:
    """From points of the maps: their depth in the funnel, log |f| over the fit, and their shares of the integral."""
    deepest = np.argsort(narrowing)[: np.count_nonzero(narrowing < NECK)]
    if len(deepest) < LEAST_POINTS:
        return None
    surplus = np.cumsum(np.where(excess[deepest] < LOST, 1, -1))
    frontier = max(int(surplus.argmax()), LEAST_POINTS - 1)  # down to which most points are lost, or too few were seen
    depth = narrowing[deepest[frontier]]
    if depth > SHALLOW and surplus.max() < 2 * LEAST_POINTS:
        return None
    return Unresolved(float(shares[narrowing < min(depth + STRETCH, NECK)].sum()))
