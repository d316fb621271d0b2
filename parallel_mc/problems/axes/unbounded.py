"""An axis with an infinite end."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...kernels.normal import scores_of_tails, tails
from ...records import Array
from .axis import FARTHEST, Axis, gather, inside, off_the_faces, spread


class Unbounded(Axis):
    """Each anchor (a peak, the finite end, or else 0) has a piece of the unit interval, and draws points around it.

    Its open coordinate is x itself on the whole line. On a half line it is the logarithm of the distance from the
    finite end, with the sign that makes it rise with x.
    """

    def __init__(self, row: int, lower: float, upper: float, peaks: Array) -> None:
        self.rows, self.lower, self.upper = slice(row, row + 1), lower, upper
        anchors = [*peaks, *(end for end in (lower, upper) if math.isfinite(end))]
        self.support = lower, upper
        self.side = math.isfinite(lower) - math.isfinite(upper)  # where the axis lies from its finite end; else 0
        self.end = lower if self.side > 0 else upper
        self.anchors = np.array(sorted(set(anchors)) or [0.0])
        self.borders = np.concatenate([[lower], (self.anchors[1:] + self.anchors[:-1]) / 2, [upper]])
        self.starts = gather(self.borders[:-1] - self.anchors)
        self.lengths = np.append(0, np.cumsum(gather(self.borders[1:] - self.anchors) - self.starts))

    @property
    def reach(self) -> tuple[float, float]:
        farthest = math.log(FARTHEST) if self.side else FARTHEST
        return -farthest, farthest

    def place(self, x: Array) -> Array:
        x[self.rows], slope = self._of_unit(x[self.rows.start])
        return slope

    def _of_unit(self, u: Array) -> tuple[Array, Array]:
        along = u * self.lengths[-1]
        piece = np.searchsorted(self.lengths[1:-1], along) if len(self.anchors) > 1 else 0
        offset, slope = spread(along - self.lengths[piece] + self.starts[piece])
        return inside(self.anchors[piece] + offset, self.lower, self.upper), slope * self.lengths[-1]

    def _located(self, x: Array) -> tuple[Any, Array, Array]:
        """Return each point's piece, its t there, and 1 - t^2 with all its digits."""
        piece = np.searchsorted(self.borders[1:-1], x) if len(self.anchors) > 1 else 0
        offset = np.clip(x - self.anchors[piece], -FARTHEST, FARTHEST)
        gap = 2 / (1 + np.sqrt(1 + 4 * offset * offset))
        return piece, offset * gap, gap

    def _unit(self, piece: Any, t: Array) -> Array:
        return (t - self.starts[piece] + self.lengths[piece]) / self.lengths[-1]

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        row = x[self.rows.start]
        piece, t, gap = self._located(row)
        u[self.rows] = np.where((row > self.lower) & (row < self.upper), off_the_faces(self._unit(piece, t)), -1)
        return spread(t, gap)[1] * self.lengths[-1], 1.0

    def _of_open(self, y: Array) -> Array:
        return self.end + self.side * np.exp(self.side * np.clip(y, *self.reach)) if self.side else y

    def to_open(self, x: Array) -> Array:
        return self.side * np.log(np.maximum(np.abs(x - self.end), 1 / FARTHEST)) if self.side else x

    def _log_slope(self, x: Array) -> Array:
        return np.log(spread(*self._located(x)[1:])[1] * self.lengths[-1])

    def place_open(self, x: Array) -> tuple[float, Array]:
        row = self._of_open(x[self.rows.start])
        x[self.rows] = inside(row, self.lower, self.upper)
        return 1.0, self._log_slope(row)

    def log_base(self, y: Array) -> Array:
        """Return log du/dy."""
        return self.side * y - self._log_slope(self._of_open(y))

    def open_of_unit(self, u: Array) -> Array:
        return self.to_open(self._of_unit(u)[0])

    def unit_of_open(self, y: Array) -> Array:
        return off_the_faces(self._unit(*self._located(self._of_open(y))[:2]))

    def open_of_scores(self, z: Array) -> Array:
        """Do as `open_of_unit`, but reach the outer pieces from their own ends, where floats have the digits."""
        tail, side = tails(z), np.where(z < 0, -1, 1)
        y = self.open_of_unit(np.where(z < 0, tail, 1 - tail))
        depth = np.maximum(tail * self.lengths[-1], 1 / FARTHEST**2)  # in t, from the nearer end
        outer = depth < np.minimum(np.diff(self.lengths)[np.where(z < 0, 0, -1)], 0.5)
        far = self.anchors[np.where(z < 0, 0, -1)] + side * (1 - depth) / np.where(outer, depth * (2 - depth), 1)
        near = self.side * np.log(depth / np.where(outer, 1 - depth * depth, 1))
        return np.where(outer, np.where(side == -self.side, near, self.to_open(far)), y)

    def scores_of_open(self, y: Array) -> Array:
        piece, t, gap = self._located(self._of_open(y))
        u = self._unit(piece, t)
        side = np.where(u < 0.5, -1, 1)
        outer = piece == np.where(u < 0.5, 0, len(self.anchors) - 1)
        near = np.abs(gather(np.exp(self.side * np.clip(y, *self.reach)))) if self.side else gap
        depth = np.where(side == -self.side, near, np.where(side * t > 0, gap / (1 + np.abs(t)), 1 + np.abs(t)))
        return side * scores_of_tails(np.where(outer, depth / self.lengths[-1], np.minimum(u, 1 - u)))

    def unresolved(self, x: Array, is_open: bool) -> Any:
        steps = [np.spacing(abs(end)) if math.isfinite(end) else 0.0 for end in self.support]
        return np.maximum(steps, 1 / FARTHEST if is_open else 2.0**-53) / self.lengths[-1]

    def describe(self) -> Any:
        return [str(self.lower), str(self.upper), self.anchors.tolist()]
