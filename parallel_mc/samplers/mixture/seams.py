"""Moves the seam of each periodic axis, where its two ends meet, to where the integrand has least mass.

A peak that lies across the seams of k axes looks like 2^k peaks in the corners of the cube. With the seams moved it is
one peak. The mixture is learned in the moved coordinates, and `Turned` translates for everything else.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...kernels.normal import to_normal
from ...problems.axes.axis import off_the_faces
from ...problems.integral import Integral
from ...records import Array
from ..family import Context
from ..sampler import Drawn, Layout, Sampler
from ..training_points import TrainingPoints
from ..weights import highest, tempered

PLACES = 64  # A seam is chosen from this many places along its period.
CONCENTRATION = 8.0  # The mass near a place is weighed by a von Mises kernel with this concentration.
POINTS, EFFECTIVE_POINTS = 1024, 64  # So many of the survey's highest points decide, tempered to so many in effect.


@dataclass(frozen=True)
class Turned(Sampler, kind="turned"):
    """A sampler that works with the seams at these shares of their periods."""

    inner: Sampler
    seams: Array  # (d,)

    method = "mixture"
    is_open = True

    @property
    def shares(self) -> Array:
        return self.inner.shares

    @property
    def overcounts(self) -> bool:  # type: ignore[override]
        return self.inner.overcounts

    @property
    def estimates(self) -> bool:  # type: ignore[override]
        return self.inner.estimates

    @property
    def defended(self) -> float:
        return self.inner.defended

    def seconds(self, dimensions: int) -> float:
        return self.inner.seconds(dimensions)

    def details(self) -> dict[str, Any]:
        details = self.inner.details()
        return details | {"centres": (details["centres"] + self.seams) % 1}

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        drawn = self.inner.draw(problem.with_seams(self.seams), u, layout, keep)
        if not keep:
            return drawn
        u, y = _turned(drawn.rows["u"], drawn.rows["y"], -self.seams)
        return replace(drawn, rows=drawn.rows | {"u": u, "y": y})

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return self.inner.log_density(problem.with_seams(self.seams), turned_sample(points, self.seams))


def with_seams(sampler: Sampler, seams: Array) -> Sampler:
    return Turned(sampler, seams) if seams.any() else sampler


def turned_sample(sample: TrainingPoints, seams: Array) -> TrainingPoints:
    """Return the same points in the coordinates that have these seams."""
    if not seams.any():
        return sample
    u, y = _turned(sample.u, sample.y, seams)
    return replace(sample, u=u, y=y)


def _turned(u: Array, y: Array, seams: Array) -> tuple[Array, Array]:
    moved, u, y = seams != 0, u.copy(), y.copy()
    u[moved] = scores = off_the_faces((u[moved] - seams[moved, None]) % 1)
    to_normal(scores)
    y[moved] = scores
    return u, y


def seams_for(context: Context) -> Array:
    """Return the seams that lie farthest from the user's peaks, or else from the survey's highest points."""
    domain, survey = context.domain, context.survey
    if domain.peaks.size:
        return emptiest_places(domain.periodic, domain.unit_peaks, np.ones(domain.peaks.shape[1]))
    if survey is None or not domain.periodic.any():
        return domain.seams
    top = highest(survey.uniform.log_f, POINTS)
    weights = tempered(survey.uniform.log_f[top], EFFECTIVE_POINTS)[0]
    return emptiest_places(domain.periodic, survey.uniform.u[:, top], weights)


def emptiest_places(periodic: np.ndarray, u: Array, weights: Array) -> Array:
    """Return the unit coordinate with the least weight of the (d, n) points near it on each periodic axis, else 0."""
    places, seams = np.arange(PLACES) / PLACES, np.zeros(len(u))
    for axis in np.flatnonzero(periodic):
        nearness = np.exp(CONCENTRATION * np.cos(2 * np.pi * (u[axis] - places[:, None])))
        seams[axis] = places[(nearness @ weights).argmin()]
    return seams
