"""Decides which rank runs which samples. It knows neither MPI nor the clock, so a simulation can drive it."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..engine.plan import DivisiblePlan, Plan
from ..engine.work import Piece, Report
from ..records import Integers
from .costs import Costs

COMPUTING_MASTER = 16  # with more ranks than this, rank 0 only schedules
MOST_SHARES = 128  # further ranks join these: the master holds an unfinished block for each share
MESSAGE_SECONDS = 1e-4  # about what one piece costs the master
SHORTEST_PIECE = 4e-3  # seconds; shorter pieces balance better, but spend more of their time on messages
LONGEST_PIECE = 0.25  # bounds the work that a checkpoint lacks; grows with the ranks
MASTER_LOAD = 0.1  # the share of the master's time that the longest pieces may take
MASTER_CALL = 0.02  # seconds that a computing master may leave its messages unread
OVERRUN = 1.5  # a piece may take this much longer than predicted before its rest goes back
CALLS_PER_PIECE = 6  # slices are this much shorter than a piece, so that it can end when the cost jumps
OVERHEAD_SHARE = 0.1  # of a call's time that may go to what it costs whatever its size
VECTOR = 16  # NumPy's and BLAS's vector loops round a ragged end differently, so slices end at multiples of this
SLOW_VECTOR = 0.02  # seconds that VECTOR points must take, at their fastest, before slices may be ragged


class Scheduler:
    """Each rank owns a contiguous share of a round, cut by predicted cost, and gets it piece by piece.

    A rank that has finished takes over the unstarted tail of the share that would end last.

    workers: the ranks that compute. active: those of them that own a share of this round.
    unassigned: the samples that are not yet handed out.
    """

    def __init__(self, size: int, eval_seconds: float) -> None:
        self.workers = range(int(size > COMPUTING_MASTER), size)
        self._costs = Costs(eval_seconds)
        self._shares = min(len(self.workers), MOST_SHARES)
        self._master_call = 0.0  # seconds that the master's last call took
        self.unassigned = 0

    def open(self, plan: Plan, missing: list[tuple[int, int]]) -> Integers | None:
        """Shares out the missing (start, stop) stretches of a round. Returns each cell's owner, if it has boxes."""
        self._plan, self._divisible = plan, isinstance(plan, DivisiblePlan)
        borders, cost_to = self._costs.open(plan)
        span_costs = np.interp(missing, borders, cost_to)
        reached = np.append(0, np.cumsum(span_costs[:, 1] - span_costs[:, 0]))
        total = float(reached[-1])
        self._set_pace(total)
        members = np.bincount(np.arange(len(self.active)) % self._shares)
        targets = np.cumsum(members[:-1]) * (total / len(self.active))
        span = np.searchsorted(reached[1:-1], targets)
        cuts = np.interp(span_costs[span, 0] + targets - reached[span], cost_to, borders)
        grain = self._grain(self._costs.dearest)
        bounds = [0, *np.minimum(np.rint(cuts / grain) * grain, plan.size).astype(np.int64).tolist(), plan.size]
        self._members = np.append(members, np.ones(self._shares - len(members)))
        self._cost = np.full(self._shares, cost_to[-1] / plan.size)  # seconds a sample, as last seen in each share
        sizes, costs = np.diff(bounds), np.diff(np.interp(bounds, borders, cost_to))
        np.divide(costs, sizes, out=self._cost[: len(members)], where=costs > 0)
        self._share_out(missing, bounds[1:])
        if plan.boxes is None:
            return None
        cells = plan.slot_sizes.reshape(len(plan.boxes[0]), -1).sum(axis=1)
        return self.workers.start + np.searchsorted(bounds[1:-1], np.cumsum(cells) - cells // 2 - 1, side="right")

    def _set_pace(self, total: float) -> None:
        """Chooses the ranks, and the seconds that pieces take, for a round of `total` predicted seconds."""
        # Each further rank shortens the round by total / ranks^2, and costs the master a message.
        self.active = self.workers[: max(1, int(math.sqrt(2 * total / MESSAGE_SECONDS)))]
        ranks = len(self.active)
        self._longest = max(LONGEST_PIECE, ranks * MESSAGE_SECONDS / MASTER_LOAD)
        self._turn = max(SHORTEST_PIECE, 2 * ranks * MESSAGE_SECONDS)  # in which the master can serve every rank
        alone = len(self.workers) == 1
        self._shortest = self._longest if alone else max(SHORTEST_PIECE, min(self._turn, total / ranks))
        self._stride = min(self._longest, max(self._shortest, total / ranks / 8))

    def _share_out(self, missing: list[tuple[int, int]], stops: list[int]) -> None:
        self._queues: list[deque[tuple[int, int]]] = [deque() for _ in range(self._shares)]
        self._queued, self.unassigned = np.zeros(self._shares), 0
        spans = deque(missing)
        for share, stop in enumerate(stops):
            while spans and spans[0][0] < stop:
                first, last = spans.popleft()
                self._queues[share].append((first, min(last, stop)))
                self._count(share, min(last, stop) - first)
                if last > stop:
                    spans.appendleft((stop, last))

    def _count(self, share: int, samples: int) -> None:
        self._queued[share] += samples
        self.unassigned += samples

    def _share(self, rank: int) -> int:
        return (rank - self.workers.start) % self._shares

    def _grain(self, sample_seconds: float) -> int:
        """The coarsest unit of work that is short enough to balance the round."""
        block, costs = self._plan.block, self._costs
        if not self._divisible or block * sample_seconds <= self._stride:
            return block
        # Until a whole vector has been timed, the cost may be that of a call and not of its points.
        slow = SLOW_VECTOR if costs.largest_call >= VECTOR else LONGEST_PIECE
        return 1 if VECTOR * sample_seconds > self._stride and VECTOR * costs.fastest > slow else min(VECTOR, block)

    @property
    def has_spare_work(self) -> bool:
        """Whether enough is queued to be worth waking an idle rank for."""
        return bool(self.unassigned and (self._queued * self._cost / self._members).max() > self._turn)

    def next_piece(self, rank: int, in_advance: bool = False) -> Piece | None:
        """The rank's next piece, or None if there is no work for it now. One `in_advance` comes from its own share."""
        share = self._share(rank)
        queue = self._queues[share]
        if not queue and (in_advance or not self._take_over(share)):
            return None
        cost, least_call = float(self._cost[share]), self._costs.call_overhead / OVERHEAD_SHARE
        left = float(self._queued[share] / self._members[share]) * cost
        # A worker's piece outlasts a call of a computing master, or it would wait for the next.
        longest = max(self._longest, self._master_call if rank else 0.0)
        seconds = max(min(left / (2 + in_advance), longest), self._shortest, least_call)
        start, end = queue.popleft()
        grain, size = self._grain(cost), math.ceil(seconds / cost)
        stop = (
            end if 4 * (end - start) <= 5 * size else min(max((start + size) // grain, start // grain + 1) * grain, end)
        )
        if stop < end:
            queue.appendleft((stop, end))
        self._count(share, start - stop)
        limit = max(OVERRUN * seconds, self._longest if grain == self._plan.block else 0.0)
        call = limit / CALLS_PER_PIECE if rank or len(self.workers) == 1 else min(limit / CALLS_PER_PIECE, MASTER_CALL)
        # Slices stay allowed even in a piece of whole blocks, in case the cost turns out far higher.
        return Piece(start, stop, min(grain, VECTOR) if self._divisible else grain, limit, max(call, least_call), cost)

    def _take_over(self, share: int) -> bool:
        """Moves half of what the latest share has left, or its last stretch if that is less."""
        if not self.unassigned:
            return False
        late = int((self._queued * self._cost / self._members).argmax())
        start, stop = self._queues[late].pop()
        cost = self._cost[share] = self._cost[late]
        grain = self._grain(float(cost))
        middle = round((stop - self._queued[late] / 2) / grain) * grain
        if start < middle < stop:
            self._queues[late].append((start, middle))
            start = middle
        self._queues[share].append((start, stop))
        self._count(late, start - stop)
        self._count(share, stop - start)
        return True

    def finished(self, rank: int, report: Report) -> None:
        """Notes what a rank made of its piece. Any rest goes back to the front of its share."""
        share, piece = self._share(rank), report.piece
        if report.stop > piece.start:
            self._cost[share] = max(report.seconds, 1e-7) / (report.stop - piece.start)
            self._costs.note(report)
            if not rank:
                self._master_call = report.calls[-1].seconds
        if report.stop < piece.stop:
            queue = self._queues[share]
            end = queue.popleft()[1] if queue and queue[0][0] == piece.stop else piece.stop
            queue.appendleft((report.stop, end))
            self._count(share, piece.stop - report.stop)
