"""The tail of the weights that paths reach when nothing splits them.

Weights are products of factors, so they often lie on a lattice, where an index from the few largest scores is erratic.
The counts of paths that reach each size show it over a far wider range.
"""

from __future__ import annotations

import math

import numpy as np

from ...records import Array, Integers
from .walker import Particles

BINS = 256
PER_OCTAVE = 4
FEWEST, MOST = 8, 8192  # paths beyond a size, for it to be in the fit: fewer are noise, more are not yet the tail
BODY = 0.125  # the tail holds at most this share of the paths


class Peaks:
    """Observes a walker that never splits, for the largest weight of each path."""

    def __init__(self, paths: int) -> None:
        self._peaks = np.ones(paths)

    def __call__(self, particles: Particles, scores: Array) -> None:
        sizes = np.abs(particles.weights)
        if sizes[sizes.argmax()] > 1:
            np.maximum.at(self._peaks, particles.roots, sizes)

    def histogram(self) -> Integers:
        """Paths whose weight passed 1, by PER_OCTAVE times its largest binary logarithm."""
        bins = np.minimum(PER_OCTAVE * np.log2(self._peaks[self._peaks > 1]), BINS - 1)
        return np.bincount(bins.astype(np.int64), minlength=BINS)


def weight_index(histogram: Integers, paths: int) -> float:
    """The power with which large weights die out; infinite if they show no tail, or a bound that many reach."""
    beyond = histogram[::-1].cumsum()[::-1]
    if not beyond[0] or histogram[histogram.nonzero()[0][-1]] > 8 * FEWEST:
        return math.inf
    fitted = ((beyond >= FEWEST) & (beyond <= min(MOST, BODY * paths))).nonzero()[0]
    if len(fitted) < 2 * PER_OCTAVE or beyond[fitted[0]] < 2 * beyond[fitted[-1]]:
        return math.inf
    return -PER_OCTAVE * float(np.polyfit(fitted, np.log2(beyond[fitted]), 1)[0])
