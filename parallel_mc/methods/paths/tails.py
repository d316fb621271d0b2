"""The tail of the weights that paths reach when nothing splits them, and factors too large for splitting to tame.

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
RARE_STEPS = 1e-3  # the effective share of steps under which a path hardly ever makes two that matter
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


def factor_sums(factors: Array) -> Array:
    """(3, points) sums of 1, q and q^2 over (points, paths) sizes of factors."""
    with np.errstate(over="ignore"):
        return np.array([np.full(len(factors), factors.shape[1]), factors.sum(axis=1), (factors**2).sum(axis=1)])


def rare_share(sums: Array, relative_errors: Array) -> float | None:
    """The effective share of steps that matter, where it is tiny and the terms of two such steps would show.

    Those are about the square of the mean factor, in units of the answer. No error bar sees them until they are drawn.
    """
    count, total, squares = sums
    with np.errstate(all="ignore"):
        shares = total**2 / (count * squares)
        rare = (shares < RARE_STEPS) & ((total / count) ** 2 > relative_errors.min(initial=np.inf))
    return float(shares[rare].min()) if rare.any() else None
