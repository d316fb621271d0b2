"""Keeps a few evaluated points with their values, so that a resumed run can tell whether the integrand has changed.

Points that are chosen blindly say nothing of a narrow peak or a rare event, since the integrand is zero at all of them.
So the landmarks are the highest point that was seen, and the pairs of neighbours between which the integrand changes
most steeply where the mass lies. Such a pair straddles any edge of the mass, and one of its two values changes
whichever way that edge moves. This is a heuristic: it costs no evaluation, and it cannot prove two functions equal.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records import Array, Integers
from .collector import Collector, Forecast, Observed, Part, Reading, Terms

PAIRS = 4  # Each costs two evaluations on resuming, and makes it likelier that a moved edge is noticed.
COMPONENTS = 8  # Of more components than this, an even selection is kept.
# The search is limited in three ways, which trade the closeness of the pairs against time.
BLOCKS = 4  # About so many blocks of a round are searched.
STARTS = 12  # In each, the search starts from so many points of the mass,
NEIGHBOURS = 2**14  # and looks among so many others.
NEAREST = 1e-6  # Points closer than this share of the spread make no pair: rounding could move an edge past them.
TOLERANCE = 1e-3  # A value may change by this share, as that of an adaptive solver does from one batch to another.


@dataclass(frozen=True)
class Landmarks(Collector, kind="landmarks"):
    """A part has the (d, m) points "x", and the "values" of some components there, which are logarithms if `log`."""

    log: bool

    name = "landmarks"
    identifies = False
    is_output = False

    def observed_rows(self, dimensions: int) -> int:
        return dimensions

    def observe(self, problem: Observed, x: Array) -> Array:
        return x.copy()

    def advice(self, forecast: Forecast) -> int:
        """Tell the blocks the size of their round."""
        return forecast.size

    def block(self, terms: Terms) -> Part:
        x, count = terms.observed, terms.values.shape[1]
        is_searched = terms.address[-1] % max((terms.advice or 0) // (BLOCKS * count), 1) == 0
        if terms.raw is None or not is_searched or not terms.values.any():
            return {"x": np.zeros((len(x), 0)), "values": np.zeros((0, 0))}
        sizes = np.abs(_some(terms.values))
        totals = sizes.sum(axis=1, keepdims=True)
        mass = np.cumsum((sizes / np.where(totals > 0, totals, 1)).sum(axis=0))
        starts = mass.searchsorted((np.arange(STARTS) + 0.5) / STARTS * mass[-1])
        among = np.append(starts, np.arange(0, count, count // NEIGHBOURS | 1))
        return self._chosen(x[:, among], _some(terms.raw)[:, among], STARTS)

    def merge(self, earlier: Part, later: Part) -> Part:
        if not (earlier["x"].size and later["x"].size):
            return earlier if earlier["x"].size else later
        x, values = (np.hstack([earlier[name], later[name]]) for name in ("x", "values"))
        return self._chosen(x, values, x.shape[1])

    def inherit(self, kept: Part, dropped: Part) -> Part:
        return self.merge(kept, dropped)

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        return part

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        return {}

    def changed(self, part: Part, values: Array, precision: float) -> np.ndarray:
        """Return which landmarks have changed, given all the (k, m) values there now, and their type's precision."""
        before, now = part["values"], _some(values)
        sizes = np.where(np.isfinite(before), np.abs(before), 0)
        rounding = max(100 * precision, 1e-12) * (sizes if self.log else sizes.max())
        allowed = rounding + TOLERANCE * (1 if self.log else sizes + TOLERANCE * sizes.max(axis=1, keepdims=True))
        with np.errstate(all="ignore"):
            is_same = (now == before) | (np.abs(now - before) <= allowed) | (np.isnan(now) & np.isnan(before))
        return ~is_same.all(axis=0)

    def _chosen(self, x: Array, values: Array, starts: int) -> Part:
        """Choose among (d, n) points, of which the first `starts` lie where the mass is."""
        with np.errstate(all="ignore"):
            levels = self._levels(values, starts)
            highest = int(np.abs(levels[:, :starts]).max(axis=0).argmax())
            levels, places = np.clip(levels, -1, 1), _standardised(x)
            across, _ = _steepest(places, levels, np.arange(starts))
            back, steepness = _steepest(places, levels, across)
        chosen: list[int] = []
        for start in np.argsort(-steepness, kind="stable"):
            pair = [int(across[start]), int(back[start])]
            if steepness[start] > 0 and len(chosen) < 2 * PAIRS and not set(pair) & set(chosen):
                chosen += pair
        chosen = sorted({highest, *chosen})
        return {"x": x[:, chosen], "values": values[:, chosen]}

    def _levels(self, values: Array, starts: int) -> Array:
        """Return each component in units of twice its mean size at the starts."""
        if self.log:
            values = np.exp(values - np.fmax.reduce(values[:, :starts], axis=1, keepdims=True))
        values = np.nan_to_num(values)
        return np.nan_to_num(values / (2 * np.abs(values[:, :starts]).mean(axis=1, keepdims=True)))


def _some(values: Array) -> Array:
    if len(values) <= COMPONENTS:
        return values
    return values[np.linspace(0, len(values) - 1, COMPONENTS).round().astype(int)]


def _steepest(x: Array, levels: Array, origins: np.ndarray) -> tuple[np.ndarray, Array]:
    """For each of the `origins`, return the point towards which the levels change fastest, and the slope squared."""
    distances, changes = _squared_distances(x, origins), _squared_distances(levels, origins)
    slopes = np.where(distances > NEAREST**2, changes / distances, 0)
    return slopes.argmax(axis=1), slopes.max(axis=1)


def _standardised(x: Array) -> Array:
    low, middle, high = np.quantile(x[:, :: x.shape[1] // 256 + 1], [0.1, 0.5, 0.9], axis=1, keepdims=True)
    return (x - middle) / np.where(high > low, high - low, 1)


def _squared_distances(points: Array, origins: np.ndarray) -> Array:
    squares = np.square(points).sum(axis=0)
    distances = (-2 * points[:, origins]).T @ points
    distances += squares
    distances += squares[origins, None]
    return distances
