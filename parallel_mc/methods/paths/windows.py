"""Weight windows: heavy particles split and light ones play Russian roulette, so that weights stay near a level.

Every rule leaves each particle its weight on average, whatever the others do. So the sums over the paths' trees stay
unbiased and uncorrelated, even where the level follows the whole population.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import Array, Integers, Record

# The ends of a window are multiples of its level.
FLOOR = 0.25  # A lower floor spends steps on particles that add little, and a higher one adds variance.
CEILING = 2.0
STEERED_FLOOR = 0.5  # An importance tells which particles matter, so its window can be narrower.
STEERED_START = 0.55  # Paths start below the level: the first flight varies most, so it pays to start more of them.
TINY = 1e-290  # A weight of this size has all but underflowed.
MOST_COPIES = 32  # A particle that is still too heavy after so many copies splits again at the next step.


@dataclass(frozen=True)
class Window(Record, kind="window"):
    """Particles under `floor` times the level play roulette, and those over `ceiling` times it split.

    Where both are 1, the rule is plain branching. A floor of 0 means that the floor has yet to be found.
    """

    floor: float = FLOOR
    ceiling: float = CEILING
    steered: bool = False  # If True, a particle's size is its weight times its importance, and not its weight alone.
    importance: Array | None = None  # A learned importance for each cell, as a `Guide` takes it.

    def apply(self, rng: np.random.Generator, weights: Array, sizes: Array, floor: float) -> Integers:
        """Change the weights in place, and return the row that each new particle comes from.

        `sizes` and `floor` are in units of the level.
        """
        if self.ceiling == 1:
            weights /= np.maximum(sizes, TINY)
            return np.arange(len(sizes)).repeat((sizes + rng.random(len(sizes))).astype(np.int64))
        stays = sizes >= floor
        if len(light := (~stays).nonzero()[0]):
            chances = sizes.take(light) * (0.5 / floor)  # A survivor gets twice the size of the floor.
            won = (rng.random(len(light)) < chances).nonzero()[0]
            light = light.take(won)
            stays[light] = True
            weights[light] = weights.take(light) / chances.take(won)
        if not len(heavy := (sizes > self.ceiling).nonzero()[0]):
            return stays.nonzero()[0]
        copies = np.minimum(np.rint(sizes.take(heavy)), MOST_COPIES)
        weights[heavy] = weights.take(heavy) / copies
        return np.concatenate([stays.nonzero()[0], heavy.repeat(copies.astype(np.int64) - 1)])
