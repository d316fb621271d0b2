"""Finds the design point of one region: its failing point that lies nearest to the origin, in normal scores.

At the design point, the ray from the origin is normal to the region's edge. So the search turns its ray towards the
normal, moves along the ray to the edge, and repeats, much as the method of Hasofer, Lind, Rackwitz and Fiessler does.
Unlike that method, once inside a region it stays there. Outside, the margin may lead to another one.

The normal comes from the margin's gradient. At a corner, several normals are used together. Where the margin is flat,
jumps or is NaN, it comes from the signs alone.

The search is written as an ordinary function that calls the margin. To turn it into rounds, `next_step` runs it from
the beginning each time, answers from the values so far, and stops it at the first points that have none.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...outputs.failures import same_region
from ...points.streams import stream
from ...records import Array

DIFFERENCE = 0.01  # A smaller step would give truer gradients, and be more upset by a simulator's numerical noise.
ALIGNED = 0.02  # A turn is the last if the angle between the ray and the normal was under this.
EDGE_TOLERANCE = 2e-4  # A point this near to the edge is on it. Sideways, that leaves a doubt of about 0.03.
MOST_STEPS = 12
# From a safe start, each of a few steps goes a little beyond where the gradient says that the edge is, if that is near.
MOST_ENTRIES, OVERSHOOT, LONGEST_ENTRY = 4, 0.3, 8.0
# These shares of the way to the normal are tried. A flat edge needs 1, a convex region less, and a concave one more.
TURNS = np.array([3, 1, 0.5, 0.2])
SPREADS = (1.0, 0.7, 0.4, 0.2)  # These are the deviations of the successive clouds whose signs show the normal.
CLOUD_POINTS = 4  # A cloud has about this many points for each dimension.
RAY_POINTS = 6  # With signs alone, each of two rounds along a ray has this many points.

Known = tuple[tuple[Array, Array], ...]  # Each entry has (d, n) points and their (k, n) margins.


class Step(NamedTuple):
    nearest: Array | None  # (d,) the nearest failing point so far, or None if the search has met none
    wanted: Array | None  # (d, n) points to evaluate next, or None if the search has ended
    is_known: np.ndarray  # (r,) which of the design points so far are of the same region


class _UnknownError(Exception):
    """Carries points that have not been evaluated yet."""


def next_step(start: Array, known: Known, design_points: Array, seed: int) -> Step:
    """Return the next step of the search from a point. It ends early in the region of a (d, r) design point.

    A NaN must be given as an infinite margin.
    """
    margin = _Margin({points.tobytes(): margins for points, margins in known})
    wanted, is_known = None, np.zeros(design_points.shape[1], bool)
    try:
        with np.errstate(all="ignore"):  # Infinite margins give gradients that are not finite, which are not used.
            if (inside := _entered(margin, start, design_points)) is not None:
                if not _follow_gradients(margin, inside):
                    _follow_signs(margin, stream(seed))
                if design_points.size:  # Two regions have safe points between them.
                    is_known = margin.fails((design_points + margin.nearest[:, None]) / 2)
    except _UnknownError as unknown:
        wanted = unknown.args[0]
    if not margin.failing:
        return Step(None, wanted, is_known)
    is_known = is_known | same_region(design_points.T, margin.nearest)
    return Step(margin.nearest, None if is_known.any() else wanted, is_known)


class _Plane(NamedTuple):
    """One of the margins, as its gradient at a point shows it."""

    row: int
    value: float
    slope: float
    normal: Array  # (d,) of length 1, towards failure

    @property
    def depth(self) -> float:
        """How far the point lies inside the region. It is negative outside."""
        return -self.value / self.slope


@dataclass
class _Margin:
    """Answers from the values that are known, and keeps the failing points that the search has asked about."""

    known: dict[bytes, Array]
    failing: list[Array] = field(default_factory=list)

    @property
    def nearest(self) -> Array:
        return min(self.failing, key=lambda point: point @ point)

    def __call__(self, points: Array) -> Array:
        if (margins := self.known.get(points.tobytes())) is None:
            raise _UnknownError(points)
        self.failing += list(points.T[margins.min(axis=0) < 0])
        return margins

    def fails(self, points: Array) -> np.ndarray:
        return self(points).min(axis=0) < 0

    def plane(self, point: Array) -> _Plane | None:
        """Return the plane that the point lies deepest behind, which owes nothing to the margins' units, if any."""
        steps = np.copysign(DIFFERENCE, point)  # Steps away from the origin tend to stay inside the region.
        here = self(point[:, None])
        gradients = (self(point[:, None] + np.diag(steps)) - here) / steps
        slopes = np.linalg.norm(gradients, axis=1)
        is_usable = np.isfinite(slopes) & (slopes > 0) & ((here[:, 0] < 0) | (here.min() >= 0))
        row = int(np.where(is_usable, -here[:, 0] / slopes, -np.inf).argmax())
        return _Plane(row, here[row, 0], slopes[row], -_unit(gradients[row])) if is_usable[row] else None


def _entered(margin: _Margin, point: Array, design_points: Array) -> Array | None:
    """Return a failing point, by Newton's steps if this one is safe. Return None if they lead nowhere new."""
    for _ in range(MOST_ENTRIES):
        if margin.fails(point[:, None])[0]:
            return point
        plane = margin.plane(point)
        if plane is None or -plane.depth > LONGEST_ENTRY or same_region(design_points.T, plane.normal).any():
            break
        point = point + (OVERSHOOT - plane.depth) * plane.normal
    return None


def _follow_gradients(margin: _Margin, start: Array) -> bool:
    """Turn the ray towards the normal, and move along it to the edge. Return whether that led to a design point."""
    point = start
    for _ in range(MOST_STEPS):
        if not (radius := float(np.linalg.norm(point))):
            return True
        if (plane := margin.plane(point)) is None:
            return False
        ray, value = point / radius, plane.value
        if (angle := float(np.linalg.norm(plane.normal - ray))) > ALIGNED / 10:
            rays = _unit(ray[:, None] + np.outer(plane.normal - ray, TURNS))
            values = margin(radius * rays)[plane.row]
            if values.min() < value:
                ray, value = rays[:, values.argmin()], values.min()
        slope = -plane.slope * float(plane.normal @ ray)
        point = _edge(margin, np.zeros(len(ray)), radius * ray, value, slope, plane.row)
        if angle < ALIGNED:
            return True
        promised = radius * angle**2 / 2  # A flat edge would have brought the point this much nearer.
        if radius - np.linalg.norm(point) < promised / 10:
            return angle < 5 * ALIGNED or _follow_corner(margin, start)
    return True


def _follow_corner(margin: _Margin, anchor: Array) -> bool:
    """Find the design point of a region with corners, by Veinott's method of supporting planes.

    The target is the nearest point behind all planes so far. Where the way to it leaves the region, there is another.
    """
    point, normals, offsets = anchor, [], []
    for _ in range(MOST_STEPS // 2):
        if (plane := margin.plane(point)) is None:
            break
        normals.append(plane.normal)
        offsets.append(plane.normal @ point - plane.depth + EDGE_TOLERANCE)
        if not np.isfinite(target := _nearest_behind(np.array(normals), np.array(offsets))).all():
            break
        if np.linalg.norm(margin.nearest) - np.linalg.norm(target) < ALIGNED or margin.fails(target[:, None])[0]:
            return True
        outside, inside = (margin(each[:, None])[plane.row, 0] for each in (target, anchor))
        point = _edge(margin, target, anchor, inside, (inside - outside) / np.linalg.norm(anchor - target), plane.row)
    return False


def _nearest_behind(normals: Array, offsets: Array) -> Array:
    """Return the shortest z with normals @ z >= offsets, by Lawson and Hanson's reduction to least squares."""
    from scipy.optimize import nnls

    system, last = np.vstack([normals.T, offsets]), np.eye(normals.shape[1] + 1)[-1]
    try:
        residual = system @ nnls(system, last)[0] - last
    except RuntimeError:  # It did not converge.
        return np.full(normals.shape[1], np.nan)
    return -residual[:-1] / residual[-1]


def _edge(margin: _Margin, base: Array, end: Array, value: float, slope: float, row: int) -> Array:
    """Return a failing point just inside the edge, on the way from `base` to the failing `end`, by the secant method.

    The value and the slope along the way are those of one row of the margins at `end`.
    """
    place = failing = float(np.linalg.norm(end - base))
    heading, point, safe = (end - base) / place, end, -1.0  # Until a safe place is known, the base itself may fail.
    for _ in range(MOST_STEPS):
        guess = max(place - value / slope + EDGE_TOLERANCE / 2, 0.0)
        if abs(failing - guess) < EDGE_TOLERANCE or failing - safe < EDGE_TOLERANCE or not failing:
            break
        if not safe < guess < failing:
            guess = (max(safe, 0) + failing) / 2
        seen = margin((tried := base + guess * heading)[:, None])[row, 0]
        place, value, slope = guess, seen, (seen - value) / (guess - place)
        safe, failing, point = (safe, guess, tried) if seen < 0 else (guess, failing, point)
    return point


def _follow_signs(margin: _Margin, rng: np.random.Generator) -> None:
    """Fit a plane to the signs in a cloud of points on the edge, and try the ray that is normal to it."""
    dimensions, heading = len(margin.nearest), np.zeros(len(margin.nearest))
    _edge_by_signs(margin, margin.nearest)
    for spread in SPREADS:
        offsets = rng.standard_normal((dimensions, CLOUD_POINTS * (dimensions + 4)))
        fails = margin.fails(margin.nearest[:, None] + spread * offsets)
        if 0 < fails.sum() < len(fails):
            predictors = np.column_stack([offsets.T, np.ones(len(fails))])
            normal = np.linalg.lstsq(predictors, fails.astype(float), rcond=None)[0][:-1]
            heading += _unit(normal)  # The sum averages out the noise of each cloud.
            _edge_by_signs(margin, _unit(heading) * np.linalg.norm(margin.nearest))


def _edge_by_signs(margin: _Margin, end: Array) -> None:
    """Evaluate points between the origin and `end`, and then again just before the first of them that fails."""
    low, high = 0.0, 1.0
    for _ in range(2):
        shares = np.linspace(low, high, RAY_POINTS + 1)
        if not (fails := margin.fails(np.outer(end, shares[1:]))).any():
            return
        low, high = shares[fails.argmax()], shares[fails.argmax() + 1]


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
