"""The sampler of importance separation: stratified sampling with two points in each of very many cells.

The cells form a grid, whose intervals on each axis have equal probability under a VEGAS map. So they are small where
the integrand is large. A cell's corners are computed from its number, so that memory does not grow with the cells.
"""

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
from ..sampler import Layout, Sampler
from ..training_points import TrainingPoints


@dataclass(frozen=True)
class Grid(Sampler, kind="grid"):
    """Axis j has coarse[j] * fine[j] intervals. The fine cells are grouped into coarse boxes for the running sums."""

    quantiles: AxisMap  # The intervals end at equally spaced quantiles of this map.
    coarse: Integers  # (d,) These are powers of two.
    fine: Integers  # (d,)

    method = "separation"

    @property
    def shares(self) -> Array:
        return np.full(self.coarse.prod(), 1 / self.coarse.prod())

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        """The lower and the upper corners of the coarse boxes, which are numbered with axis 0 running fastest."""
        strides = np.cumprod(self.coarse) // self.coarse
        digits = np.arange(self.coarse.prod())[:, None] // strides % self.coarse
        axes, step = np.arange(len(self.coarse)), self.quantiles.bins // self.coarse
        return self.quantiles.edges[axes, digits * step], self.quantiles.edges[axes, (digits + 1) * step]

    @property
    def in_a_row(self) -> bool:
        return len(self.coarse) == 1

    def details(self) -> dict[str, Any]:
        return {"divisions": self.coarse * self.fine}

    def place(self, u: Array, layout: Layout) -> Array:
        weight, first_cell = np.ones(u.shape[1]), np.array([layout.start // 2])
        kernels.grid(self.quantiles.edges, self.coarse, self.fine, first_cell, u, weight)
        return weight

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        """Points are uniform within a cell, so the density is the mean volume of a cell over that of their own."""
        total, levels = np.zeros(len(points)), np.linspace(0, 1, self.quantiles.bins + 1)
        rows = zip(self.quantiles.preimages(points.u), self.quantiles.edges, self.coarse * self.fine, strict=True)
        for preimages, edges, count in rows:
            interval = np.floor(preimages * count)
            lower, upper = np.interp([interval / count, (interval + 1) / count], levels, edges)
            total -= np.log(np.maximum((upper - lower) * count, 1e-300))
        return total


def divisions(roughness: Array, cells: int, doubling: bool = False) -> Integers:
    """Return the number of intervals for each axis, whose product is at most `cells`.

    `roughness` says how much the integrand varies along each axis. Greedily, the axis that varies most within one
    interval gets more: twice as many with `doubling`, and else a twentieth more.
    """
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
