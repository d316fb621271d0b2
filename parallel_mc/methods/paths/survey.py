"""Finds how light a particle may get before roulette, from the weights at which the first paths scored.

A fixed floor would ruin a walk whose weights all become small before anything is scored.
"""

from __future__ import annotations

import numpy as np

from ...engine.tally import watched
from ...records import Array
from .walker import Particles
from .windows import FLOOR

OCTAVES = 256  # Weights under 1 are binned by factors of 2. Still lighter ones fall in the last bin.
EXPOSED_SHARE = 0.1  # This share of a component's score may come from particles under the floor.
BATCH = 2**12  # So many particles are binned together, since the last steps of long paths hold few.


class Survey:
    """Observes a walker, and bins the scores by the weight of the particle that made them."""

    def __init__(self, components: int) -> None:
        self._columns = watched(components)
        self._scored = np.zeros((len(self._columns), OCTAVES))
        self._waiting: list[tuple[Array, Array]] = []
        self._rows = 0

    def __call__(self, particles: Particles, scores: Array) -> None:
        if np.count_nonzero(scores):
            self._waiting.append((particles.weights.copy(), scores.take(self._columns, axis=1)))
            self._rows += len(scores)
            if self._rows >= BATCH:
                self.scored()

    def scored(self) -> Array:
        """Return the (watched components, OCTAVES) sums of |weight * score|, by the octave of the weight."""
        if self._waiting:
            weights, scores = map(np.concatenate, zip(*self._waiting, strict=True))
            self._waiting, self._rows = [], 0
            octaves = np.clip(-np.frexp(weights)[1], 0, OCTAVES - 1)
            for row, column in zip(self._scored, scores.T, strict=True):
                row += np.bincount(octaves, np.abs(weights * column), OCTAVES)
        return self._scored


def floor_for(scored: Array) -> float:
    """Return the floor that spares nearly all of these scores, or 0 if there are none to judge by."""
    seen = scored[scored.any(axis=1)]
    if not len(seen):
        return 0.0
    above = seen.cumsum(axis=1)
    octave = int((above >= (1 - EXPOSED_SHARE) * above[:, -1:]).argmax(axis=1).max())
    return 0.0 if octave == OCTAVES - 1 else min(0.5 ** (octave + 1), FLOOR)
