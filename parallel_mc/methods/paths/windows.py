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
STEERED_START = 0.55  # of the level; one path's first flight varies most, so it pays to start more and keep fewer
TINY = 1e-290  # a weight that has all but underflowed
MOST_COPIES = 32  # at one step; a particle that is still too heavy splits again at the next


@dataclass(frozen=True)
class Window(Record, kind="window"):
    """Particles under `floor` times the level play roulette, and those over `ceiling` times it split.

    Where both are 1, the rule is plain branching: every weight keeps the size of the level.
    """

    floor: float = FLOOR
    ceiling: float = CEILING
    steered: bool = False  # sizes are weight times importance

    def apply(self, rng: np.random.Generator, weights: Array, sizes: Array, floor: float) -> Integers:
        """For sizes in units of the level: changes the weights in place, and returns the row of each new particle."""
        if self.ceiling == 1:
            weights /= np.maximum(sizes, TINY)
            return np.arange(len(sizes)).repeat((sizes + rng.random(len(sizes))).astype(np.int64))
        stays = sizes >= floor
        if len(light := (~stays).nonzero()[0]):
            chances = sizes.take(light) * (0.5 / floor)
            won = (rng.random(len(light)) < chances).nonzero()[0]
            light = light.take(won)
            stays[light] = True
            weights[light] = weights.take(light) / chances.take(won)
        if not len(heavy := (sizes > self.ceiling).nonzero()[0]):
            return stays.nonzero()[0]
        copies = np.minimum(np.rint(sizes.take(heavy)), MOST_COPIES)
        weights[heavy] = weights.take(heavy) / copies
        return np.concatenate([stays.nonzero()[0], heavy.repeat(copies.astype(np.int64) - 1)])
