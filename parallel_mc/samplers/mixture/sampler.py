"""The sampler that draws from a mixture of triangular maps.

It is deterministic mixture importance sampling with a defensive component (Hesterberg 1995; Owen and Zhou 2000). Each
component draws a fixed count of points, and every point is weighed by the density of the whole mixture.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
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
from ..sampler import DEFENSIVE, ChartSampler, Layout
from ..training_points import TrainingPoints
from .triangular import TriangularMap

REACH = 3.0  # A map is taken to cover a ball that reaches this many deviations beyond its typical radius.
WIDENING = 0.2  # An inflation of 1 widens a map by this over the root of the dimension. That wastes a point in 12.
LEAST_SHARE = 0.1  # An inflation of 1 gives even the lightest map about this part of an equal share.


@dataclass(frozen=True)
class MapsMixture(ChartSampler, kind="triangular_mixture"):
    """Each map is one stratum, or cell. The last cell is the *base* density, that of uniform points of the cube.

    The maps draw in a *chart*. On an axis that is *opened* its coordinate runs over the whole line, as a normal score
    does. On any other axis it is the unit coordinate, and a point that falls outside (0, 1) counts as zero.
    """

    maps: tuple[TriangularMap, ...]
    weights: Array  # These are the maps' shares among themselves, and add up to 1.
    opened: np.ndarray  # (d,) of bool
    base_share: float = 0.0
    centres: Array | None = None  # (maps, d) These are the maps' middles in the unit cube, once it is `inflated`.
    footprint: float = 0.0  # The maps cover about this share of the cube, once it is `inflated`.
    unresolved: Allowance | None = None  # Only files of format 2 have this bound on the bias.

    method = "mixture"

    @staticmethod
    def of_gaussians(gaussians: Gaussians, opened: np.ndarray) -> MapsMixture:
        maps = tuple(map(TriangularMap.gaussian, gaussians.means, gaussians.covariances))
        return MapsMixture(maps, gaussians.weights / gaussians.weights.sum(), opened)

    def joined(self, other: MapsMixture, share: float) -> MapsMixture:
        """Return this mixture with the Gaussians of another one in the same chart, which get this share."""
        weights = np.append(self.shares[:-1] * (1 - share), other.weights * share) + 1e-100
        maps = self.maps + other.reordered(self.maps[0].order).maps
        return MapsMixture(maps, weights / weights.sum(), self.opened, self.base_share * (1 - share))

    def reordered(self, order: Integers) -> MapsMixture:
        """Return the same mixture with the coordinates drawn in this order. All its maps must be Gaussians."""
        return replace(self, maps=tuple(each.reordered(order) for each in self.maps))

    def straightened(self, opened: np.ndarray) -> MapsMixture:
        """Return the mixture in a chart with fewer opened axes. The change is linearised at each map's centre."""
        maps = []
        for each in self.maps:
            is_closed = (self.opened & ~opened)[each.order]
            slope = np.exp(-np.minimum(each.centre**2, 400) / 2 - LOG_ROOT_2PI)
            to_uniform(unit := each.centre.copy())
            centre, width = np.where(is_closed, unit, each.centre), np.where(is_closed, slope, 1) * each.width
            maps.append(replace(each, centre=centre, width=width))
        return replace(self, maps=tuple(maps), opened=opened)

    def inflated(
        self, domain: Domain, inflation: float, radial_tail: float = 0.0, parent_tail: float = 0.0
    ) -> MapsMixture:
        """Return a safe sampler for this fit: with wider maps, more level shares, and a defensive share of the base.

        The importance weights then fall away in the tails, even where the fit is somewhat too narrow. The two further
        tails are those of `TriangularMap.widened`.
        """
        dimensions, chart = domain.dimensions, Chart(domain, self.opened)
        widening = 1 + WIDENING * inflation / math.sqrt(dimensions)
        maps = tuple(each.widened(widening, radial_tail / dimensions, parent_tail) for each in self.maps)
        weights = self.weights + inflation * max(inflation, 1) * LEAST_SHARE / len(maps)
        base_share = min(max(self.base_share, DEFENSIVE), 1 - DEFENSIVE)

        middles = np.column_stack([each.middle[0] for each in maps])
        log_heights = np.array([each.middle[1] for each in maps])
        centres = chart.choose(middles, unit_of_open(domain, middles)).T
        # A normal density's height at its middle, times the volume of the ball, depends on the dimension alone.
        radius, half = math.sqrt(dimensions) + REACH, dimensions / 2
        log_ball = half * math.log(radius**2 / 2) - math.lgamma(half + 1)
        log_volumes = log_ball - log_heights + chart.log_base(middles)
        footprint = float(np.exp(np.minimum(log_volumes, 0)).sum())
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

    def seconds(self, dimensions: int) -> float:
        """Return the cost of a point, from a model in nanoseconds that was fitted to timings on one core."""
        of_axes = 8 + 2 * dimensions + 5 * int(self.opened.sum())
        terms = sum(len(each.terms) for each in self.maps)
        tails = sum(int(np.count_nonzero(each.tails)) for each in self.maps)
        return 1e-9 * (of_axes + len(self.maps) * (4 + dimensions) + terms / 10 + tails)

    def details(self) -> dict[str, Any]:
        return {"weights": self.shares, "centres": self.centres}

    def chart(self, problem: Integral) -> Chart:
        return Chart(problem.domain, self.opened)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        size = u.shape[1]
        starts = layout.offsets[np.searchsorted(layout.cells, np.arange(len(self.maps) + 1))].tolist()
        of_base = u[:, starts[-1] :]
        uniform = of_base[~self.opened]
        to_normal(u)
        if of_base.size:
            open_of_scores(problem.domain, of_base)
            of_base[~self.opened] = uniform
        spans, of_own_map = list(map(slice, starts, starts[1:])), np.empty(size)
        for each, span in zip(self.maps, spans, strict=True):
            each.push(u, span, of_own_map)

        def log_densities() -> Iterator[Array]:
            """A map gave the density at its own points as it drew them, so only the others need its inverse."""
            logs = np.empty(size)
            for each, span in zip(self.maps, spans, strict=True):
                logs[span] = of_own_map[span]
                each.log_density(u, slice(0, span.start), logs)
                yield each.log_density(u, slice(span.stop, size), logs)

        return self._mixed(problem, u, log_densities(), layout.fractions)

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        v = points.coordinates(self.chart(problem))
        return self._mixed(problem, v, (each.log_density(v) for each in self.maps), self.shares)

    def _mixed(self, problem: Integral, v: Array, log_densities: Iterator[Array], shares: Array) -> Array:
        """Return the log density of the mixture relative to the base, given that of each map in turn."""
        with np.errstate(all="ignore"):  # Points too far out for floats are dropped later.
            log_base, log_shares = self.chart(problem).log_base(v), np.log(shares)
            top, total = log_base + log_shares[-1], np.ones(len(log_base))
            for number, logs in enumerate(log_densities):
                kernels.add_exponentials(logs, log_shares[number : number + 1], top, total)
            top -= log_base
            top += np.log(total, out=total)
        return top
