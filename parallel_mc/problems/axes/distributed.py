"""Axes that follow a scipy distribution of one variable."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernels.normal import tails, to_normal
from ...records import Array
from .axis import FARTHEST, FARTHEST_SCORE, Axis, inside, off_the_faces
from .quantiles import Tail, quietly

LANDMARKS = np.array([0.01, 0.2, 0.5, 0.8, 0.99])  # A distribution is known by these quantiles.
# A law's tails are tried at these normal scores.
TRIED_SCORES = np.array([5, 6, 7, 8, 10, 13, 17, 21, 25, 30, FARTHEST_SCORE])
DISCRETE_SCORE = 7.0  # A discrete law is followed only this far, since scipy may search without end for a smaller tail.
LONGEST_SEARCH = 2**22  # Where scipy's search for a discrete quantile fails, at most so many values are summed.


def is_distribution(candidate: Any) -> bool:
    return (hasattr(candidate, "ppf") or hasattr(candidate, "icdf")) and hasattr(candidate, "cdf")


def _method(law: Any, *names: str) -> Any:
    """Return the first of these methods that the law has, since scipy's two generations name them differently."""
    return next((getattr(law, name) for name in names if hasattr(law, name)), None)


class Distributed(Axis):
    """Neighbouring axes with one law. Their open coordinates are normal scores."""

    def __init__(self, row: int, law: Any) -> None:
        self.rows, self.law = slice(row, row + 1), law
        from_below = _method(law, "ppf", "icdf")
        from_above = _method(law, "isf", "iccdf") or (lambda tail: from_below(1 - tail))
        self._above = _method(law, "sf", "ccdf") or (lambda x: 1 - law.cdf(x))
        try:
            self.landmarks = np.asarray(from_below(LANDMARKS[:, None]), float).reshape(len(LANDMARKS))
        except (TypeError, ValueError):
            self.landmarks = np.array([np.nan])
        if not np.isfinite(self.landmarks).all():
            raise InputError(f"axis {row} must be a frozen distribution of one variable, with valid parameters")
        self.family = getattr(getattr(law, "dist", None), "name", type(law).__name__)
        self.normal = (float(law.mean()), float(law.std())) if self.family == "norm" else None
        self.discrete = not hasattr(getattr(law, "dist", law), "pdf") or bool(np.isinf(law.pdf(self.landmarks)).all())
        self.support = np.ravel(law.support()) if hasattr(law, "support") else np.array([-np.inf, np.inf])
        density, median = None if self.discrete else law.pdf, self.landmarks[len(LANDMARKS) // 2]
        self._from_below = Tail(from_below, law.cdf, density, median, self.support[0])
        self._from_above = Tail(from_above, self._above, density, median, self.support[1])

    @cached_property
    def reach(self) -> tuple[float, float]:
        if self.normal or self.discrete:
            farthest = FARTHEST_SCORE if self.normal else DISCRETE_SCORE
            return -farthest, farthest
        return -self._reach(self._from_below), self._reach(self._from_above)

    @staticmethod
    def _reach(quantile: Tail) -> float:
        """Return the score up to which a quantile function gives finite values that keep moving outward."""
        reached, before = 4.0, np.nan
        for score, tail in zip(TRIED_SCORES, tails(TRIED_SCORES), strict=True):
            try:
                x = float(np.ravel(quantile(np.array([tail])))[0])
            except (RuntimeError, ValueError, ArithmeticError):
                break
            if not abs(x) < FARTHEST or (x == before and np.isinf(quantile.end)):
                break
            reached, before = float(score), x
        return reached

    def place(self, x: Array) -> None:
        if self.normal:
            to_normal(x[self.rows])
            self.place_open(x)
        else:
            x[self.rows] = self._kept_inside(self._quantiles(x[self.rows]))

    def place_open(self, x: Array) -> None:
        z = x[self.rows]
        if self.normal:
            z *= self.normal[1]
            z += self.normal[0]
            return
        tail, upper = tails(z), z > 0
        z[~upper] = self._quantiles(tail[~upper])
        z[upper] = self._quantiles(1 - tail[upper]) if self.discrete else self._from_above(tail[upper])
        z[...] = self._kept_inside(z)

    def _kept_inside(self, x: Array) -> Array:
        return x if self.discrete else inside(x, *self.support)

    def _quantiles(self, chances: Array) -> Array:
        try:
            return self._from_below(chances)
        except RuntimeError:
            if not self.discrete:
                raise
        # scipy's search for a discrete quantile gives up where rounding makes the distribution function uneven.
        values = self.landmarks[0] + np.arange(-1024, 1024.0)
        while (below := self.law.cdf(values[0] - 1) + np.cumsum(self.law.pmf(values)))[-1] < chances.max():
            if len(values) >= LONGEST_SEARCH:
                break
            values = values[0] + np.arange(8.0 * len(values))
        return values[np.minimum(below.searchsorted(chances), below.argmax())]

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        """The density is both the weight of a point and the inverse of the Jacobian."""
        with quietly():
            heights = np.ones((1, x.shape[1])) if self.discrete else self.law.pdf(x[self.rows])
            u[self.rows] = np.where(heights == 0, -1, off_the_faces(self.law.cdf(x[self.rows])))
            density = heights.prod(axis=0)
            return 1 / density, density

    def nearer_tails(self, x: Array) -> tuple[Array, np.ndarray]:
        """Return the chance beyond each coordinate towards the nearer end, and whether that is the upper one."""
        with quietly():
            below, above = self.law.cdf(x[self.rows]), self._above(x[self.rows] - self.discrete)
        return np.minimum(below, above), above < below

    def unresolved(self, x: Array, is_open: bool) -> Any:
        beyond = tails(np.array(self.reach)) if is_open else np.full(2, 2.0**-53)
        if self.discrete:
            return np.where(np.isfinite(self.support), 0, beyond)
        first, last = inside(self.support, *self.support)
        with quietly():
            return np.fmax(beyond, np.where(np.isfinite(self.support), [self.law.cdf(first), self._above(last)], 0))

    def describe(self) -> Any:
        return [self.family, [f"{landmark:.10g}" for landmark in self.landmarks]]


def append_distributed(axes: list[Any], row: int, law: Any) -> None:
    """Add an axis. It joins the last if that has the same law, since each call of scipy is costly."""
    last = axes[-1] if axes else None
    if isinstance(last, Distributed) and last.law is law and last.rows.stop == row:
        last.rows = slice(last.rows.start, row + 1)
    else:
        axes.append(Distributed(row, law))
