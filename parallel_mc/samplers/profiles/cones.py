"""Duffy's transformation (1982), which cuts the cube into pyramids that share an apex and have its faces as bases.

The volume element shrinks as r^(d - 1) towards the apex, which cancels a singularity there, and no edge of the cube
cuts across a pyramid. What is left is smooth, and suits Sobol points. The apex is placed by a heuristic: at the corner
that the highest points crowd into, or else at the highest point that a few rounds can find.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.plan import Plan
from ...kernels.twins import LEAST, MOST
from ...problems.integral import Integral
from ...records import Array, Integers, Record
from ..axis_map import AxisMap
from ..family import Context, Family, Outcome, Proposal
from ..sampler import Layout, Sampler
from ..training_points import TrainingPoints
from ..weights import highest
from .profile import LEAST_ROUND, refined

MOST_DIMENSIONS = 10  # In more dimensions, hardly any volume lies near the apex.
TOP = 32  # So many of the highest points show where the integrand rises. More are steadier, but less local.
# Those points crowd against a face if their mean is within so many of their standard deviations of it. Points that
# are uniform up to the face give sqrt(3), and a peak that is clear of it gives more.
AT_FACE = 1.7
RISING = 0.7  # If log |f| varies by less than this among them, the maximum is smooth, and no singularity is sought.
CORNER_ROUNDS, INNER_ROUNDS = 1, 4  # An apex that is not a corner takes more rounds, each of which moves it closer.


def faces(apex: Array) -> tuple[Integers, Integers, Array]:
    """Return the axis, the side (0 or 1) and the distance from the apex of each face that the apex does not lie on."""
    heights = np.array([apex, 1 - apex])
    sides, axes = np.nonzero(heights)
    return axes, sides, heights[sides, axes]


@dataclass(frozen=True)
class Cones(Sampler, kind="cones"):
    """Each pyramid is a cell. The first coordinate is r, which runs from 0 at the apex to 1 on the base."""

    profile: AxisMap  # This is the map of r.
    apex: Array  # (d,)
    allocation: Array  # Each pyramid gets this share of the points, in the order of `faces`.

    method = "cones"

    @property
    def shares(self) -> Array:
        return self.allocation

    def details(self) -> dict[str, Any]:
        return {"centres": self.apex[None], "weights": np.ones(1)}

    def place(self, u: Array, layout: Layout) -> Array:
        axes, sides, heights = faces(self.apex)
        weight = self.profile.place(u[:1], layout)
        r = u[0].copy()
        weight *= r ** (len(u) - 1)
        # Each point is put on its pyramid's base, and then moved to the share r of the way from the apex.
        for cell, start, stop in zip(layout.cells, layout.offsets, layout.offsets[1:], strict=False):
            u[0, start:stop] = u[axes[cell], start:stop]
            u[axes[cell], start:stop] = sides[cell]
            weight[start:stop] *= heights[cell] / layout.fractions[cell]
        u -= self.apex[:, None]
        u *= r
        u += self.apex[:, None]
        np.clip(u, LEAST, MOST, out=u)
        # These points could round to the apex, where f may be infinite. They are moved away and given no weight.
        at_apex = np.flatnonzero(r < 1e-13)
        if self.apex.any() and len(at_apex):
            u[:, at_apex], weight[at_apex] = 0.5 + (self.apex[:, None] - 0.5) / 3 + 0.1, 0
        return weight

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        axes, sides, heights = faces(self.apex)
        progress = (points.u[axes] - self.apex[axes, None]) / (sides - self.apex[axes])[:, None]
        # A point lies in the pyramid whose base it has come furthest towards, and that share of the way is its r.
        cells, r = progress.argmax(axis=0), np.clip(progress.max(axis=0), LEAST, MOST)
        level = np.log(self.allocation / self.allocation.sum() / heights)[cells]
        return level + self.profile.log_density_at(r[None]) - (len(self.apex) - 1) * np.log(r)


@dataclass(frozen=True)
class ConeState(Record):
    cones: Cones
    rounds: int  # So many training rounds are left.
    log_peak: float  # This is log |f| at the highest point so far.


class ConeFamily(Family[ConeState]):
    """Learns the apex and the profile, for an integrand that rises towards a corner or a singular point."""

    name = "cones"

    def start(self, context: Context) -> ConeState | None:
        sample = context.best
        if sample is None or not 1 < context.dimensions <= MOST_DIMENSIONS or context.size < LEAST_ROUND:
            return None
        order = highest(sample.log_f, TOP)
        top, log_f = sample.u[:, order], sample.log_f[order]
        if len(order) < TOP or log_f[0] == log_f[-1]:
            return None
        corner = np.rint(top.mean(axis=1))
        distances = np.abs(top.mean(axis=1) - corner)
        at_face = distances < AT_FACE * top.std(axis=1)
        if (at_face | (distances < 0.05 * len(top))).all() and distances.max() < 0.35:
            return ConeState(_cones(AxisMap.identity(1), corner), CORNER_ROUNDS, log_f[0])
        if log_f[0] - log_f[-1] < RISING:
            return None
        return ConeState(_cones(AxisMap.identity(1), np.where(at_face, corner, top[:, 0])), INNER_ROUNDS, log_f[0])

    def request(self, context: Context, state: ConeState) -> Plan | None:
        return context.round(state.cones, context.size, 2, nets=True) if state.rounds else None

    def update(self, context: Context, state: ConeState, outcome: Outcome) -> ConeState:
        sample, apex, log_peak, profile = outcome.sample, state.cones.apex, state.log_peak, AxisMap.identity(1)
        if not sample.weights.any():
            return replace(state, rounds=state.rounds - 1)
        top = np.argmax(sample.log_f)
        if len(sample.logs) > 1 or sample.log_f[top] > log_peak:
            # The apex moves to the highest point, but stays on any face that it lies on.
            apex, log_peak = np.where(apex % 1 == 0, apex, sample.u[:, top]), float(sample.log_f[top])
        if state.rounds == 1:  # Only the last round learns the profile, when the apex has settled.
            preimages = outcome.plan.uniforms(context.task, 0, len(sample))[0][0]
            profile = refined(profile, profile, preimages, sample.weights).blended(0.3)
        return ConeState(_cones(profile, apex), state.rounds - 1, log_peak)

    def finish(self, context: Context, state: ConeState) -> Proposal:
        return Proposal("The integrand rises towards one point, which became the apex.", {"cones": state.cones})


def _cones(profile: AxisMap, apex: Array) -> Cones:
    shares = np.sqrt(faces(apex)[2])  # The root favours a flat pyramid, which has little volume but lies near the apex.
    return Cones(profile, apex, shares / shares.sum())
