"""Rules that keep the particles' weights near a level, by splitting heavy ones and by roulette on light ones.

Every rule leaves each particle its weight on average, whatever the others do. So the sums over the paths' trees stay
unbiased and uncorrelated, even where the level follows the whole population.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import Array, Integers, Record

FLOOR = 0.25  # of the level; a lower one spends steps on particles that add little, a higher one adds variance
CEILING = 2.0
STEERED_FLOOR = 0.5  # an importance function says what matters, so its window is narrow
MOST_COPIES = 32  # at one step; a particle that is still too heavy splits again at the next


@dataclass(frozen=True)
class Window(Record):
    """Particles under `floor` times the level play roulette, and those over `ceiling` times it split.

    Where both are 1, the rule is plain branching: every weight keeps the size of the level.
    """

    floor: float = FLOOR
    ceiling: float = CEILING
    steered: bool = False  # sizes are weight times importance

    def apply(self, rng: np.random.Generator, sizes: Array, floor: float) -> tuple[Integers, Array]:
        """For sizes in units of the level: the particle that each new one copies, and the factors on old weights."""
        if self.ceiling == 1:
            copies = (sizes + rng.random(len(sizes))).astype(np.int64)
            return np.arange(len(sizes)).repeat(copies), 1 / np.maximum(sizes, 1e-300)
        copies, factors = np.ones(len(sizes), np.int64), np.ones(len(sizes))
        light = (sizes < floor).nonzero()[0]
        if len(light):
            chances = sizes.take(light) / (2 * floor)
            copies[light] = rng.random(len(light)) < chances
            factors[light] = 1 / np.maximum(chances, 1e-300)
        heavy = (sizes > self.ceiling).nonzero()[0]
        if not len(heavy):
            return copies.nonzero()[0], factors
        copies[heavy] = counts = np.minimum(np.rint(sizes.take(heavy)), MOST_COPIES)
        factors[heavy] = 1 / counts
        return np.arange(len(sizes)).repeat(copies), factors
