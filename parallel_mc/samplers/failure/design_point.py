"""Finds the design point of one region: its failing point that lies nearest to the origin, in normal scores.

At the design point, the ray from the origin is normal to the region's edge. So the search turns its ray towards the
normal, moves along the ray to the edge, and repeats, much as the method of Hasofer, Lind, Rackwitz and Fiessler does.
Unlike that method, it only ever moves to points that fail. Outside a region, the margin may lead to another one.

The normal comes from the margin's gradient. Where the margin is flat, jumps or is NaN, it comes from the signs alone.

The search is written as an ordinary function that calls the margin. To turn it into rounds, `next_step` runs it from
the beginning each time, answers from the values so far, and stops it at the first points that have none.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...outputs.failures import same_region
from ...points.streams import stream
from ...records import Array

DIFFERENCE = 0.01  # A smaller step would give truer gradients, and be more upset by a simulator's numerical noise.
ALIGNED = 0.02  # A turn is the last if the angle between the ray and the normal was under this.
EDGE_TOLERANCE = 2e-3  # A point this near to the edge is on it.
MOST_TURNS = 12
# These shares of the way to the normal are tried. A flat edge needs 1, a convex region less, and a concave one more.
TURNS = np.array([3, 1, 0.5, 0.2])
SPREADS = (1.0, 0.7, 0.4, 0.2)  # These are the deviations of the successive clouds whose signs show the normal.
CLOUD_POINTS = 4  # A cloud has about this many points for each dimension.
RAY_POINTS = 6  # With signs alone, each of two rounds along a ray has this many points.

Known = tuple[tuple[Array, Array], ...]  # Each entry has (d, n) points and their (k, n) margins.


class Step(NamedTuple):
    nearest: Array  # (d,) the nearest failing point so far
    wanted: Array | None  # (d, n) points to evaluate next, or None if the search has ended
    is_known: np.ndarray  # (r,) which of the design points so far are of the same region


class _UnknownError(Exception):
    """Carries points that have not been evaluated yet."""


def next_step(start: Array, known: Known, design_points: Array, seed: int) -> Step:
    """Return the next step of the search from a failing point. It ends early in the region of a (d, r) design point.

    A NaN must be given as an infinite margin.
    """
    search = _Search(start, {points.tobytes(): margins for points, margins in known})
    try:
        with np.errstate(all="ignore"):  # Infinite margins give gradients that are not finite, which are not used.
            if not search.follow_gradients():
                search.follow_signs(stream(seed))
        # Two regions have safe points between them. If the way to a design point fails, a search ended short.
        midpoints = (design_points + search.nearest[:, None]) / 2
        is_joined = search.fails(midpoints) if midpoints.size else np.zeros(0, bool)
        return Step(search.nearest, None, is_joined | same_region(design_points.T, search.nearest))
    except _UnknownError as unknown:
        is_known = same_region(design_points.T, search.nearest)
        return Step(search.nearest, None if is_known.any() else unknown.args[0], is_known)


@dataclass
class _Search:
    nearest: Array  # This is the nearest point so far that is known to fail.
    known: dict[bytes, Array]

    def margins(self, points: Array) -> Array:
        if (margins := self.known.get(points.tobytes())) is None:
            raise _UnknownError(points)
        failing = points.T[margins.min(axis=0) < 0]
        self.nearest = min([self.nearest, *failing], key=lambda point: point @ point)
        return margins

    def fails(self, points: Array) -> np.ndarray:
        return self.margins(points).min(axis=0) < 0

    def follow_gradients(self) -> bool:
        """Return whether the gradients led to a design point."""
        point = self.nearest
        for _ in range(MOST_TURNS):
            if not (radius := float(np.linalg.norm(point))):
                return True
            steps = np.copysign(DIFFERENCE, point)  # Steps away from the origin tend to stay inside the region.
            here = self.margins(point[:, None])
            gradients = (self.margins(point[:, None] + np.diag(steps)) - here) / steps
            # Of several margins, follow the one whose edge is furthest behind. That owes nothing to their units.
            depths = np.nan_to_num(-here[:, 0] / np.linalg.norm(gradients, axis=1), nan=0, posinf=0)
            if depths[row := int(depths.argmax())] <= 0:
                return False
            ray, normal = point / radius, -_unit(gradients[row])
            value, angle = here[row, 0], float(np.linalg.norm(normal - ray))
            if angle > ALIGNED / 10:
                rays = _unit(ray[:, None] + np.outer(normal - ray, TURNS))
                values = self.margins(radius * rays)[row]
                if values.min() < value:
                    ray, value = rays[:, values.argmin()], values.min()
                elif depths[row] < 2 * EDGE_TOLERANCE:  # No turn helps, so the edge has a corner or is rough.
                    return angle < 5 * ALIGNED
            point = ray * self.edge_by_values(ray, radius, value, gradients[row] @ ray, row)
            if angle < ALIGNED:
                return True
        return True

    def edge_by_values(self, ray: Array, radius: float, value: float, slope: float, row: int) -> float:
        """Return a radius at which the ray fails, just inside the edge, by the secant method within a bracket."""
        safe, failing = -1.0, radius  # Until a safe point is known, the origin itself may fail.
        for _ in range(MOST_TURNS):
            guess = max(radius - value / slope + EDGE_TOLERANCE / 2, 0.0)
            if abs(failing - guess) < EDGE_TOLERANCE or failing - safe < EDGE_TOLERANCE or not failing:
                break
            if not safe < guess < failing:
                guess = (max(safe, 0) + failing) / 2
            seen = self.margins(guess * ray[:, None])[row, 0]
            radius, value, slope = guess, seen, (seen - value) / (guess - radius)
            safe, failing = (safe, guess) if seen < 0 else (guess, failing)
        return failing

    def follow_signs(self, rng: np.random.Generator) -> None:
        """Fit a plane to the signs in a cloud of points on the edge, and try the ray that is normal to it."""
        dimensions, heading = len(self.nearest), np.zeros(len(self.nearest))
        self.edge_by_signs(self.nearest)
        for spread in SPREADS:
            offsets = rng.standard_normal((dimensions, CLOUD_POINTS * (dimensions + 4)))
            fails = self.fails(self.nearest[:, None] + spread * offsets)
            if 0 < fails.sum() < len(fails):
                predictors = np.column_stack([offsets.T, np.ones(len(fails))])
                normal = np.linalg.lstsq(predictors, fails.astype(float), rcond=None)[0][:-1]
                heading += _unit(normal)  # The sum averages out the noise of each cloud.
                self.edge_by_signs(_unit(heading) * np.linalg.norm(self.nearest))

    def edge_by_signs(self, end: Array) -> None:
        """Evaluate points between the origin and `end`, and then again just before the first of them that fails."""
        low, high = 0.0, 1.0
        for _ in range(2):
            shares = np.linspace(low, high, RAY_POINTS + 1)
            if not (fails := self.fails(np.outer(end, shares[1:]))).any():
                return
            low, high = shares[fails.argmax()], shares[fails.argmax() + 1]


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
