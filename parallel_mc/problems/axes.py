"""The axes that are not plain finite intervals: infinite, dependent on earlier ones, or distributions.

Each turns its rows of the (d, n) points from unit coordinates into the user's, in place, and back.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.normal import to_normal
from ..records import Array
from .base import call_on_points

Limit = float | Callable[[Array], Any]

LANDMARKS = np.array([0.01, 0.2, 0.5, 0.8, 0.99])  # the quantiles by which a distribution is known


def _spread(t: Array) -> tuple[Array, Array]:
    """t / (1 - t^2), which carries (-1, 1) to the real line, and its derivative."""
    gap = np.maximum((1 - t) * (1 + t), 2.0**-53)
    return t / gap, (1 + t * t) / (gap * gap)


def _gather(y: Array) -> Array:
    """The inverse of `_spread`."""
    y = np.clip(y, -1e100, 1e100)
    return 2 * y / (1 + np.sqrt(1 + 4 * y * y))


def off_the_faces(u: Array) -> Array:
    """Unit coordinates, moved strictly inside (0, 1)."""
    return np.clip(u, 1e-300, 1 - 2e-16)


def _inside(x: Array, a: Any, b: Any) -> Array:
    """x moved off the limits a and b, where rounding put it on one."""
    return np.clip(x, np.nextafter(np.minimum(a, b), np.inf), np.nextafter(np.maximum(a, b), -np.inf))


def pulled_in(x: Array, a: Any, b: Any, steps: float, slack: Any = 0.0) -> Array:
    """x moved so many floats inside, where it lies on one of the limits a and b, or at most `slack` beyond."""
    low, high = np.minimum(a, b), np.maximum(a, b)
    size = np.maximum(*(np.where(np.isfinite(end), np.abs(end), 0) for end in (low, high)))
    step = np.spacing(np.where(size > 0, size, 1))
    with np.errstate(invalid="ignore"):
        depth = np.minimum(steps * step, (high - low) / 2)
        x = np.where((x <= low) & (x >= low - slack), low + depth, x)
        return np.where((x >= high - 2 * step) & (x <= high + slack), high - depth, x)


class Unbounded:
    """An axis with an infinite end. Each anchor (a peak, the finite end, or else 0) draws in points around it."""

    def __init__(self, row: int, lower: float, upper: float, peaks: Array) -> None:
        self.rows, self.lower, self.upper = slice(row, row + 1), lower, upper
        anchors = [*peaks, *(end for end in (lower, upper) if math.isfinite(end))]
        self.support = lower, upper
        self.anchors = np.array(sorted(set(anchors)) or [0.0])
        self.borders = np.concatenate([[lower], (self.anchors[1:] + self.anchors[:-1]) / 2, [upper]])
        self.starts = _gather(self.borders[:-1] - self.anchors)
        self.lengths = np.append(0, np.cumsum(_gather(self.borders[1:] - self.anchors) - self.starts))

    def place(self, x: Array) -> Array:
        """Returns the Jacobian."""
        along = x[self.rows.start] * self.lengths[-1]
        piece = np.searchsorted(self.lengths[1:-1], along) if len(self.anchors) > 1 else 0
        offset, slope = _spread(along - self.lengths[piece] + self.starts[piece])
        x[self.rows] = _inside(self.anchors[piece] + offset, self.lower, self.upper)
        return slope * self.lengths[-1]

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        """Fills the rows of u, which leave (0, 1) for points outside; returns the Jacobian, and the weight 1."""
        row = x[self.rows.start]
        piece = np.searchsorted(self.borders[1:-1], row)
        t = _gather(row - self.anchors[piece])
        u[self.rows] = (t - self.starts[piece] + self.lengths[piece]) / self.lengths[-1]
        u[self.rows] = np.where((row > self.lower) & (row < self.upper), off_the_faces(u[self.rows]), -1)
        return _spread(t)[1] * self.lengths[-1], 1.0

    def describe(self) -> Any:
        return [str(self.lower), str(self.upper), self.anchors.tolist()]


@dataclass
class Dependent:
    """An axis with a limit that is a function of the earlier coordinates. Crossed limits give a negative sign."""

    rows: slice
    lower: Limit
    upper: Limit

    def limits(self, x: Array) -> tuple[Array, Array]:
        row = self.rows.start
        lower, upper = (
            call_on_points(f"the {name} limit of axis {row}", end, x[:row])
            if callable(end)
            else np.full(x.shape[1], end)
            for name, end in (("lower", self.lower), ("upper", self.upper))
        )
        return lower, upper

    def limits_where(self, x: Array, alive: Any) -> Array:
        """The limits, or 0 for points that an earlier axis rules out: the user's may be undefined there."""
        limits = np.zeros((2, x.shape[1]))
        if alive.any():
            limits[:, alive] = self.limits(x[:, alive])
        return limits

    def is_shut(self, x: Array) -> np.ndarray:
        """At which of the points the limits meet."""
        return np.equal(*self.limits(x))

    @staticmethod
    def _frame(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Where a limit is infinite, x is the anchor plus the spread of start + length * u."""
        anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
        start, end = (np.where(np.isinf(limit), np.sign(limit), 0) for limit in (lower, upper))
        return anchor, start, end - start

    def place(self, x: Array) -> Array:
        lower, upper = self.limits(x)
        u, endless = x[self.rows.start], np.isinf(lower) | np.isinf(upper)
        with np.errstate(invalid="ignore"):
            row, slope = lower + (upper - lower) * u, upper - lower
        if endless.any():
            anchor, start, length = self._frame(lower, upper)
            offset, far_slope = _spread(start + length * u)
            row, slope = np.where(endless, anchor + offset, row), np.where(endless, far_slope * length, slope)
        x[self.rows] = np.where(lower == upper, row, _inside(row, lower, upper))
        return slope

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        lower, upper = self.limits_where(x, ((u[: self.rows.start] > 0) & (u[: self.rows.start] < 1)).all(axis=0))
        row, endless = x[self.rows.start], np.isinf(lower) | np.isinf(upper)
        anchor, start, length = self._frame(lower, upper)
        t = _gather(row - anchor)
        with np.errstate(all="ignore"):
            along = np.where(endless, (t - start) / length, (row - lower) / (upper - lower))
            u[self.rows] = np.where(lower == upper, -1, along)
            slope = np.where(endless, _spread(t)[1] * length, upper - lower)
        return np.abs(slope), np.sign(slope)

    def describe(self) -> Any:
        return ["function" if callable(end) else str(end) for end in (self.lower, self.upper)]


def is_distribution(candidate: Any) -> bool:
    return (hasattr(candidate, "ppf") or hasattr(candidate, "icdf")) and hasattr(candidate, "cdf")


class Distributed:
    """Neighbouring axes that follow one scipy distribution. Its quantiles carry the density, so the Jacobian is 1."""

    def __init__(self, row: int, law: Any) -> None:
        self.rows, self.law = slice(row, row + 1), law
        self.quantile = law.ppf if hasattr(law, "ppf") else law.icdf
        try:
            self.landmarks = np.asarray(self.quantile(LANDMARKS[:, None]), float).reshape(len(LANDMARKS))
        except (TypeError, ValueError):
            self.landmarks = np.array([np.nan])
        if not np.isfinite(self.landmarks).all():
            raise InputError(f"axis {row} must be a frozen distribution of one variable, with valid parameters")
        self.family = getattr(getattr(law, "dist", None), "name", type(law).__name__)
        self.normal = (float(law.mean()), float(law.std())) if self.family == "norm" else None
        self.discrete = not hasattr(getattr(law, "dist", law), "pdf") or bool(np.isinf(law.pdf(self.landmarks)).all())
        self.support = np.ravel(law.support()) if hasattr(law, "support") else np.array([-np.inf, np.inf])

    def place(self, x: Array) -> None:
        if self.normal:
            to_normal(x[self.rows])
            x[self.rows] *= self.normal[1]
            x[self.rows] += self.normal[0]
        else:
            quantiles = self.quantile(x[self.rows])
            x[self.rows] = quantiles if self.discrete else _inside(quantiles, *self.support)

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        """The density is both the weight of a point and the inverse of the Jacobian."""
        u[self.rows] = off_the_faces(self.law.cdf(x[self.rows]))
        density = np.ones(x.shape[1]) if self.discrete else self.law.pdf(x[self.rows]).prod(axis=0)
        u[self.rows, density == 0] = -1
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / density, density

    def describe(self) -> Any:
        return [self.family, [f"{landmark:.10g}" for landmark in self.landmarks]]


def append_distributed(axes: list[Any], row: int, law: Any) -> None:
    """Adds an axis. It joins the last if that has the same law, since each call of scipy is costly."""
    last = axes[-1] if axes else None
    if isinstance(last, Distributed) and last.law is law and last.rows.stop == row:
        last.rows = slice(last.rows.start, row + 1)
    else:
        axes.append(Distributed(row, law))
