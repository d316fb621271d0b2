"""How much arithmetic the emulator may spend on each true call.

All times are modelled, in seconds on one core of today. A measured one would change the bits of the result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..allocation import floor_power

OWN_SHARE, MOST_SECONDS = 0.4, 0.006  # The work for one call stays under this share of its cost, and under this time.
MOST_DIMENSIONS = 128  # With more, thousands of values cannot fit the network, and the proposal's matrices are slow.
SMALLEST_GROUP, LARGEST_GROUP = 64, 2048  # A group needs a few points from each component of the proposal.
LEAST_POPULATION = 2048  # With fewer points, the fit of the proposal would overlook light clusters.
MOST_STEPS = 4000  # Of one fit, for which all other ranks wait.
# Rounds are multiples of this size. It lies just under a power of two, as do the workers of most jobs, since rank 0
# only schedules. A round of 64 calls would take 63 workers twice as long.
ROUND = 62


@dataclass(frozen=True)
class Effort:
    cost: float  # of one true call
    dimensions: int

    @property
    def per_call(self) -> float:
        return min(OWN_SHARE * self.cost, MOST_SECONDS)

    @property
    def point(self) -> float:
        """The time to draw and emulate one point."""
        return 1e-6 + 7e-8 * self.dimensions

    @property
    def step(self) -> float:
        """The time of one step of the fit."""
        return 7e-4 + 8e-6 * self.dimensions

    @property
    def is_affordable(self) -> bool:
        return self.dimensions <= MOST_DIMENSIONS and self.per_call >= 2 * SMALLEST_GROUP * self.point

    @property
    def population(self) -> int:
        """The points to which the proposal is fitted. Many dimensions need more, if the calls can pay for them."""
        return int(max(min(200 * self.dimensions, 1e6 * self.per_call), LEAST_POPULATION))

    def group(self, variance_ratio: float) -> int:
        """Return the emulated points for each call, given the variance of one over that of the correction.

        As in any two-phase sampling, the best number is the root of this ratio times the ratio of the costs. It is
        doubled here, since the calls are what users count.
        """
        best = 2 * math.sqrt(variance_ratio * self.cost / self.point)
        most = min(self.per_call / 2 / self.point, LARGEST_GROUP)
        return max(floor_power(min(best, most)), SMALLEST_GROUP)

    def steps(self, wanted: int, calls: int) -> int:
        """Return the steps of a fit that follows so many new calls."""
        return max(min(wanted, int(0.75 * self.per_call * calls / self.step), MOST_STEPS), 32)

    def round(self, wanted: float) -> int:
        """Return about this size for a round of training, or more if so few calls would not pay for the next fit."""
        least = (100 * self.step + 24 * self.population * self.point) / self.per_call
        return ROUND * max(round(wanted / ROUND), math.ceil(least / ROUND), 1)
