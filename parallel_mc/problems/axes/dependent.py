"""An axis with a limit that is a function of the earlier coordinates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels import kernels
from ...kernels.normal import signed_tails, tails
from ...records import Array
from ..base import call_on_points
from .axis import FARTHEST, Axis, gather, inside, spread

Limit = float | Callable[[Array], Any]

ENDLESS_SCORE = 21.0  # So many deviations take an infinite limit about as far as FARTHEST.


@dataclass
class Dependent(Axis):
    """Crossed limits give a negative sign. Where no float lies between them, the axis is shut and has no weight."""

    rows: slice
    lower: Limit
    upper: Limit

    is_separate = False

    @property
    def reach(self) -> tuple[float, float]:
        return -ENDLESS_SCORE, ENDLESS_SCORE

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
        """Return the limits, or 0 for points that an earlier axis rules out, where the user's may be undefined."""
        limits = np.zeros((2, x.shape[1]))
        if alive.any():
            limits[:, alive] = self.limits(x[:, alive])
        return limits

    def is_shut(self, x: Array) -> np.ndarray:
        lower, upper = self.limits(x)
        return np.nextafter(lower, upper) == upper

    @staticmethod
    def _frame(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Where a limit is infinite, x is the anchor plus the spread of start + length * u."""
        anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
        start, end = (np.where(np.isinf(limit), np.sign(limit), 0) for limit in (lower, upper))
        return anchor, start, end - start

    def place(self, x: Array) -> Array:
        return self._place(x, np.ascontiguousarray(x[self.rows.start]))

    def place_open(self, x: Array) -> tuple[Array | float, Array]:
        slope = self._place(x, signed_tails(x[self.rows.start]))
        if (slope > 0).all():
            return 1.0, np.log(slope)
        return np.sign(slope), np.log(np.where(slope, np.abs(slope), 1))

    def _place(self, x: Array, step: Array) -> Array:
        """Place the points at this unit distance from the lower limit, or from the upper one where it is negative."""
        lower, upper = (np.ascontiguousarray(limit, float) for limit in self.limits(x))
        row, slope = np.empty((2, len(step)))
        kernels.between(lower, upper, step, row, slope)
        if len(hard := np.flatnonzero(np.isnan(row))):
            row[hard], slope[hard] = self._placed_with_care(lower[hard], upper[hard], step[hard])
        x[self.rows] = row
        return slope

    def _placed_with_care(self, lower: Array, upper: Array, step: Array) -> tuple[Array, Array]:
        """Return coordinates and slopes, even where a limit is infinite or rounding would put a point on one."""
        from_upper, endless = step < 0, np.isinf(lower) | np.isinf(upper)
        with np.errstate(invalid="ignore"):
            row, slope = np.where(from_upper, upper, lower) + (upper - lower) * step, upper - lower
        if endless.any():
            anchor, start, length = self._frame(lower, upper)
            end, move = start + length * from_upper, length * step
            gap = np.maximum((1 - end - move) * (1 + end + move), 1 / FARTHEST)
            offset, far_slope = spread(end + move, gap)
            row, slope = np.where(endless, anchor + offset, row), np.where(endless, far_slope * length, slope)
        shut = np.nextafter(lower, upper) == upper
        return np.where(shut, row, inside(row, lower, upper)), np.where(shut, 0.0, slope)

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        lower, upper = self.limits_where(x, ((u[: self.rows.start] > 0) & (u[: self.rows.start] < 1)).all(axis=0))
        row, endless = x[self.rows.start], np.isinf(lower) | np.isinf(upper)
        anchor, start, length = self._frame(lower, upper)
        t = gather(row - anchor)
        with np.errstate(all="ignore"):
            along = np.where(endless, (t - start) / length, (row - lower) / (upper - lower))
            u[self.rows] = np.where(lower == upper, -1, along)
            slope = np.where(endless, spread(t)[1] * length, upper - lower)
        return np.abs(slope), np.sign(slope)

    def unresolved(self, x: Array, is_open: bool) -> Any:
        limits = np.array(self.limits(x))
        with np.errstate(all="ignore"):
            width = np.where(np.isfinite(limits).all(axis=0), np.abs(limits[1] - limits[0]), 1)
            chances = np.where(np.isfinite(limits) & (width > 0), np.spacing(np.abs(limits)) / width, 0)
        return np.maximum(np.median(chances, axis=1), tails(np.array(self.reach)))

    def describe(self) -> Any:
        return ["function" if callable(end) else str(end) for end in (self.lower, self.upper)]
