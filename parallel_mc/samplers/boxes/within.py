"""Boxes inside another sampler, which has the gains of both, as in Lepage's VEGAS+ for an axis map.

Any sampler turns uniform points into points of the domain. Here boxes stratify those uniform points, and each box gets
a count that follows its variance. So the sampler, called the host, flattens the smooth part of the integrand, and the
boxes gather at its discontinuities. A host may have strata of its own, called cells, as a mixture has its components.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...problems.integral import Integral
from ...records import Array, Integers
from ..axis_map import AxisMap
from ..sampler import Drawn, Layout, Sampler
from ..training_points import TrainingPoints
from .partition import Boxes


@dataclass(frozen=True)
class BoxesWithin(Sampler, kind="boxes_within"):
    host: Sampler
    partition: Boxes  # These tile the unit cube once for each cell of the host.
    hosts: Integers  # (boxes,) Each box belongs to this cell of the host, in ascending order.

    method = "adaptive"

    @property
    def extra_dimensions(self) -> int:  # type: ignore[override]
        return self.host.extra_dimensions

    @property
    def is_open(self) -> bool:  # type: ignore[override]
        return self.host.is_open

    @property
    def shares(self) -> Array:
        return self.partition.allocation

    def rare_chance(self, size: int) -> float:
        """Return the chance of a point from the host's defensive, broad component that lands on the peak.

        The boxes leave so little other variance that the error must allow for such a point, whatever the size.
        """
        return self.host.defended

    def seconds(self, dimensions: int) -> float:
        return self.host.seconds(dimensions) + self.partition.seconds(dimensions)

    def details(self) -> dict[str, Any]:
        return self.host.details() | {"cells": len(self.hosts), "boxes_within": self.host.method}

    def inputs(self, u: Array, layout: Layout) -> tuple[Array, Layout]:
        """Move the uniform points into their boxes, in place. Return 1 / their density, and the host's layout."""
        shares, hosts = self.host.shares, self.hosts[layout.cells]
        volume = self.partition.place(u, layout)
        if len(shares) > 1:  # The host divides its weights by its own shares, which the boxes' counts have replaced.
            volume *= np.repeat(shares[hosts], np.diff(layout.offsets))
        cells, firsts = np.unique(hosts, return_index=True)
        return volume, Layout(layout.start, layout.first, cells, np.append(layout.offsets[firsts], len(volume)), shares)

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        volume, host_layout = self.inputs(u, layout)
        drawn = self.host.draw(problem, u, host_layout, keep)
        rows = drawn.rows | {"log_volume": drawn.rows["log_volume"] + np.log(volume)} if keep else {}
        return replace(drawn, weights=drawn.weights.times(volume), layout=layout, rows=rows)

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        """Return the log density at the points. It is exact if the host is an axis map, which alone has an inverse.

        For another host, its own density stands in. That serves the audit, which only looks for places that are almost
        never drawn, because every box keeps a share of the points that the host would give it.
        """
        log_density = self.host.log_density(problem, points)
        if not isinstance(self.host, AxisMap):
            return log_density
        return log_density + self.partition.log_density(problem, replace(points, u=self.host.preimages(points.u)))
