"""Decides which rank runs which samples. It knows neither MPI nor the clock, so a simulation can drive it."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..engine.plan import DivisiblePlan, Plan
from ..engine.work import Piece
from ..records import Array, Integers

COMPUTING_MASTER = 16  # with more ranks than this, rank 0 only schedules
MESSAGE_SECONDS = 1e-4  # about what one piece costs the master
SHORTEST_PIECE = 4e-3  # seconds; shorter pieces balance better, but spend more of their time on messages
LONGEST_PIECE = 0.25  # bounds the work lost in a kill and the wait for a stop; grows with the ranks
MASTER_LOAD = 0.1  # the share of the master's time that the longest pieces may take
MASTER_PIECE = 0.02  # seconds that a computing master may leave its messages unread
VECTOR = 16  # NumPy's and BLAS's vector loops round a ragged end differently, so slices end at multiples of this
SLOW_VECTOR = 0.02  # seconds that VECTOR points must take, at their fastest, before slices may be ragged
REGIONS = 256  # stretches of the domain whose costs are remembered from round to round


class Scheduler:
    """Each rank owns a contiguous share of a round, cut by predicted cost, and gets it piece by piece.

    A rank that has finished takes over the unstarted tail of the rank that would end last.
    """

    def __init__(self, size: int, eval_seconds: float) -> None:
        self.workers = range(int(size > COMPUTING_MASTER), size)
        self._fastest = eval_seconds
        self._region_cost = np.full(REGIONS, max(eval_seconds, 1e-9))  # seconds an evaluation
        self._queues: list[deque[tuple[int, int]]] = [deque() for _ in range(size)]
        self._queued = np.zeros(size)  # samples
        self._cost = np.zeros(size)  # seconds a sample, as last seen on each rank
        self._timings: list[tuple[int, int, float]] = []
        self.unassigned = 0  # samples

    def open(self, plan: Plan, missing: list[tuple[int, int]]) -> Integers | None:
        """Shares out the missing samples of a round. Returns the owner of each cell, if the plan has boxes."""
        self._plan, self._evals = plan, plan.evals // plan.size
        self._borders = _region_borders(plan)
        cost_to = np.append(0, np.cumsum(np.diff(self._borders) * self._region_cost * self._evals))
        span_costs = np.interp(missing, self._borders, cost_to)
        reached = np.append(0, np.cumsum(span_costs[:, 1] - span_costs[:, 0]))
        total = float(reached[-1])
        # Each further rank shortens the round by total / ranks^2, and costs the master a message.
        self.active = self.workers[: max(1, int(math.sqrt(2 * total / MESSAGE_SECONDS)))]
        ranks = len(self.active)
        self._shortest = max(SHORTEST_PIECE, 2 * ranks * MESSAGE_SECONDS)
        self._longest = max(LONGEST_PIECE, ranks * MESSAGE_SECONDS / MASTER_LOAD)
        self._stride = min(self._longest, max(self._shortest, total / ranks / 8))
        targets = np.linspace(0, total, ranks + 1)[1:-1]
        span = np.searchsorted(reached[1:-1], targets)
        cuts = np.interp(span_costs[span, 0] + targets - reached[span], cost_to, self._borders)
        grain = self._grain(float(self._region_cost.max()) * self._evals)
        bounds = [0, *(np.minimum(np.rint(cuts / grain) * grain, plan.size).astype(np.int64).tolist()), plan.size]
        self._share_out(missing, bounds, np.diff(np.interp(bounds, self._borders, cost_to)))
        if plan.boxes is None:
            return None
        cells = plan.slot_sizes.reshape(len(plan.boxes[0]), -1).sum(axis=1)
        return self.active.start + np.searchsorted(bounds[1:-1], np.cumsum(cells) - cells // 2 - 1, side="right")

    def _share_out(self, missing: list[tuple[int, int]], bounds: list[int], costs: Array) -> None:
        for rank in np.flatnonzero(self._queued).tolist():
            self._queues[rank].clear()
        self._queued[:], self.unassigned = 0, 0
        self._cost[:] = costs.sum() / self._plan.size
        spans = deque(missing)
        for rank, start, stop, cost in zip(self.active, bounds, bounds[1:], costs, strict=False):
            if stop > start:
                self._cost[rank] = cost / (stop - start)
            while spans and spans[0][0] < stop:
                first, last = spans.popleft()
                self._enqueue(rank, first, min(last, stop))
                if last > stop:
                    spans.appendleft((stop, last))

    def _enqueue(self, rank: int, start: int, stop: int) -> None:
        self._queues[rank].append((start, stop))
        self._queued[rank] += stop - start
        self.unassigned += stop - start

    def _grain(self, sample_seconds: float) -> int:
        """The coarsest unit of work that is short enough to balance the round."""
        plan = self._plan
        if not isinstance(plan, DivisiblePlan) or plan.block * sample_seconds <= self._stride:
            return plan.block
        ragged = VECTOR * sample_seconds > self._stride and VECTOR * self._fastest > SLOW_VECTOR
        return 1 if ragged else min(VECTOR, plan.block)

    @property
    def has_spare_work(self) -> bool:
        """Whether enough is queued to be worth waking an idle rank for."""
        return bool(self.unassigned) and (self._queued * self._cost).max() > self._shortest

    def next_piece(self, rank: int, own_only: bool = False) -> Piece | None:
        """The rank's next piece, or None if there is no work for it now."""
        queue = self._queues[rank]
        if not queue and (own_only or not self._take_over(rank)):
            return None
        cost = float(self._cost[rank])
        seconds = min(max(self._queued[rank] * cost / 2, self._shortest), self._longest)
        if rank == 0 and len(self.workers) > 1:
            seconds = min(seconds, MASTER_PIECE)
        start, end = queue.popleft()
        grain = self._grain(cost)
        stop = min(self._cut(start + int(seconds / cost), grain, start), end)
        if stop < end:
            queue.appendleft((stop, end))
        self._queued[rank] -= stop - start
        self.unassigned -= stop - start
        # Slices stay allowed even in a piece of whole blocks, in case the cost turns out far higher.
        finest = min(grain, VECTOR) if isinstance(self._plan, DivisiblePlan) else grain
        return Piece(start, stop, finest, max(1.5 * seconds, 0 if grain < self._plan.block else self._longest), cost)

    @staticmethod
    def _cut(near: int, grain: int, after: int) -> int:
        return max(near // grain, after // grain + 1) * grain

    def _take_over(self, rank: int) -> bool:
        if not self.unassigned:
            return False
        late = int((self._queued * self._cost).argmax())
        start, stop = self._queues[late].pop()
        cost = self._cost[rank] = self._cost[late]
        middle = self._cut(stop - int(self._queued[late] // 2), self._grain(float(cost)), start)
        if middle < stop and stop - start > self._queued[late] / 2:
            self._queues[late].append((start, middle))
            start = middle
        self._queued[late] -= stop - start
        self.unassigned -= stop - start
        self._enqueue(rank, start, stop)
        return True

    def finished(self, rank: int, piece: Piece, stop: int, seconds: float) -> None:
        """Notes that a rank ran its piece as far as `stop`; the rest goes back to the front of its queue."""
        cost = max(seconds, 1e-7) / (stop - piece.start)
        self._cost[rank], self._fastest = cost, min(self._fastest, cost / self._evals)
        self._timings.append((piece.start, stop, seconds))
        if stop < piece.stop:
            queue = self._queues[rank]
            self._enqueue(rank, stop, piece.stop)
            if len(queue) > 1 and queue[0][0] == piece.stop:
                queue.pop()
                queue[0] = stop, queue[0][1]
            else:
                queue.rotate(1)
        if len(self._timings) >= 64 * REGIONS:
            self.learn_costs()

    def learn_costs(self) -> None:
        """Takes the pieces' timings as the costs of their regions. A slow rank so makes its own region dear."""
        if not self._timings:
            return
        starts, stops, seconds = np.array(sorted(self._timings)).T
        self._timings.clear()
        knots = np.column_stack([starts, stops]).ravel()

        def by_region(amounts: Array) -> Array:
            running = np.cumsum(amounts)
            return np.diff(np.interp(self._borders, knots, np.column_stack([running - amounts, running]).ravel()))

        evals = by_region(stops - starts) * self._evals
        np.divide(np.maximum(by_region(seconds), 1e-10 * evals), evals, out=self._region_cost, where=evals > 1e-3)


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
