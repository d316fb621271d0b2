"""Who did what: each rank's evaluations, time, and share of the answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records import Array, Integers, Record
from ..scale import NOTHING, shifted

POWERS = np.array([[1], [2]])


@dataclass
class TermSums(Record, kind="term_sums"):
    """Each row's sums of y and y^2, as (rows, 2, k) in units of 2 ** exponent."""

    sums: Array
    exponent: Integers

    @staticmethod
    def empty(rows: int, components: int) -> TermSums:
        return TermSums(np.zeros((rows, 2, components)), np.full(components, NOTHING))

    def in_units(self, exponent: Integers) -> Array:
        return shifted(self.sums, POWERS * (self.exponent - exponent))

    def add(self, rows: int | slice, sums: Array, exponent: Integers) -> None:
        if self.exponent.max() == NOTHING:
            self.exponent = exponent
        elif exponent.tobytes() != self.exponent.tobytes():
            common = np.maximum(exponent, self.exponent)
            self.sums, self.exponent = self.in_units(common), common
            sums = shifted(sums, POWERS * (exponent - common))
        self.sums[rows] += sums


@dataclass
class RankStatistics(Record, kind="rank_statistics"):
    """One row for each rank of each leg of a run."""

    hosts: list[str]
    legs: Integers
    evals: Integers
    busy_seconds: Array
    leg_seconds: list[float]
    counted: TermSums  # over the rounds of the estimate, each times its weight
    pending: TermSums  # of the round under way

    @staticmethod
    def empty(components: int) -> RankStatistics:
        none = np.zeros(0, np.int64)
        return RankStatistics(
            [], none, none, np.zeros(0), [], TermSums.empty(0, components), TermSums.empty(0, components)
        )

    def open_leg(self, hosts: list[str]) -> int:
        """Adds a row for each rank, and returns that of rank 0."""
        first, count = len(self.hosts), len(hosts)
        self.hosts += hosts
        self.legs = np.append(self.legs, np.full(count, len(self.leg_seconds)))
        self.evals = np.append(self.evals, np.zeros(count, np.int64))
        self.busy_seconds = np.append(self.busy_seconds, np.zeros(count))
        self.leg_seconds.append(0.0)
        for terms in (self.counted, self.pending):
            terms.sums = np.concatenate([terms.sums, np.zeros((count, *terms.sums.shape[1:]))])
        return first

    def add_work(self, row: int, evals: int, seconds: float) -> None:
        self.evals[row] += evals
        self.busy_seconds[row] += seconds

    def add_terms(self, row: int, sums: Array, exponent: Integers) -> None:
        self.pending.add(row, sums, exponent)

    def close_round(self, weight: float, restart: bool) -> None:
        """Counts the round under way with this weight, in place of the earlier ones if `restart`."""
        rows, _, components = self.pending.sums.shape
        if restart:
            self.counted = TermSums.empty(rows, components)
        if weight:
            self.counted.add(slice(None), self.pending.sums * weight**POWERS, self.pending.exponent)
        self.pending = TermSums.empty(rows, components)
