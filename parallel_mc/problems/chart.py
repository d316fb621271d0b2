"""Coordinates for samplers that must reach further than unit coordinates can.

A unit coordinate near 1 has no digits left. So every axis also has an *open* coordinate, which runs over the whole
line and is equally fine at both ends: the normal score of its unit coordinate, or what `Unbounded` says. The *base*
density is that of uniform points of the cube.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..kernels import kernels
from ..kernels.normal import scores_of_tails, signed_tails, to_normal, to_uniform
from ..records import Array
from .axes.axis import FARTHEST_SCORE, off_the_faces
from .axes.distributed import Distributed
from .axes.joint import Joint
from .axes.unbounded import Unbounded
from .domain import Domain, Weights

LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Chart:
    """Open coordinates on the `opened` axes, and unit ones on the others, which must be finite intervals."""

    domain: Domain
    opened: np.ndarray  # (d,) of bool

    @staticmethod
    def all_open(domain: Domain) -> Chart:
        return Chart(domain, np.ones(domain.dimensions, bool))

    @staticmethod
    def straight(domain: Domain) -> Chart:
        """Return the chart in which finite axes are not bent."""
        return Chart(domain, ~domain.finite)

    def choose(self, u: Array, y: Array) -> Array:
        """Return the chart's coordinates, given both kinds.

        The result may be one of them, so it must not be changed.
        """
        return y if self.opened.all() else np.where(self.opened[:, None], y, u) if self.opened.any() else u

    def both(self, v: Array) -> tuple[Array, Array]:
        """Return the (d, n) points in unit and in open coordinates."""
        if self.opened.all():
            return unit_of_open(self.domain, v), v
        unit = off_the_faces(v)
        if not self.opened.any():
            return unit, open_of_unit(self.domain, unit)
        return self.choose(unit, unit_of_open(self.domain, v)), self.choose(_scores(unit), v)

    def log_base(self, v: Array) -> Array:
        scored, total = self.opened.copy(), np.zeros(v.shape[1])
        for axis in _unbounded(self.domain):
            scored[axis.rows] = False
            total += axis.log_base(v[axis.rows.start])
        if scored.any():
            z = v if scored.all() else v[scored]
            total -= np.einsum("jn,jn->n", z, z) / 2 + len(z) * LOG_ROOT_2PI
        return total

    def confine(self, v: Array) -> np.ndarray | None:
        """Replace the points that lie outside the domain, or beyond reach, by harmless ones, and say which."""
        limits = np.where(self.opened, self.domain.reach, [[0.0], [1.0]])
        kernels.within(limits, v, kept := np.empty(v.shape[1]))
        if not (lost := kept == 0).any():
            return None
        # Irrational steps keep them off the centre, the diagonals and the like, where an integrand may be singular.
        v[:, np.flatnonzero(lost)] = (0.25 + np.arange(1, len(v) + 1) * 0.6180339887498949 % 0.5)[:, None]
        return lost

    def place(self, v: Array) -> Weights:
        """Turn confined points into points of the domain, in place. The weights are dx/du, as in `Domain.place`."""
        domain = self.domain
        scored = self.opened & domain.finite
        if scored.any():
            z = v if scored.all() else v[scored]
            ends = domain.lower[scored, None], domain.upper[scored, None]
            x = signed_tails(z)
            is_lower = x > 0
            x *= ends[1] - ends[0]
            x += is_lower * ends[0] + ~is_lower * ends[1]  # np.where is slow when its choices are random.
            np.minimum(np.maximum(x, np.nextafter(*ends), out=x), np.nextafter(*ends[::-1]), out=x)
        weights = domain.place_finite(v)
        if scored.any():
            v[scored] = x
        domain.move_seams(v)
        for axis in domain.special:
            if (slope := axis.place_open(v)) is not None:
                weights = weights.times(slope[0]).times_exp(slope[1])
        return weights


def _unbounded(domain: Domain) -> list[Unbounded]:
    return [axis for axis in domain.special if isinstance(axis, Unbounded)]


def _scores(u: Array) -> Array:
    to_normal(z := np.array(u, order="C"))
    if u.size and u.min() < 2.0**-53:
        deep = u < 2.0**-53
        z[deep] = -scores_of_tails(u[deep])
    return z


def open_of_unit(domain: Domain, u: Array) -> Array:
    """Return the open coordinates of the points that `Domain.place` makes of u."""
    y = _scores(u)
    for axis in domain.special:
        if isinstance(axis, Unbounded):
            y[axis.rows] = axis.open_of_unit(u[axis.rows.start])
        elif isinstance(axis, Joint) or (isinstance(axis, Distributed) and axis.normal):
            y[axis.rows] = u[axis.rows]
            to_normal(y[axis.rows])
    return y


def unit_of_open(domain: Domain, y: Array) -> Array:
    to_uniform(u := np.array(y, order="C"))
    for axis in _unbounded(domain):
        u[axis.rows] = axis.unit_of_open(y[axis.rows.start])
    return u


def open_of_user(domain: Domain, x: Array, u: Array) -> Array:
    """Return the open coordinates of points in the domain, whose unit coordinates u may be rounded."""
    y = _scores(off_the_faces(u))
    for axis in domain.special:
        if isinstance(axis, Unbounded):
            y[axis.rows] = axis.to_open(x[axis.rows.start])
        elif isinstance(axis, Joint):
            y[axis.rows] = axis.scores(x[axis.rows])
        elif isinstance(axis, Distributed) and not axis.discrete:
            tail, upper = axis.nearer_tails(x)
            y[axis.rows] = np.where(upper, 1, -1) * scores_of_tails(tail)
    return np.clip(y, *(0.999 * domain.reach[:, :, None]))


def open_of_scores(domain: Domain, z: Array) -> None:
    """Turn the normal scores of unit coordinates into open coordinates, in place."""
    for axis in _unbounded(domain):
        z[axis.rows] = axis.open_of_scores(np.clip(z[axis.rows.start], -FARTHEST_SCORE, FARTHEST_SCORE))


def scores_of_open(domain: Domain, y: Array) -> Array:
    """Undo `open_of_scores`. The result may be y itself, so it must not be changed."""
    z = y.copy() if _unbounded(domain) else y
    for axis in _unbounded(domain):
        z[axis.rows] = axis.scores_of_open(y[axis.rows.start])
    return z
