"""The quantiles of one tail of a law, mended where scipy's are inexact.

Some laws find their upper quantiles from 1 - chance, which has no digits left far out, and the search for others gives
up. Their distribution functions are often exact all the same, and are then inverted by bisection.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...records import Array
from .axis import FARTHEST

DEEP = 1e-5  # Only the quantiles of smaller chances are checked, since that takes another call of scipy.
TRIED_CHANCES = np.logspace(-6, -17, 12, dtype=np.float64)  # A law that is right at all of these is trusted everywhere.
TOLERANCE = 1e-9  # The chance beyond a right quantile is off by less than this share.
MAGNITUDE = np.int64(2**63 - 1)  # These are all bits of a float but its sign.


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide scipy's complaints about far tails. The caller judges the values themselves."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class Tail:
    """Called with chances, it returns the points beyond which the law has those chances."""

    quantile: Callable[[Array], Any]
    chance_beyond: Callable[[Array], Any]
    density: Callable[[Array], Any] | None  # A discrete law has none, and is left as it is.
    middle: float
    end: float

    def __call__(self, chances: Array) -> Array:
        if not chances.size:
            return chances
        with quietly():
            x = np.array(self.quantile(chances), float)
            deep = chances < DEEP
            if deep.any() and self._needs_mending:
                deep[deep] = self._is_off(x[deep], chances[deep])
                if deep.any():
                    x[deep] = self._bisected(chances[deep])
        return x

    @cached_property
    def _needs_mending(self) -> bool:
        try:
            is_off = self.density is not None and self._is_off(self.quantile(TRIED_CHANCES), TRIED_CHANCES).any()
            return bool(is_off and self._has_exact_chances())
        except (RuntimeError, ValueError, ArithmeticError):
            return False

    def _is_off(self, x: Array, chances: Array) -> np.ndarray:
        """Near a limit, floats are too coarse for any point to have just the right chance. The nearest will do."""
        outward = np.copysign(4 * np.spacing(np.abs(x)), self.end - self.middle)
        most, least = self.chance_beyond(x - outward), self.chance_beyond(x + outward)
        return ~((least <= chances * (1 + TOLERANCE)) & (most >= chances * (1 - TOLERANCE)))

    def _has_exact_chances(self) -> bool:
        """Compare the distribution function with the density, by Simpson's rule on a short stretch far out."""
        assert self.density is not None
        inner, outer = self._bisected(np.array([1.02e-12, 1e-12]))
        # Bisection ends on the steps of a coarse function, where even that is right, so look between its results.
        ends = inner + (outer - inner) * np.array([0.3, 0.7])
        heights = self.density(np.array([ends[0], ends.mean(), ends[1]]))
        by_density = np.ptp(ends) * (heights @ [1, 4, 1]) / 6
        return bool(abs(np.ptp(self.chance_beyond(ends)) - by_density) < 1e-6 * by_density)

    def _bisected(self, chances: Array) -> Array:
        """Halving the count of floats between the bounds takes 64 steps, whatever the law's scale."""
        bounds = np.array([self.middle, np.clip(self.end, -2 * FARTHEST, 2 * FARTHEST)])
        inner, outer = (np.full(len(chances), rank) for rank in _in_order(bounds.view(np.int64)))
        for _ in range(64):
            middle = (inner >> 1) + (outer >> 1) + (inner & outer & 1)
            is_inner = self.chance_beyond(_in_order(middle).view(float)) > chances
            inner, outer = np.where(is_inner, middle, inner), np.where(is_inner, outer, middle)
        return _in_order(outer).view(float)


def _in_order(bits: np.ndarray) -> np.ndarray:
    """Turn the bits of floats into integers that have the same order as the floats, or turn those back."""
    return np.where(bits < 0, bits ^ MAGNITUDE, bits)
