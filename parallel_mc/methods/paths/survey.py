"""Finds how light a particle may get before roulette, from the weights at which the first paths scored.

A fixed floor would ruin a walk whose weights all become small before anything is scored.
"""

from __future__ import annotations

import numpy as np

from ...engine.tally import watched
from ...records import Array
from .walker import Particles
from .windows import FLOOR

OCTAVES = 256  # of weight under 1; lighter ones count as the last
EXPOSED_SHARE = 0.1  # of any component's scores may lie under the floor


class Survey:
    """Observes a walker. `scored` is (watched components, OCTAVES): |weight * score| by the octave of the weight."""

    def __init__(self, components: int) -> None:
        self._columns = watched(components)
        self.scored = np.zeros((len(self._columns), OCTAVES))

    def __call__(self, particles: Particles, scores: Array) -> None:
        octaves = np.minimum(np.maximum(-np.frexp(particles.weights)[1], 0), OCTAVES - 1)
        np.add.at(self.scored.T, octaves, np.abs(particles.weights[:, None] * scores[:, self._columns]))


def floor_for(scored: Array) -> float:
    """The floor that spares nearly all of these scores; 0 if there are none to judge by."""
    seen = scored[scored.any(axis=1)]
    if not len(seen):
        return 0.0
    above = seen.cumsum(axis=1)
    octave = int((above >= (1 - EXPOSED_SHARE) * above[:, -1:]).argmax(axis=1).max())
    return 0.0 if octave == OCTAVES - 1 else min(0.5 ** (octave + 1), FLOOR)
