"""The domain of an integral, and the map between it and the unit cube where all sampling happens."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels import kernels
from ..kernels.normal import to_normal
from ..points.sobol import MAX_DIMENSIONS
from ..records import Array
from .axes.axis import FARTHEST_SCORE, Axis, off_the_faces, pulled_in
from .axes.dependent import Dependent
from .axes.distributed import Distributed, append_distributed, is_distribution
from .axes.joint import Joint, joint_kind
from .axes.periodic import Periodic
from .axes.unbounded import Unbounded
from .base import point_by_point
from .domain_forms import as_axes, as_limits, as_peaks
from .named_axes import axis_names, on_arrays, peaks_as_rows

PLAIN_JACOBIANS = 4  # More factors than this are summed as logarithms, which is slower but cannot overflow.
PEAK_STEPS = 2.0**12  # A peak on a limit is moved inside by so many floats, to where it has unit coordinates.
LIMIT_SLACK = 1e-9  # A dependent limit may shift by this much when the earlier coordinates are moved inside.
# A weight whose logarithm is larger than this is kept as a logarithm, so that it cannot overflow.
PLAIN_LOG_VOLUME = 100.0
# The outskirts of a domain have this chance, so only a sampler that seeks them out will meet them.
REMOTE_CHANCE = 1e-7


@dataclass(frozen=True)
class Weights:
    """What multiplies the integrand at each point: factor * exp(log). Either is (n,) or one number."""

    factor: Array | float = 1.0
    log: Array | float | None = None

    def times(self, factor: Array | float | None) -> Weights:
        if factor is None or (isinstance(factor, float) and factor == 1):
            return self
        return Weights(
            factor if isinstance(self.factor, float) and self.factor == 1 else self.factor * factor, self.log
        )

    def times_exp(self, log: Array) -> Weights:
        return Weights(self.factor, log if self.log is None else self.log + log)

    def plain(self) -> Weights:
        """Take the logarithm into the factor if that is safe, which spares a logarithm of each value."""
        if (
            not isinstance(self.log, np.ndarray)
            or not -PLAIN_LOG_VOLUME < self.log.min() <= self.log.max() < PLAIN_LOG_VOLUME
        ):
            return self
        kernels.exponential(factor := self.log.copy())
        return Weights(self.factor).times(factor)


class Domain:
    """Finite intervals, periodic ones among them, are mapped all at once. Every other axis is one of `special`.

    names: the name of the axis of each coordinate, or nothing if the axes have no names.
    periodic: (d,) which coordinates are `Periodic`.
    seams: (d,) the share of its period above `lower` at which a periodic axis has the unit coordinate 0.
    """

    def __init__(self, axes: Any, peaks: Any = (), vectorized: bool = True) -> None:
        names, axes = axis_names(axes), as_axes(axes)
        sizes = [kind.coordinates(axis) if (kind := joint_kind(axis)) else 1 for axis in axes]
        *rows, self.dimensions = accumulate(sizes, initial=0)
        if not 0 < self.dimensions <= MAX_DIMENSIONS:
            raise InputError(f"a domain must have from 1 to {MAX_DIMENSIONS} dimensions, not {self.dimensions}")
        self.names = tuple(name for name, size in zip(names, sizes, strict=False) for _ in range(size))
        self.peaks = as_peaks(peaks_as_rows(peaks, self.names), self.dimensions)
        self.periodic, self.seams = np.zeros(self.dimensions, bool), np.zeros(self.dimensions)
        self._is_mean = np.zeros(self.dimensions, bool)  # A periodic axis may stand for a uniform distribution.
        self.lower, self.upper = np.zeros(self.dimensions), np.ones(self.dimensions)  # of the finite axes
        self.special: list[Axis] = []
        self.sign = 1.0  # 0 if an axis is empty
        for row, axis in zip(rows, axes, strict=True):
            self._add_axis(row, axis, vectorized)
        self._width = (self.upper - self.lower)[None]
        with np.errstate(under="ignore"):
            self._limits = np.array([np.nextafter(self.lower, self.upper), np.nextafter(self.upper, self.lower)])
        self._limits[:, ~self.finite] = [[-np.inf], [np.inf]]
        self._is_unit = not self.lower.any() and bool((self.upper == 1).all())
        self._log_volume = float(np.log(self._width).sum()) if self.sign else 0.0
        self._box = self._weight_of_box()
        self.peaks = self._in_first_period(self.peaks)
        self.unit_peaks = self._unit_peaks()
        if not ((self.unit_peaks >= 0) & (self.unit_peaks <= 1)).all():
            raise InputError(f"peaks must lie inside the domain, but these do not all: {self.peaks.T.tolist()!r:.200}")

    def _weight_of_box(self) -> Weights:
        widths = np.where(self._is_mean, 1.0, self._width)
        logs = np.log(widths) if self.sign else np.zeros(1)
        if np.abs(logs).sum() < PLAIN_LOG_VOLUME:
            return Weights(self.sign * float(widths.prod()) + 0.0)
        return Weights(self.sign, float(logs.sum()))

    def _unit_peaks(self) -> Array:
        return self.recover(self.moved_inside(self.peaks))[0] if self.peaks.size and self.sign else self.peaks[:, :0]

    def with_seams(self, seams: Array) -> Domain:
        """Return a copy whose periodic axes are cut at these (d,) shares of their periods above their lower ends.

        Only the unit and open coordinates change. The user's coordinates still lie between the same limits.
        """
        moved = copy.copy(self)
        moved.seams = np.where(self.periodic, np.mod(seams, 1), 0.0)
        moved.unit_peaks = moved._unit_peaks()
        return moved

    def _add_axis(self, row: int, axis: Any, vectorized: bool) -> None:
        if isinstance(axis, Periodic):
            self.lower[row], self.upper[row] = axis.low, axis.high
            self.periodic[row], self._is_mean[row] = True, axis.mean
            return
        if kind := joint_kind(axis):
            self.special.append(kind(row, axis))
            return
        if is_distribution(axis):
            append_distributed(self.special, row, axis)
            return
        label = repr(self.names[row]) if self.names else row
        lower, upper = as_limits(label, axis)
        if callable(lower) or callable(upper):
            if row == 0:
                raise InputError(f"the limits of axis {label} must be numbers: a limit can depend only on earlier axes")
            lower, upper = (on_arrays(end, self.names[:row]) if callable(end) else end for end in (lower, upper))
            if not vectorized:
                lower, upper = (point_by_point(end) if callable(end) else end for end in (lower, upper))
            self.special.append(Dependent(slice(row, row + 1), lower, upper))
            return
        self.sign *= (lower < upper) - (upper < lower)
        lower, upper = sorted((lower, upper))
        if math.isfinite(upper - lower):
            self.lower[row], self.upper[row] = lower, upper
        elif math.isfinite(lower) and math.isfinite(upper):
            raise InputError(f"axis {label} is wider than a float can hold; give its limits as infinite")
        elif lower != upper:
            self.special.append(Unbounded(row, lower, upper, np.clip(self.peaks[row], lower, upper)))

    @property
    def is_box(self) -> bool:
        """Whether boxes in the unit cube are boxes in the user's coordinates."""
        return all(axis.is_separate for axis in self.special)

    @property
    def has_density(self) -> bool:
        """Whether the points have a density by volume, which they lack if a law lives on a simplex or a sphere."""
        return all(axis.has_density for axis in self.special if isinstance(axis, Joint))

    @cached_property
    def finite(self) -> np.ndarray:
        """Which of the d coordinates lie in a finite interval, plain or periodic."""
        finite = np.ones(self.dimensions, bool)
        for axis in self.special:
            finite[axis.rows] = False
        return finite

    @cached_property
    def unbounded(self) -> np.ndarray:
        """Which of the d coordinates have fixed limits, of which one is infinite."""
        return np.isin(np.arange(self.dimensions), [a.rows.start for a in self.special if isinstance(a, Unbounded)])

    @cached_property
    def reach(self) -> Array:
        """The (2, d) open coordinates between which points can be placed."""
        reach = np.outer([-FARTHEST_SCORE, FARTHEST_SCORE], np.ones(self.dimensions))
        for axis in self.special:
            reach[:, axis.rows] = np.reshape(axis.reach, (2, 1))
        return reach

    def unresolved(self, x: Array, is_open: bool) -> Array:
        """Return the (2, d) chances of the parts at each end that floats cannot resolve, near these points."""
        chances = np.spacing(np.abs([self.lower, self.upper])) / np.maximum(self._width, 1e-300)
        for axis in self.special:
            chances[:, axis.rows] = np.reshape(axis.unresolved(x, is_open), (2, 1))
        return np.maximum(chances, [[1e-300], [1e-300 if is_open else 2.0**-53]])

    def place_finite(self, x: Array) -> Weights:
        """Place the finite axes alone, as the first step of `place`. `move_seams` must follow."""
        if not self._is_unit:
            kernels.stretch(self.lower[None], self._width, self._limits, np.array([0, x.shape[1]]), x)
        return self._box

    def move_seams(self, x: Array, direction: int = 1) -> None:
        """Turn the periodic coordinates of (d, n) points by the seams' shares, in place. Points outside stay there."""
        for row in np.flatnonzero(self.seams):
            lower, upper, period = self.lower[row], self.upper[row], self._width[0, row]
            step = (direction * self.seams[row]) % 1 * period
            turned = x[row] + step
            turned[turned >= upper] -= period
            is_inside = (x[row] >= lower) & (x[row] <= upper)
            x[row] = np.where(is_inside, np.clip(turned, *self._limits[:, row]), x[row])

    def _in_first_period(self, x: Array) -> Array:
        """Return the (d, n) points with each periodic coordinate between its limits."""
        x, lower, upper = x.copy(), self.lower[self.periodic, None], self.upper[self.periodic, None]
        own = x[self.periodic]
        x[self.periodic] = np.where((own < lower) | (own > upper), lower + (own - lower) % (upper - lower), own)
        return x

    def place(self, x: Array, by_scores: Sequence[Distributed | Joint] = ()) -> Weights:
        """Turn (d, n) points of the unit cube into points strictly inside the domain, in place.

        The rows of the laws in `by_scores` hold normal scores instead.
        """
        weights, factors = self.place_finite(x), 0
        self.move_seams(x)
        for axis in self.special:
            if any(axis is law for law in by_scores):
                axis.place_open(x)
                continue
            slope = axis.place(x)
            if slope is not None:
                factors += 1
                weights = weights.times(slope)
                if factors % PLAIN_JACOBIANS == 0:
                    with np.errstate(divide="ignore"):
                        log = np.log(np.abs(weights.factor))
                    weights = Weights(np.sign(weights.factor), log if weights.log is None else log + weights.log)
        return weights

    def recover(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the unit coordinates, the density and the weight of (d, n) points in the user's coordinates.

        Unit coordinates leave (0, 1) for points outside. The density, by volume of x, is that of the points that
        `place` makes from uniform ones. The weight is what multiplies the integrand: a sign and any distributions.
        """
        self.move_seams(unturned := x.copy(), -1)
        u = (unturned - self.lower[:, None]) / self._width.T
        u[(self.seams > 0)[:, None] & (u == 1)] = np.nextafter(1, 0)  # A moved seam is no limit of the domain.
        with np.errstate(over="ignore"):
            density = np.full(x.shape[1], np.exp(-self._log_volume))
            weight = np.full(x.shape[1], self.sign * np.exp(-np.log(self._width[0, self._is_mean]).sum()))
        for axis in self.special:
            slope, factor = axis.recover(x, u)
            with np.errstate(all="ignore"):
                density, weight = np.where(slope > 0, density / slope, 0), weight * factor
        return u, density, weight

    def contains(self, x: Array) -> np.ndarray:
        """Return which of the (d, n) points lie strictly inside."""
        finite = np.isfinite(x).all(axis=0)
        u = self.recover(np.where(finite, x, 0))[0]
        return finite & (u.min(axis=0) > 0) & (u.max(axis=0) < 1)

    def inward(self, x: Array, steps: float) -> Array:
        """Return the (d, n) points, with each coordinate that lies on a limit moved so many floats inside."""
        lower, upper = self._ends()
        moved = pulled_in(x, lower[:, None], upper[:, None], steps)
        alive = ((moved > lower[:, None]) & (moved < upper[:, None])).all(axis=0)
        for axis in self.special:
            if isinstance(axis, Dependent):
                a, b = axis.limits_where(moved, alive)
                row = x[axis.rows.start]
                row = moved[axis.rows.start] = pulled_in(row, a, b, steps, LIMIT_SLACK * np.maximum(np.abs(row), 1))
                alive &= (row > np.minimum(a, b)) & (row < np.maximum(a, b))
        return moved

    def moved_inside(self, x: Array) -> Array:
        """Return the user's (d, n) points, such as peaks, with those on a limit moved to where they can be placed."""
        return self.inward(self._in_first_period(x), PEAK_STEPS)

    def _ends(self) -> Array:
        """Return the (2, d) limits of the axes, which are infinite for a dependent one."""
        ends = np.array([self.lower, self.upper])
        for axis in self.special:
            ends[:, axis.rows] = np.reshape(axis.support, (2, 1))
        return ends

    def weightless(self, x: Array) -> np.ndarray:
        """Return at which of the (d, n) placed points a value that is not finite counts as zero.

        These lie where two limits meet, or so far out that formulas overflow or cancel which serve everywhere else.
        """
        if not self.sign:
            return np.ones(x.shape[1], bool)
        shut = [axis.is_shut(x) for axis in self.special if isinstance(axis, Dependent)]
        return np.any([self._remote(x), *shut], axis=0)

    def _remote(self, x: Array) -> np.ndarray:
        with np.errstate(all="ignore"):
            u = self.recover(x)[0]
            u[self.periodic] = 0.5
            for axis in self.special:
                if isinstance(axis, Distributed):
                    u[axis.rows] = np.minimum(axis.nearer_tails(x)[0], 0.5)
        chances = np.ascontiguousarray(np.minimum(u, 1 - u))
        to_normal(z := chances.copy())
        depth = -math.log(REMOTE_CHANCE)
        farthest_square = len(z) + 2 * math.sqrt(len(z) * depth) + 2 * depth  # Laurent and Massart's bound on chi^2
        return (chances.min(axis=0) < REMOTE_CHANCE) | ((z * z).sum(axis=0) > farthest_square)

    def corners(self, u: Array) -> Array:
        """Return the (boxes, d) corners in the user's coordinates, for a domain that `is_box`."""
        x = np.ascontiguousarray(off_the_faces(u).T)
        self.place(x)
        lower, upper = self._ends()
        corners = np.where(u <= 0, lower, np.where(u >= 1, upper, x.T))
        # A box may lie across the ends of a periodic axis. Its corners then run on beyond the upper limit.
        return np.where(self.seams > 0, self.lower + (self.seams + u) * self._width, corners)

    @property
    def has_quantiles(self) -> bool:
        """Whether scipy's quantile functions place any coordinate."""
        return any(
            isinstance(axis, Joint) or (isinstance(axis, Distributed) and not axis.normal) for axis in self.special
        )

    def signature(self) -> dict[str, Array]:
        """Return the parameters of the joint axes. `describe` has only sums, in which a small coordinate is lost."""
        joint = [axis for axis in self.special if isinstance(axis, Joint)]
        return {f"the law at coordinate {axis.rows.start}": axis.parameters() for axis in joint}

    def describe(self) -> Any:
        axes: list[Any] = np.column_stack([self.lower, self.upper]).tolist()
        for axis in self.special:
            axes[axis.rows] = [axis.describe()] * (axis.rows.stop - axis.rows.start)
        for row in np.flatnonzero(self.periodic):
            axes[row].append("periodic mean" if self._is_mean[row] else "periodic")
        return {"axes": axes, "sign": self.sign}
