"""Draws from the user's channels, each with a fixed count, and weighs a point by the density of them all."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.plan import Samples
from ...points.streams import random_points, stream
from ...problems.axes.axis import off_the_faces
from ...problems.chart import Chart, open_of_user
from ...problems.domain import Weights
from ...problems.integral import Integral
from ...records import Array, Integers
from ...scale import shifted
from ..sample import Sample
from ..sampler import Drawn, Layout, Sampler
from ..weights import log

ESCAPE_DEPTHS = 10.0 ** -np.arange(3, 13)
ESCAPE_AXES = 64
FOOTPRINT_POINTS, FOOTPRINT_MARGIN = 256, 6.0  # the margin allows for the further reach of a whole run's points
RESIDUE = 1e-12  # of the integral, that control variates may leave in rare places though they seem to cancel it
NEAR_STEPS, FAR_STEPS = 4, 2**16  # floats from a limit, between which a singular density falls by half or more


def escape_chance(problem: Integral) -> float:
    """About the largest share of a channel's points that fall outside the domain, from the far ends of each axis.

    A channel that fits f perfectly shows no variance until one of its points is lost, which may be too rare to see.
    """
    dimensions = problem.domain.dimensions
    depths = np.repeat(ESCAPE_DEPTHS, 2 * min(dimensions, ESCAPE_AXES))
    columns = np.arange(len(depths))
    u = np.full((dimensions, len(depths)), 0.5)
    u[columns // 2 % min(dimensions, ESCAPE_AXES), columns] = np.where(columns % 2, 1 - depths, depths)
    lost = [depths[~problem.domain.contains(channel.sample(u))] for channel in problem.channels]
    return float(10 * np.concatenate(lost).max(initial=0))


def footprint(problem: Integral) -> float:
    """About the share of the domain in which a channel's density exceeds the domain's own."""
    domain, total = problem.domain, 0.0
    u = random_points(stream(0, 0, 0), domain.dimensions, FOOTPRINT_POINTS)
    for channel in problem.channels:
        x = channel.sample(u)
        if (inside := domain.contains(x)).any():
            own, reference = channel.density(x[:, inside]), domain.recover(x[:, inside])[1]
            total += (reference[own > reference] / own[own > reference]).sum()
    return min(FOOTPRINT_MARGIN * float(total) / FOOTPRINT_POINTS, 1.0)


def _rescued(domain: Any, channel: Any, x: Array) -> tuple[Array, np.ndarray]:
    """Of a channel's points that are not inside, moves back those that only rounding put on a limit, and says which.

    A density that is singular at a limit has much of its mass within the last float. One that is not singular
    has none there, so its points on the limit were clipped to it from outside, and still count as zero.
    """
    near = domain.inward(x, NEAR_STEPS)
    saved = (near != x).any(axis=0)
    if saved.any():
        far = domain.inward(x, FAR_STEPS)
        saved &= domain.contains(near) & domain.contains(far)
    if saved.any():
        saved[saved] = channel.density(near[:, saved]) > 2 * channel.density(far[:, saved])
    return np.where(saved, near, x), saved


def _placed(domain: Any, u: Array) -> Array:
    domain.place(x := np.array(u, order="C"))
    return x


@dataclass(frozen=True)
class ChannelMix(Sampler, kind="channels"):
    """The weights of the problem's channels. With a defensive share, the domain's own density is one more cell.

    The density is g = sum of a_i g_i, with a_i the actual fractions of the points (the balance heuristic).
    """

    weights: Array
    defensive: float
    escape: float  # from `escape_chance`
    footprint: float  # from the function of that name
    coefficients: Array | None = None  # (cells, components) of the control variates, in units of 2 ** exponent
    exponent: Integers | None = None

    method = "multichannel"
    has_controls = True
    reaches_ends = False  # the user's channels decide how near they go, and `_rescued` counts what lies there

    @staticmethod
    def of(problem: Integral, weights: Array, defensive: float) -> ChannelMix:
        return ChannelMix(weights / weights.sum(), defensive, escape_chance(problem), footprint(problem))

    @property
    def shares(self) -> Array:
        return np.append(self.weights * (1 - self.defensive), self.defensive) if self.defensive else self.weights

    @property
    def defended(self) -> float:
        return self.defensive * self.footprint if self.coefficients is None else 0.0

    def details(self) -> dict[str, Any]:
        return {"weights": self.weights, "defensive": self.defensive, "control_variates": self.coefficients is not None}

    def rare_chance(self, size: int) -> float:
        return max(super().rare_chance(size), self.escape, 0.0 if self.coefficients is None else RESIDUE)

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        domain, channels = problem.domain, problem.channels
        cell = np.repeat(layout.cells, np.diff(layout.offsets))
        x = u.copy()
        for number in np.unique(layout.cells):
            own = slice(*cell.searchsorted((number, number + 1)))
            x[:, own] = channels[number].sample(x[:, own]) if number < len(channels) else _placed(domain, x[:, own])
        inside = domain.contains(x)
        for number in np.unique(cell[~inside & (cell < len(channels))]):
            lost = np.flatnonzero(~inside & (cell == number))
            x[:, lost], inside[lost] = _rescued(domain, channels[number], x[:, lost])
        if not inside.all():  # these count as zero; the integrand sees a harmless point instead
            x[:, ~inside] = _placed(domain, u[:, ~inside])
        unit, reference, weight = domain.recover(x)
        densities = np.array([*(channel.density(x) for channel in channels), reference][: len(layout.fractions)])
        total = np.einsum("c,cn->n", layout.fractions, densities)
        inverse = np.divide(inside, total, out=np.zeros(len(total)), where=total > 0)
        # Each control has mean 1. Outside the domain no density is asked for: a channel's own points stand in.
        controls = densities * inverse
        stray = np.flatnonzero(inverse == 0)
        controls[cell[stray], stray] = 1 / layout.fractions[cell[stray]]
        rows = {}
        if keep:
            rows = {"u": off_the_faces(unit), "y": open_of_user(domain, x, unit), "controls": controls}
            rows["log_volume"] = log(reference * inverse)
        return Drawn(x, Weights(weight * inverse), layout, rows, controls)

    def log_density(self, problem: Integral, points: Sample) -> Array:
        chart = Chart.all_open(problem.domain)
        chart.place(x := np.clip(points.y, *problem.domain.reach[:, :, None]))
        reference = problem.domain.recover(x)[1]
        densities = [*(channel.density(x) for channel in problem.channels), reference][: len(self.shares)]
        return log(self.shares @ np.array(densities)) - np.log(np.maximum(reference, 1e-300))

    def controlled(self, samples: Samples, drawn: Drawn) -> Samples:
        if self.coefficients is None or self.exponent is None:
            return samples
        own = np.zeros_like(self.exponent) if samples.exponent is None else samples.exponent
        exponent = np.maximum(own, self.exponent)
        correction = np.einsum("ck,cn->kn", shifted(self.coefficients, self.exponent - exponent), drawn.controls - 1)
        return replace(
            samples, values=shifted(samples.values, (own - exponent)[:, None]) - correction, exponent=exponent
        )
