"""What every sampler offers, and the plainest one. Densities are relative to uniform points of the cube."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.estimate import Estimate
from ..engine.plan import Allowance, Samples
from ..problems.chart import Chart
from ..problems.domain import Weights
from ..problems.integral import Integral
from ..records import Array, Integers, Record
from .sample import Sample
from .weights import log

DEFENSIVE = 1 / 32  # the share of uniform points beside a learned density, which bounds the weights
SURELY_MET = 100  # expected events in a round, from which the spread shows them


@dataclass(frozen=True)
class Layout:
    """Where a block's points belong: segment s, from offsets[s] to offsets[s + 1], is of cell cells[s]."""

    start: int  # the block's first sample in its round
    first: int  # its first slot
    cells: Integers
    offsets: Integers
    fractions: Array  # each cell's part of the round's points


@dataclass(frozen=True)
class Drawn:
    """A block's points."""

    x: Array  # (d, n), in the user's coordinates
    weights: Weights
    layout: Layout
    rows: dict[str, Array]  # for training: "u", "log_volume" and perhaps "y", as in `Sample`
    controls: Any = None  # what the sampler's `controlled` needs
    widths: Array | None = None  # as in `Samples`


class Sampler(Record):
    """Moves uniform points to where they are wanted. Its cells are strata: each gets a fixed count of points."""

    method = "crude"  # This method trains its kind of sampler.
    extra_dimensions = 0  # leading rows of the uniform points that `place` uses up
    estimates = True  # whether its weighted points estimate the integral
    overcounts = False  # whether they count a place once for each cell that covers it, which only training can bear
    is_open = False  # whether its points reach further than unit coordinates can
    reaches_ends = True  # whether it may crowd its points at the ends of the axes, where floats run out
    has_controls = False  # whether it may subtract control variates
    reusable = True  # whether it may serve another problem, by `start_from`

    @property
    def shares(self) -> Array:
        """The part of the points that each cell should get."""
        return np.ones(1)

    @property
    def in_a_row(self) -> bool:
        """Whether each two neighbouring points share a cell, and the cells lie along one axis."""
        return False

    @property
    def defended(self) -> float:
        """About the share of the integral that a defensive cell carries, by its few points that land on a peak."""
        return 0.0

    @property
    def boxes(self) -> tuple[Array, Array] | None:
        """The cells' (cells, d) corners, if they are boxes that tile the cube."""
        return None

    @property
    def allowance(self) -> Allowance | None:
        return None

    def seconds(self, dimensions: int) -> float:
        """Return the modelled time that a point takes beyond a uniform one. A measured one would change the bits."""
        return 3e-9 * dimensions

    def doubts(self, estimate: Estimate) -> list[str]:
        """Warnings about its counted samples, which more of them may settle."""
        return []

    def details(self) -> dict[str, Any]:
        """What a user may want to know of it."""
        return {} if self.boxes is None else {"cells": len(self.shares)}

    def rare_chance(self, size: int) -> float:
        """As in `Plan`, for a round of this size."""
        return self.defended if self.defended * size < SURELY_MET else 0.0

    def planned(self, design: Any) -> Any:
        """Return the plan of a round from this sampler, given the `Design` that an ordinary sampler would have."""
        return design

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        """Turns uniform points into points of the domain, in place. Training needs their rows if `keep`."""
        volume, x = self.place(u, layout), u[self.extra_dimensions :]
        rows = {"u": x.copy(), "log_volume": np.zeros(x.shape[1]) if volume is None else log(volume)} if keep else {}
        widths = volume if self.in_a_row else None
        return Drawn(x, problem.domain.place(x).times(volume), layout, rows, widths=widths)

    def controlled(self, samples: Samples, drawn: Drawn) -> Samples:
        """The samples, less control variates whose mean is 0."""
        return samples

    def place(self, u: Array, layout: Layout) -> Array | None:
        """Moves the (d, n) points in place, and returns the inverse of their density; None stands for 1."""
        raise NotImplementedError

    def log_density(self, problem: Integral, points: Sample) -> Array:
        """(n,) at any points, with each cell at its share."""
        raise NotImplementedError

    def left_to_sample(self, problem: Integral, points: Sample) -> Array:
        """The points' `logs`, less any part of the integrand that this sampler integrates exactly."""
        return points.logs


class ChartSampler(Sampler):
    """Draws in the coordinates of a chart, and so reaches far out at both ends of every axis."""

    is_open = True

    def chart(self, problem: Integral) -> Chart:
        return Chart.all_open(problem.domain)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        """Turns uniform points into the chart's coordinates in place, and returns the logarithm of their density."""
        raise NotImplementedError

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        chart, log_volume, v = self.chart(problem), -self.locate(problem, u, layout), u[self.extra_dimensions :]
        lost, rows = chart.confine(v), {}
        if lost is not None:
            log_volume[lost] = 0
        if keep:
            rows["u"], rows["y"] = chart.both(v.copy())
            rows["log_volume"] = log_volume if lost is None else np.where(lost, -np.inf, log_volume)
        weights = chart.place(v).times_exp(log_volume).plain()
        return Drawn(v, weights if lost is None else weights.times(1.0 - lost), layout, rows)


@dataclass(frozen=True)
class Cube(Sampler, kind="cube"):
    reaches_ends = False

    def seconds(self, dimensions: int) -> float:
        return 0.0

    def place(self, u: Array, layout: Layout) -> None:
        return None

    def log_density(self, problem: Integral, points: Sample) -> Array:
        return np.zeros(len(points))
