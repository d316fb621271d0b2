"""Turns points into the inputs of the network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problems.chart import Chart, unit_of_open
from ...problems.domain import Domain
from ...records import Array, Record
from .network import Single

NODES = 1025  # Of the table of each axis. Between them it is linear, which is right to about 1e-4.
REACH = 8.0  # The deviations of the population that the table spans on either side.
LINEAR_UP_TO = 4.0  # Inputs grow only as a logarithm beyond so many deviations, so that far points do no harm.


@dataclass(frozen=True)
class Inputs(Record, kind="network_inputs"):
    """A function may be simple in the open coordinates or in the user's own, so the network gets both.

    Each set is whitened by a population of points. One more input is the distance from that population's centre.
    The user's coordinates come from a table, since the quantiles of a distribution may cost more than the network.
    """

    start: Array  # (d, 1) the open coordinate of the first node
    step: Array  # (d, 1) between the nodes
    table: Array  # (d, NODES) the user's coordinate
    centres: Array  # (2, d, 1)
    whiteners: Array  # (2, d, d)

    @staticmethod
    def of(domain: Domain, population: Array) -> Inputs:
        """Return the inputs that suit this (d, n) population, which is in open coordinates."""
        centre, deviation = population.mean(axis=1, keepdims=True), population.std(axis=1, keepdims=True)
        start, step = centre - REACH * deviation, 2 * REACH * deviation / (NODES - 1)
        table = _user_coordinates(domain, start + step * np.arange(NODES))
        both = np.array([population, _look_up(table, (population - start) / step)])
        return Inputs(start, step, table, both.mean(axis=2, keepdims=True), np.array([*map(_whitener, both)]))

    def __len__(self) -> int:
        return 2 * len(self.start) + 1

    def __call__(self, y: Array) -> Single:
        both = np.array([y, _look_up(self.table, (y - self.start) / self.step)])
        white = np.clip(self.whiteners @ (both - self.centres), -1e6, 1e6).astype(np.float32)
        distance = 2 * np.log1p((white[0] ** 2).mean(axis=0) / 4)
        bounded = LINEAR_UP_TO * np.arcsinh(white.reshape(-1, y.shape[1]) / LINEAR_UP_TO)
        return np.vstack([bounded, distance])


def _user_coordinates(domain: Domain, nodes: Array) -> Array:
    """An axis that depends on others has no table of its own, so its unit coordinate stands in."""
    table = np.clip(nodes, *(0.999 * domain.reach[:, :, None]))
    unit = unit_of_open(domain, table)
    Chart.all_open(domain).place(table)
    for axis in domain.special:
        if not axis.is_separate:
            table[axis.rows] = unit[axis.rows]
    # A heavy-tailed law would leave all but its farthest points in one spot, so its tails are pulled in.
    middle, quarter = NODES // 2, NODES // 8
    scale = 4 * np.abs(table[:, [middle + quarter]] - table[:, [middle - quarter]]) + 1e-300
    with np.errstate(over="ignore"):
        return np.arcsinh(np.clip((table - table[:, [middle]]) / scale, -1e12, 1e12))


def _look_up(table: Array, places: Array) -> Array:
    """Interpolate each row of the table at the same row of these fractional indices."""
    places = np.clip(places, 0, NODES - 1.000001)
    below = places.astype(np.int64)
    fraction = places - below
    below += NODES * np.arange(len(table))[:, None]
    low = table.take(below)
    return low + fraction * (table.take(below + 1) - low)


def _whitener(points: Array) -> Array:
    """The symmetric root turns the axes least, so a network that was fitted in one frame starts well in the next."""
    deviations = np.maximum(points.std(axis=1), 1e-150)
    standard = (points - points.mean(axis=1, keepdims=True)) / deviations[:, None]
    sizes, vectors = np.linalg.eigh(standard @ standard.T / points.shape[1])
    return (vectors / np.sqrt(np.maximum(sizes, 1e-12))) @ vectors.T / deviations
