"""The sampler that draws from several triangular maps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ...engine.plan import Allowance
from ...kernels import kernels
from ...kernels.normal import to_normal, to_uniform
from ...problems.chart import LOG_ROOT_2PI, Chart, open_of_scores, unit_of_open
from ...problems.domain import Domain
from ...problems.integral import Integral
from ...records import Array, Integers
from ..gaussians import Gaussians
from ..sample import Sample
from ..sampler import DEFENSIVE, ChartSampler, Layout
from ..weights import log, log_sum
from .triangular import TriangularMap

REACH = 3.0  # widths beyond the typical radius, out to which the points of a map go
SAME_MODE = 25.0  # by which the logarithm of a map's density may fall, beyond the dimension, within its own mode
WIDENING = 0.2  # over the root of the dimension, at a inflation of 1; that costs a twelfth of the points
LEAST_SHARE = 0.1  # of a map's equal share, however small its mass, at a inflation of 1


@dataclass(frozen=True)
class MapsMixture(ChartSampler, kind="triangular_mixture"):
    """Each map is a cell, and the base density is the last one. A point's density is that of them all."""

    maps: tuple[TriangularMap, ...]
    weights: Array  # adding up to 1
    opened: np.ndarray  # (d,) the chart
    base_share: float = 0.0
    centres: Array | None = None  # (maps, d) in the unit cube; this and the next are for a finished mixture
    footprint: float = 0.0  # about the share of the cube that the maps cover
    unresolved: Allowance | None = None  # Only files of format 2 have this.

    method = "mixture"

    @staticmethod
    def of_gaussians(gaussians: Gaussians, opened: np.ndarray) -> MapsMixture:
        maps = tuple(map(TriangularMap.gaussian, gaussians.means, gaussians.covariances))
        return MapsMixture(maps, gaussians.weights / gaussians.weights.sum(), opened)

    def joined(self, other: MapsMixture, share: float) -> MapsMixture:
        """With the Gaussians of another mixture in the same chart, which get this share."""
        weights = np.append(self.shares[:-1] * (1 - share), other.weights * share) + 1e-100
        maps = self.maps + other.reordered(self.maps[0].order).maps
        return MapsMixture(maps, weights / weights.sum(), self.opened, self.base_share * (1 - share))

    def reordered(self, order: Integers) -> MapsMixture:
        """For a mixture of Gaussians."""
        return replace(self, maps=tuple(each.reordered(order) for each in self.maps))

    def straightened(self, opened: np.ndarray) -> MapsMixture:
        """In a chart with fewer open axes, carried there by the slope at each map's centre."""
        maps = []
        for each in self.maps:
            moved = (self.opened & ~opened)[each.order]
            slope = np.exp(-np.minimum(each.centre**2, 400) / 2 - LOG_ROOT_2PI)
            to_uniform(unit := each.centre.copy())
            centre, width = np.where(moved, unit, each.centre), np.where(moved, slope, 1) * each.width
            maps.append(replace(each, centre=centre, width=width))
        return replace(self, maps=tuple(maps), opened=opened)

    def inflated(
        self, domain: Domain, inflation: float, radial_tail: float = 0.0, parent_tail: float = 0.0
    ) -> MapsMixture:
        """The sampler for fitted maps. They are widened, so that the weights fall away in the tails."""
        dimensions, half = domain.dimensions, domain.dimensions / 2
        widening = 1 + WIDENING * inflation / math.sqrt(dimensions)
        maps = tuple(each.widened(widening, radial_tail / dimensions, parent_tail) for each in self.maps)
        weights = self.weights + inflation * max(inflation, 1) * LEAST_SHARE / len(maps)
        middles, chart = np.array([each.middle[0] for each in maps]).T.copy(), Chart(domain, self.opened)
        log_ball = half * math.log((math.sqrt(dimensions) + REACH) ** 2 / 2) - math.lgamma(half + 1)
        log_volumes = chart.log_base(middles) - np.array([each.middle[1] for each in maps]) + log_ball
        centres = chart.choose(middles, unit_of_open(domain, middles)).T
        footprint = float(np.exp(np.minimum(log_volumes, 0)).sum())
        base_share = min(max(self.base_share, DEFENSIVE), 1 - DEFENSIVE)
        return MapsMixture(maps, weights / weights.sum(), self.opened, base_share, centres, footprint)

    @property
    def shares(self) -> Array:
        return np.append(self.weights * (1 - self.base_share), self.base_share)

    @property
    def defended(self) -> float:
        return self.base_share * self.footprint

    @property
    def allowance(self) -> Allowance | None:
        return self.unresolved

    @property
    def funnel(self) -> TriangularMap | None:
        """The heaviest map that has one."""
        return next((self.maps[number] for number in np.argsort(-self.weights) if self.maps[number].has_funnels), None)

    def around_funnel(self) -> MapsMixture:
        """The maps that share a mode with the `funnel`, with no base density. Its scales mean nothing at the others."""
        funnel, middles = self.funnel, np.array([each.middle[0] for each in self.maps]).T.copy()
        assert funnel is not None
        near = funnel.log_density(middles) > funnel.middle[1] - len(middles) - SAME_MODE
        near |= [each is funnel for each in self.maps]
        return MapsMixture(tuple(compress(self.maps, near)), self.weights[near], self.opened)

    def seconds(self, dimensions: int) -> float:
        return 1e-9 * (20 * dimensions + sum(10 + 3 * dimensions + len(each.terms) / 2 for each in self.maps))

    def details(self) -> dict[str, Any]:
        return {"weights": self.shares, "centres": self.centres}

    def chart(self, problem: Integral) -> Chart:
        return Chart(problem.domain, self.opened)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        count, size = len(self.maps), u.shape[1]
        bounds = layout.offsets[np.searchsorted(layout.cells, np.arange(count + 1))].tolist()
        uniform = u[:, bounds[-1] :].copy()
        to_normal(u)
        if uniform.size:
            open_of_scores(problem.domain, u[:, bounds[-1] :])
            u[~self.opened, bounds[-1] :] = uniform[~self.opened]
        spans, logs = list(map(slice, bounds, bounds[1:])), np.empty((count + 1, size))
        for each, own, row in zip(self.maps, spans, logs, strict=False):
            if own.start < own.stop:
                row[own] = each.push(u, own)
        room = np.empty(u.shape)
        for each, own, row in zip(self.maps, spans, logs, strict=False):
            for span in (slice(0, own.start), slice(own.stop, size)):
                if span.start < span.stop:
                    row[span] = each.log_density(u, span, room)
        with np.errstate(all="ignore"):  # points beyond reach are dropped afterwards
            logs[count] = log_base = self.chart(problem).log_base(u)
            logs += np.log(layout.fractions)[:, None]
            logs -= (top := logs.max(axis=0))
            kernels.exponential(logs)
            return np.log(logs.sum(axis=0)) + (top - log_base)

    def log_density(self, problem: Integral, points: Sample) -> Array:
        v = points.coordinates(chart := self.chart(problem))
        logs = np.array([each.log_density(v) for each in self.maps]) + log(self.shares[:-1, None])
        return np.logaddexp(log_sum(logs) - chart.log_base(v), log(self.shares[-1]))
