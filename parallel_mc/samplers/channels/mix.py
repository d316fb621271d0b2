"""Multichannel importance sampling, from densities (channels) that the user supplies.

Each channel draws a fixed count of points, and a point is weighed by the density of the whole mixture. That is the
balance heuristic of Veach and Guibas (1995). A channel may reach beyond the domain, where its points count as zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.plan import BlockValues
from ...points.streams import random_points, stream
from ...problems.axes.axis import off_the_faces
from ...problems.channels import GuardedChannel
from ...problems.chart import Chart, open_of_user
from ...problems.domain import Domain, Weights
from ...problems.integral import Integral
from ...records import Array, Integers
from ...scale import shifted
from ..sampler import Drawn, Layout, Sampler
from ..training_points import TrainingPoints
from ..weights import log

# To see whether a channel reaches beyond the domain, it is given uniform numbers this near to 0 and to 1, on each of
# the first so many axes.
ESCAPE_DEPTHS, ESCAPE_AXES = 10.0 ** -np.arange(3, 13), 64
FOOTPRINT_POINTS = 256  # So many points of each channel estimate the volume that it covers.
FOOTPRINT_MARGIN = 6.0  # That volume is multiplied by this, since the points of a whole run reach further.
RESIDUE = 1e-12  # Control variates that seem to cancel the integrand may still leave this share of it in rare places.
NEAR_STEPS, FAR_STEPS = 4, 2**16  # A density is singular at a limit if it halves between so many floats from it.


def escape_chance(problem: Integral) -> float:
    """Return a rough bound on the chance that a point from the far tails of a channel falls outside the domain.

    A channel that fits f perfectly shows no variance until one of its points is lost, which may be too rare to see.
    The error bar must allow for that.
    """
    dimensions = problem.domain.dimensions
    axes = min(dimensions, ESCAPE_AXES)
    depths = np.repeat(ESCAPE_DEPTHS, 2 * axes)  # There is a point for each depth, axis and end.
    points = np.arange(len(depths))
    u = np.full((dimensions, len(depths)), 0.5)
    u[points // 2 % axes, points] = np.where(points % 2, 1 - depths, depths)
    lost = [depths[~problem.domain.contains(channel.sample(u))] for channel in problem.channels]
    return float(10 * np.concatenate(lost).max(initial=0))


def footprint(problem: Integral) -> float:
    """Return about the share of the domain in which a channel is denser than the domain's own, uniform points."""
    domain, total = problem.domain, 0.0
    u = random_points(stream(0, 0, 0), domain.dimensions, FOOTPRINT_POINTS)
    for channel in problem.channels:
        x = channel.sample(u)
        if (inside := domain.contains(x)).any():
            own, reference = channel.density(x[:, inside]), domain.recover(x[:, inside])[1]
            is_denser = own > reference
            total += (reference[is_denser] / own[is_denser]).sum()
    return min(FOOTPRINT_MARGIN * float(total) / FOOTPRINT_POINTS, 1.0)


def _rescued(domain: Domain, channel: GuardedChannel, x: Array) -> tuple[Array, np.ndarray]:
    """Move back inside those lost points of a channel that only rounding put on a limit. Also return which they are.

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


def _placed(domain: Domain, u: Array) -> Array:
    """Return the domain's own points for these uniform ones, in the user's coordinates."""
    domain.place(x := np.array(u, order="C"))
    return x


def _points(problem: Integral, u: Array, cell: Integers) -> tuple[Array, np.ndarray]:
    """Return the point that its cell makes of each uniform one, and whether that is inside the domain.

    The cells are in ascending order. A point outside is replaced by a harmless one, which the integrand can be given.
    """
    domain, channels, x = problem.domain, problem.channels, u.copy()
    for number in np.flatnonzero(np.bincount(cell)):
        own = slice(*cell.searchsorted((number, number + 1)))
        x[:, own] = channels[number].sample(x[:, own]) if number < len(channels) else _placed(domain, x[:, own])
    inside = domain.contains(x)
    for number in np.unique(cell[~inside & (cell < len(channels))]):
        lost = np.flatnonzero(~inside & (cell == number))
        x[:, lost], inside[lost] = _rescued(domain, channels[number], x[:, lost])
    if not inside.all():
        x[:, ~inside] = _placed(domain, u[:, ~inside])
    return x, inside


@dataclass(frozen=True)
class ChannelMix(Sampler, kind="channels"):
    """Each channel is a stratum, or cell. With a defensive share, the domain's own density is one more.

    The mixture's density is g = sum of a_i g_i, where a_i is the actual fraction of the points that cell i draws. Each
    ratio g_i / g has the mean 1, so it can serve as a control variate.
    """

    weights: Array  # These are the channels' shares among themselves.
    defensive: float
    escape: float  # See `escape_chance`.
    footprint: float  # See the function `footprint`.
    coefficients: Array | None = None  # (cells, components) These multiply the control variates, if there are any.
    exponent: Integers | None = None  # (components,) The coefficients are in units of 2 to this power.

    method = "multichannel"
    has_controls = True
    reaches_ends = False  # The channels decide how near the ends they go, and `_rescued` counts what lies there.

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
        cell = np.repeat(layout.cells, np.diff(layout.offsets))
        x, inside = _points(problem, u, cell)
        unit, of_domain, weight = problem.domain.recover(x)
        densities = self._densities(problem, x, of_domain)
        total = np.einsum("c,cn->n", layout.fractions, densities)
        inverse = np.divide(inside, total, out=np.zeros(len(total)), where=total > 0)
        controls = densities * inverse
        # No density is known outside the domain. A lost point counts as if only its own channel reached there, which
        # keeps the mean of each control at 1.
        lost = np.flatnonzero(inverse == 0)
        controls[cell[lost], lost] = 1 / layout.fractions[cell[lost]]
        rows = {}
        if keep:
            rows = {"u": off_the_faces(unit), "y": open_of_user(problem.domain, x, unit), "controls": controls}
            rows["log_volume"] = log(of_domain * inverse)
        return Drawn(x, Weights(weight * inverse), layout, rows, controls)

    def _densities(self, problem: Integral, x: Array, of_domain: Array) -> Array:
        """Return the (cells, n) densities at points in the user's coordinates, given the domain's own density."""
        of_channels = [channel.density(x) for channel in problem.channels]
        return np.array([*of_channels, of_domain] if self.defensive else of_channels)

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        chart = Chart.all_open(problem.domain)
        chart.place(x := np.clip(points.y, *problem.domain.reach[:, :, None]))
        of_domain = problem.domain.recover(x)[1]
        return log(self.shares @ self._densities(problem, x, of_domain)) - np.log(np.maximum(of_domain, 1e-300))

    def controlled(self, samples: BlockValues, drawn: Drawn) -> BlockValues:
        if self.coefficients is None or self.exponent is None:
            return samples
        # The values and the coefficients are each scaled by a power of two, and are brought to the larger one.
        own = np.zeros_like(self.exponent) if samples.exponent is None else samples.exponent
        exponent = np.maximum(own, self.exponent)
        values = shifted(samples.values, (own - exponent)[:, None])
        coefficients = shifted(self.coefficients, self.exponent - exponent)
        correction = np.einsum("ck,cn->kn", coefficients, drawn.controls - 1)
        return replace(samples, values=values - correction, exponent=exponent)
