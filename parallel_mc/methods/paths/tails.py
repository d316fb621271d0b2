"""Signs of a heavy tail in a walk: weights that grow where nothing splits them, and rare steps with large factors.

Weights are products of factors, so they often lie on a lattice, and a tail index from the few largest samples is then
erratic. The numbers of paths whose weight reaches each size show the index over a far wider range.
"""

from __future__ import annotations

import math

import numpy as np

from ...records import Array, Integers
from .walker import Particles

BINS = 256  # The histogram of the paths' largest weights has so many bins, from a weight of 1 upwards.
PER_OCTAVE = 4  # So many of those bins span a factor of 2.
FEWEST, MOST = 8, 8192  # A size is fitted if so many paths reach it. Fewer are noise, and more are not yet the tail.
TAIL_SHARE = 0.125  # The tail holds at most this share of the paths.
RARE_STEPS = 1e-3  # If a smaller share of the steps matters, a path hardly ever makes two that do.


class PeakWeights:
    """Observes a walker that never splits, and keeps the largest weight of each path."""

    def __init__(self, paths: int) -> None:
        self._peaks = np.ones(paths)

    def __call__(self, particles: Particles, scores: Array) -> None:
        sizes = np.abs(particles.weights)
        if sizes[sizes.argmax()] > 1:
            np.maximum.at(self._peaks, particles.roots, sizes)

    def histogram(self) -> Integers:
        """Count the paths whose weight passed 1, in logarithmic bins of their largest weight."""
        bins = np.minimum(PER_OCTAVE * np.log2(self._peaks[self._peaks > 1]), BINS - 1)
        return np.bincount(bins.astype(np.int64), minlength=BINS)


def paths_beyond(histogram: Integers, weight: float) -> int:
    """Return the number of paths that reached this weight."""
    return int(histogram[int(PER_OCTAVE * math.log2(weight)) :].sum())


def weight_index(histogram: Integers, paths: int) -> float:
    """Return the power with which large weights die out. It is infinite if they show no tail, or many reach a bound."""
    beyond = histogram[::-1].cumsum()[::-1]
    if not beyond[0] or histogram[histogram.nonzero()[0][-1]] > 8 * FEWEST:
        return math.inf
    fitted = ((beyond >= FEWEST) & (beyond <= min(MOST, TAIL_SHARE * paths))).nonzero()[0]
    if len(fitted) < 2 * PER_OCTAVE or beyond[fitted[0]] < 2 * beyond[fitted[-1]]:
        return math.inf
    return -PER_OCTAVE * float(np.polyfit(fitted, np.log2(beyond[fitted]), 1)[0])


def factor_sums(factors: Array) -> Array:
    """Return the (3, points) sums of 1, q and q^2, given the (points, paths) absolute factors q of a first step."""
    with np.errstate(over="ignore"):
        return np.array([np.full(len(factors), factors.shape[1]), factors.sum(axis=1), (factors**2).sum(axis=1)])


def rare_share(sums: Array, relative_errors: Array) -> float | None:
    """Return the effective share of steps that matter, if it is so small that the answer may lack a visible part.

    Paths with two such steps add about the square of the mean factor, relative to the answer. No error bar shows that
    part until such paths have been drawn.
    """
    count, total, squares = sums
    with np.errstate(all="ignore"):
        shares = total**2 / (count * squares)
        rare = (shares < RARE_STEPS) & ((total / count) ** 2 > relative_errors.min(initial=np.inf))
    return float(shares[rare].min()) if rare.any() else None
