"""What a run has learned of its own costs: of the regions of the domain, of the ranks, and of a call as such."""

from __future__ import annotations

import heapq
from collections import deque

import numpy as np

from ..engine.plan import DivisiblePlan, Plan
from ..engine.work import Report
from ..records import Array, Integers

REGIONS = 256  # stretches of the domain whose costs are remembered from round to round
TIMINGS = 64 * REGIONS  # pieces after which their timings are folded into the regions, so that memory stays flat
MEMORY = 3  # rounds whose median is a share's slowness, so that one unexpectedly dear region does not count
DEAR_CALLS = 3  # calls that must have been so dear, since one may only have been interrupted
STRETCH = 16  # points, to which a call is filled up with usual ones: scattered dear points make no call long
PROBE_POINTS = 3  # about the size of the calls that gave the first cost


class Costs:
    """A piece is predicted to take its regions' cost, times the slowness of the ranks of the share that runs it.

    fastest: the least seconds an evaluation that any call took. largest_call: the most points of one.
    latest: the seconds an evaluation in the last piece.
    """

    def __init__(self, shares: int, eval_seconds: float) -> None:
        self.slowness = np.ones(shares)
        self._lateness = np.ones((MEMORY, shares))  # time over predicted time, relative to the median share's
        self._region_cost = np.full(REGIONS, max(eval_seconds, 1e-9))  # seconds an evaluation
        self._timings: list[tuple[int, int, float, int]] = []
        self._briefest = PROBE_POINTS * eval_seconds  # of all calls
        self._smallest = PROBE_POINTS, self._briefest  # the points and seconds of the call with the fewest points
        self._dear_calls = deque([[0.0] * DEAR_CALLS], MEMORY)  # a heap for each round
        self.fastest, self.largest_call, self.latest = eval_seconds, 0, max(eval_seconds, 1e-9)

    @property
    def call_overhead(self) -> float:
        """The seconds that a call takes whatever its size, as when it steps an ODE for all its points at once.

        Taken for a cost of each point, it would make slices smaller and so dearer, down to one point a call.
        """
        points, seconds = self._smallest
        return min(max(seconds - points * self.fastest, 0.0), self._briefest)

    def open(self, plan: Plan) -> None:
        """Turns to the next round."""
        self._learn()
        self._dear_calls.append([0.0] * DEAR_CALLS)
        self._evals, self._divisible = plan.evals // plan.size, isinstance(plan, DivisiblePlan)

    def along(self, plan: Plan) -> tuple[Array, Array]:
        """Sample numbers of this round, and the predicted seconds for all samples before each."""
        self._borders = _region_borders(plan)
        return self._borders, self._cost_to()

    def _cost_to(self) -> Array:
        return np.append(0, np.cumsum(np.diff(self._borders) * self._region_cost * self._evals))

    @property
    def dearest(self) -> float:
        """Seconds a point in the dearest stretches of the last few rounds; 0 if not known."""
        return max(calls[0] for calls in self._dear_calls)

    def note(self, share: int, report: Report) -> None:
        self.latest = max(report.seconds, 1e-7) / (report.stop - report.piece.start) / self._evals
        if len(self.slowness) > 1:  # one rank has nothing to balance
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
    """The samples at which the regions begin. Cells are in an order that keeps a region in place as they split."""
    if plan.boxes is None:
        return np.linspace(0, plan.size, REGIONS + 1)
    lower, upper = plan.boxes
    volumes = np.append(0, np.cumsum((upper - lower).prod(axis=1)))
    samples = np.append(0, np.cumsum(plan.slot_sizes.reshape(len(lower), -1).sum(axis=1)))
    borders = np.interp(np.linspace(0, volumes[-1], REGIONS + 1), volumes, samples)
    borders[0], borders[-1] = 0, plan.size
    return borders
