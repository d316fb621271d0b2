"""The interface of all samplers, and the uniform sampler.

A sampler is the proposal of importance sampling, written as a map of uniform points so that Sobol points can drive it.
All densities are relative to uniform points of the unit cube, which the problem's domain maps to the user's
coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.estimate import Estimate
from ..engine.plan import Allowance, BlockValues
from ..problems.chart import Chart
from ..problems.domain import Weights
from ..problems.integral import Integral
from ..records import Array, Integers, Record
from .training_points import TrainingPoints
from .weights import log

# This share of uniform points goes beside a learned density (Hesterberg 1995). More would bound the weights more
# tightly, and waste more points where the density is good.
DEFENSIVE = 1 / 32
SURELY_MET = 100  # An event that a round expects this often shows in its variance, and needs no floor under the error.


@dataclass(frozen=True)
class Layout:
    """The cells of a block's points. The points from offsets[s] to offsets[s + 1] belong to cell cells[s]."""

    start: int  # This is the index in the round of the block's first sample.
    first: int  # This is the index of its first slot. A round has one slot for each cell and replicate.
    cells: Integers
    offsets: Integers
    fractions: Array  # (all cells,) Each cell has this share of the round's points.


@dataclass(frozen=True)
class Drawn:
    """The points of a block, ready for the integrand."""

    x: Array  # (d, n) The points are in the user's coordinates.
    weights: Weights  # The integrand's values are to be multiplied by these.
    layout: Layout
    rows: dict[str, Array]  # Training gets these fields of `TrainingPoints`: "u", "log_volume" and perhaps "y".
    controls: Any = None  # The sampler passes this to its own `controlled`.
    widths: Array | None = None  # (n,) If the cells lie in a row, these are the relative widths of the points' cells.


class Sampler(Record):
    """A map of uniform points to a proposal density. Its cells are strata, each with a fixed number of points.

    A subclass defines `place` and `log_density`. The other members have defaults that suit a sampler of one cell.
    """

    method = "crude"  # This names the method that trains this kind of sampler.
    extra_dimensions = 0  # `place` consumes so many leading rows of the uniform points, beyond the domain's d.
    estimates = True  # False if the mean of its weighted values does not estimate the integral.
    overcounts = False  # True if a place counts once for each cell that covers it, which is of use only in training.
    is_open = False  # True if its points can lie further out than unit coordinates can express.
    reaches_ends = True  # True if it may crowd its points at the ends of the axes, where floats run out.
    has_controls = False  # True if it may subtract control variates.
    reusable = True  # True if it may serve another problem, through `start_from`.

    @property
    def shares(self) -> Array:
        """(cells,) The share of the points that each cell should get."""
        return np.ones(1)

    @property
    def in_a_row(self) -> bool:
        """True if the points come in pairs that share a cell, and the cells lie in order along one axis."""
        return False

    @property
    def defended(self) -> float:
        """Roughly the share of the integral that comes from the few defensive points that land on a peak."""
        return 0.0

    @property
    def boxes(self) -> tuple[Array, Array] | None:
        """The cells' lower and upper corners, each (cells, d), or None unless they are boxes that tile the cube."""
        return None

    @property
    def allowance(self) -> Allowance | None:
        """A part of the error that the sampler knows of and that its samples cannot show, if there is one."""
        return None

    def seconds(self, dimensions: int) -> float:
        """Return the modelled time that a point takes beyond a uniform one. A measured one would change the bits."""
        return 3e-9 * dimensions

    def doubts(self, estimate: Estimate) -> list[str]:
        """Return warnings about the estimate from this sampler, which more samples may settle."""
        return []

    def details(self) -> dict[str, Any]:
        """Return what the result tells the user of this sampler."""
        return {} if self.boxes is None else {"cells": len(self.shares)}

    def rare_chance(self, size: int) -> float:
        """Return the chance that a defensive point lands on a peak, or 0 if a round of this size sees many such."""
        return self.defended if self.defended * size < SURELY_MET else 0.0

    def planned(self, design: Any) -> Any:
        """Return the plan of a round from this sampler, given the `Design` that an ordinary sampler would have."""
        return design

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        """Return the points of the domain for these uniform ones, which are overwritten. `keep` fills in `rows`."""
        volume, x = self.place(u, layout), u[self.extra_dimensions :]
        rows = {"u": x.copy(), "log_volume": np.zeros(x.shape[1]) if volume is None else log(volume)} if keep else {}
        widths = volume if self.in_a_row else None
        return Drawn(x, problem.domain.place(x).times(volume), layout, rows, widths=widths)

    def controlled(self, samples: BlockValues, drawn: Drawn) -> BlockValues:
        """Return the samples less any control variates, whose mean is 0."""
        return samples

    def place(self, u: Array, layout: Layout) -> Array | None:
        """Move the uniform points within the cube, in place. Return their (n,) inverse densities, or None for 1."""
        raise NotImplementedError

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        """Return the (n,) log density at any points, supposing that each cell gets its share."""
        raise NotImplementedError

    def left_to_sample(self, problem: Integral, points: TrainingPoints) -> Array:
        """Return the points' `logs`, less any part of the integrand that this sampler integrates exactly."""
        return points.logs


class ChartSampler(Sampler):
    """A sampler that draws in open coordinates, such as normal scores, and so reaches far into both tails.

    A subclass defines `locate` in place of `place`. A point beyond the reach of the coordinates gets the weight 0.
    """

    is_open = True

    def chart(self, problem: Integral) -> Chart:
        return Chart.all_open(problem.domain)

    def locate(self, problem: Integral, u: Array, layout: Layout) -> Array:
        """Turn uniform points into the chart's coordinates, in place, and return their (n,) log density."""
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
    """Uniform points, as in crude Monte Carlo."""

    reaches_ends = False

    def seconds(self, dimensions: int) -> float:
        return 0.0

    def place(self, u: Array, layout: Layout) -> None:
        return None

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return np.zeros(len(points))
