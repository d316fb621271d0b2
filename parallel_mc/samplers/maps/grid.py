"""The grid of importance separation: two points in each of very many cells, which are found from their index."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels import kernels
from ...problems.integral import Integral
from ...records import Array, Integers
from ..axis_map import AxisMap
from ..sample import Sample
from ..sampler import Layout, Sampler


@dataclass(frozen=True)
class Grid(Sampler, kind="grid"):
    """Axis j has coarse[j] * fine[j] intervals at equal quantiles of a map. Only the coarse boxes are tallied."""

    quantiles: AxisMap
    coarse: Integers
    fine: Integers

    method = "separation"

    @property
    def shares(self) -> Array:
        return np.full(self.coarse.prod(), 1 / self.coarse.prod())

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        digits = np.arange(self.coarse.prod())[:, None] // (np.cumprod(self.coarse) // self.coarse) % self.coarse
        axes, step = np.arange(len(self.coarse)), self.quantiles.bins // self.coarse
        return self.quantiles.edges[axes, digits * step], self.quantiles.edges[axes, (digits + 1) * step]

    @property
    def in_a_row(self) -> bool:
        return len(self.coarse) == 1

    def details(self) -> dict[str, Any]:
        return {"divisions": self.coarse * self.fine}

    def place(self, u: Array, layout: Layout) -> Array:
        weight = np.ones(u.shape[1])
        kernels.grid(self.quantiles.edges, self.coarse, self.fine, np.array([layout.start // 2]), u, weight)
        return weight

    def log_density(self, problem: Integral, points: Sample) -> Array:
        """Within a cell the points are uniform, so the map is taken as straight between the cell's edges."""
        total, levels = np.zeros(len(points)), np.linspace(0, 1, self.quantiles.bins + 1)
        rows = zip(self.quantiles.preimages(points.u), self.quantiles.edges, self.coarse * self.fine, strict=True)
        for preimages, edges, count in rows:
            lower, upper = (np.interp((np.floor(preimages * count) + up) / count, levels, edges) for up in (0, 1))
            total -= np.log(np.maximum((upper - lower) * count, 1e-300))
        return total


def divisions(roughness: Array, cells: int, doubling: bool = False) -> Integers:
    """Intervals for each axis, at most `cells` in their product. The axis roughest within an interval is cut next."""
    counts, product = [1] * len(roughness), 1
    heap = [(-float(rough), axis) for axis, rough in enumerate(roughness)]
    heapq.heapify(heap)
    while heap:
        axis = heapq.heappop(heap)[1]
        others = product // counts[axis]
        wanted = 2 * counts[axis] if doubling else min(math.ceil(1.05 * counts[axis]), cells // others)
        if counts[axis] < wanted <= cells // others:
            counts[axis], product = wanted, others * wanted
            heapq.heappush(heap, (-float(roughness[axis]) / wanted, axis))
    return np.array(counts)
