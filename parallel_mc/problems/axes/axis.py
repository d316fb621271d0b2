"""What every kind of axis offers, and how points are kept off its limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...records import Array

FARTHEST_SCORE = 37.0  # The normal tail beyond so many deviations is too small for a float.
FARTHEST = 1e100  # Points go this far out on an infinite axis, where a few powers of them still fit in a float.


class Axis(ABC):
    """Turns its rows of the (d, n) points into the user's coordinates, in place. Earlier rows are the user's already.

    Points come as unit coordinates, or as open ones, which `problems.chart` describes.
    """

    rows: slice
    support: Any = (-np.inf, np.inf)
    is_separate = True  # each of its coordinates depends on its own unit coordinate alone

    @property
    def reach(self) -> tuple[float, float]:
        """The open coordinates between which points can be placed."""
        return -FARTHEST_SCORE, FARTHEST_SCORE

    @abstractmethod
    def place(self, x: Array) -> Array | None:
        """Place unit coordinates. Return dx/du, or None for a distribution, whose quantiles carry its density."""

    @abstractmethod
    def place_open(self, x: Array) -> tuple[Array | float, Array] | None:
        """Place open coordinates. Return the sign and the logarithm of dx/du, or None for a distribution."""

    @abstractmethod
    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        """Fill its rows of u, which leave (0, 1) for points outside. Return |dx/du|, and the integrand's factor."""

    @abstractmethod
    def unresolved(self, x: Array, is_open: bool) -> Any:
        """Return the chances, at both ends, of the part that floats cannot tell from the end itself."""

    @abstractmethod
    def describe(self) -> Any:
        """Return what a resumed run knows the axis by, as JSON."""


def spread(t: Array, gap: Array | None = None) -> tuple[Array, Array]:
    """Return t / (1 - t^2), which carries (-1, 1) to the real line, and its derivative. `gap` is a better 1 - t^2."""
    gap = np.maximum((1 - t) * (1 + t), 2.0**-53) if gap is None else gap
    return t / gap, (1 + t * t) / (gap * gap)


def gather(offset: Array) -> Array:
    """Undo `spread`."""
    offset = np.clip(offset, -FARTHEST, FARTHEST)
    return 2 * offset / (1 + np.sqrt(1 + 4 * offset * offset))


def off_the_faces(u: Array) -> Array:
    """Return the unit coordinates, moved strictly inside (0, 1)."""
    return np.clip(u, 1e-300, 1 - 2e-16)


def inside(x: Array, a: Any, b: Any) -> Array:
    """Return x, moved off the limits a and b where rounding put it on one."""
    return np.clip(x, np.nextafter(np.minimum(a, b), np.inf), np.nextafter(np.maximum(a, b), -np.inf))


def pulled_in(x: Array, a: Any, b: Any, steps: float, slack: Any = 0.0) -> Array:
    """Return x, moved so many floats inside where it lies on the limit a or b, or at most `slack` beyond."""
    low, high = np.minimum(a, b), np.maximum(a, b)
    size = np.maximum(*(np.where(np.isfinite(end), np.abs(end), 0) for end in (low, high)))
    step = np.spacing(np.where(size > 0, size, 1))
    with np.errstate(invalid="ignore"):
        depth = np.minimum(steps * step, (high - low) / 2)
        x = np.where((x <= low) & (x >= low - slack), low + depth, x)
        return np.where((x >= high - 2 * step) & (x <= high + slack), high - depth, x)
