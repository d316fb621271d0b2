"""What a run has learned of its own costs: of the regions of the domain, of the ranks, and of a call as such."""

from __future__ import annotations

import heapq
from collections import deque

import numpy as np

from ..engine.plan import DivisiblePlan, Plan
from ..engine.work import Report
from ..records import Array, Integers

REGIONS = 256  # The costs of so many stretches of the domain are remembered from round to round.
TIMINGS = 64 * REGIONS  # After so many pieces, their timings are folded into the regions, so that memory stays flat.
MEMORY = 3  # A share's slowness is the median over so many rounds, so that one unexpectedly dear region does not count.
DEAR_CALLS = 3  # A high cost is believed once so many calls have had it, since one may only have been interrupted.
# A small call is judged as if filled up to so many points with usual ones, since scattered dear points make no call
# long.
STRETCH = 16
PROBE_POINTS = 3  # The calls that gave the first estimate of the cost had about so many points.


class Costs:
    """A piece is predicted to take its regions' cost, times the slowness of the ranks of the share that runs it.

    fastest: the least seconds an evaluation that any call took. largest_call: the most points of one.
    latest: the seconds an evaluation in the last piece.
    """

    def __init__(self, shares: int, eval_seconds: float) -> None:
        self.slowness = np.ones(shares)
        # This is each share's time over its predicted time, relative to that of the median share.
        self._lateness = np.ones((MEMORY, shares))
        # These are the seconds for one evaluation in each region.
        self._region_cost = np.full(REGIONS, max(eval_seconds, 1e-9))
        self._timings: list[tuple[int, int, float, int]] = []
        self._briefest = PROBE_POINTS * eval_seconds  # This is the time of the briefest call so far.
        # These are the points and the seconds of the call with the fewest points.
        self._smallest = PROBE_POINTS, self._briefest
        self._dear_calls = deque([[0.0] * DEAR_CALLS], MEMORY)  # Each round has a heap of its dearest calls.
        self.fastest, self.largest_call, self.latest = eval_seconds, 0, max(eval_seconds, 1e-9)

    @property
    def call_overhead(self) -> float:
        """The seconds that a call takes whatever its size, as when it steps an ODE for all its points at once.

        Taken for a cost of each point, it would make slices smaller and so dearer, down to one point a call.
        """
        points, seconds = self._smallest
        return min(max(seconds - points * self.fastest, 0.0), self._briefest)

    def open(self, plan: Plan) -> None:
        """Turn to the next round."""
        self._learn()
        self._dear_calls.append([0.0] * DEAR_CALLS)
        self._evals, self._divisible = plan.evals // plan.size, isinstance(plan, DivisiblePlan)

    def along(self, plan: Plan) -> tuple[Array, Array]:
        """Return sample numbers along this round, and the predicted seconds for all samples before each."""
        self._borders = _region_borders(plan)
        return self._borders, self._cost_to()

    def _cost_to(self) -> Array:
        return np.append(0, np.cumsum(np.diff(self._borders) * self._region_cost * self._evals))

    @property
    def dearest(self) -> float:
        """The seconds for one point in the dearest stretches of the last few rounds, or 0 if that is not known."""
        return max(calls[0] for calls in self._dear_calls)

    def note(self, share: int, report: Report) -> None:
        self.latest = max(report.seconds, 1e-7) / (report.stop - report.piece.start) / self._evals
        if len(self.slowness) > 1:  # One rank has nothing to balance.
            self._timings.append((report.piece.start, report.stop, report.seconds, share))
        usual = min(report.piece.sample_seconds, self.latest)
        for call in report.calls if self._divisible else ():
            self._briefest, self.fastest = (
                min(self._briefest, call.seconds),
                min(self.fastest, call.seconds / call.points),
            )
            self._smallest = min(self._smallest, (call.points, call.seconds))
            self.largest_call = max(self.largest_call, call.points)
            seconds, points = call.seconds - self.call_overhead, max(call.points, STRETCH)
            heapq.heappushpop(self._dear_calls[-1], (seconds + (points - call.points) * usual) / points)
        if len(self._timings) >= TIMINGS:
            self._learn()

    def _learn(self) -> None:
        if not self._timings:
            return
        starts, stops, seconds, shares = np.array(sorted(self._timings)).T
        self._timings.clear()
        knots = np.column_stack([starts, stops]).ravel()
        predicted = np.diff(np.interp(knots, self._borders, self._cost_to()))[::2]
        self._learn_slowness(shares.astype(int), seconds, predicted)
        seconds = seconds / self.slowness[shares.astype(int)]

        def by_region(amounts: Array) -> Array:
            running = np.cumsum(amounts)
            return np.diff(np.interp(self._borders, knots, np.column_stack([running - amounts, running]).ravel()))

        evals = by_region(stops - starts) * self._evals
        np.divide(np.maximum(by_region(seconds), 1e-10 * evals), evals, out=self._region_cost, where=evals > 1e-3)

    def _learn_slowness(self, shares: Integers, seconds: Array, predicted: Array) -> None:
        taken, expected = (np.bincount(shares, amounts, len(self.slowness)) for amounts in (seconds, predicted))
        seen = (taken > 0) & (expected > 0)
        if seen.sum() > 1:
            ratios = taken[seen] / expected[seen]
            self._lateness[:, seen] = np.vstack([self._lateness[1:, seen], ratios / np.sort(ratios)[len(ratios) // 2]])
            self.slowness = np.sort(self._lateness, axis=0)[MEMORY // 2]


def _region_borders(plan: Plan) -> Array:
    """Return the samples at which the regions begin. The order of cells keeps a region in place as they split."""
    if plan.boxes is None:
        return np.linspace(0, plan.size, REGIONS + 1)
    lower, upper = plan.boxes
    volumes = np.append(0, np.cumsum((upper - lower).prod(axis=1)))
    samples = np.append(0, np.cumsum(plan.slot_sizes.reshape(len(lower), -1).sum(axis=1)))
    borders = np.interp(np.linspace(0, volumes[-1], REGIONS + 1), volumes, samples)
    borders[0], borders[-1] = 0, plan.size
    return borders
