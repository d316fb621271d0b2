"""Decides which rank runs which samples. It knows neither MPI nor the clock, so a simulation can drive it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from ..engine.plan import DivisiblePlan, Plan
from ..engine.work import Piece, Report
from ..records import Integers
from .costs import Costs

COMPUTING_MASTER = 16  # With more ranks than this, rank 0 only schedules.
MOST_SHARES = 128  # Further ranks join the same shares, since the master holds an unfinished block for each share.
MESSAGE_SECONDS = 1e-4  # One piece costs the master about this much time.
SHORTEST_PIECE = 4e-3  # Pieces of fewer seconds would balance better, but spend more of their time on messages.
# This many seconds bound the work that a checkpoint lacks. From FEW_RANKS on, the bound grows as the root of the number
# of ranks.
LONGEST_PIECE = 0.25
FEW_RANKS = 4
# The last pieces of a round take so many seconds for each rank. Longer ones balance worse, and shorter ones flood a
# master that shares its core.
TURN = 2e-3
# Beyond this number, ranks are taken to have cores of their own, and the master's speed sets that time.
TURN_RANKS = 64
MASTER_CALL = 0.02  # A master that computes may leave its messages unread for so many seconds.
BITE = 0.65  # A rank takes at most this fraction of its remaining share at once. Times OVERRUN, it stays under 1.
LATE = 1.5  # No rank expects more than this multiple of the mean queue, since others will relieve it.
FAR_FROM_END = 4  # A rank is far from the end of a round while it has so many pieces left.
OVERRUN = 1.5  # A piece may take this multiple of its predicted time before the rest of it goes back.
# A rank's share, or the longest piece, is cut into so many calls, so that a piece can end early when the cost jumps.
CALLS = 3
OVERHEAD_SHARE = 0.1  # A call should be so long that its fixed cost is at most this share of its time.
STEADY = 16  # The cost so far weighs as much as this many samples, against a cheaper piece that may have been lucky.
GOLDEN_SECTION = 0.618
VECTOR = 16  # Slices end at multiples of this, since the vector loops of NumPy and BLAS round a ragged end differently.
SLOW_VECTOR = 0.02  # Slices may be ragged only if VECTOR points take at least so many seconds.


class Scheduler:
    """Each rank owns a contiguous share of a round, cut by predicted cost, and gets it piece by piece.

    A rank that has finished takes over the unstarted tail of the share that would end last. This is guided
    self-scheduling with work stealing: pieces are long at first, and shrink towards the end of the round.

    workers: the ranks that compute. active: those of them that own a share of this round.
    unassigned: the samples that are not yet handed out.
    """

    def __init__(self, size: int, eval_seconds: float) -> None:
        self.workers = range(int(size > COMPUTING_MASTER), size)
        self._shares = min(len(self.workers), MOST_SHARES)
        self._costs, self._training_rounds = Costs(self._shares, eval_seconds), 0
        self._master_call = 0.0  # This is how long the master's last call took.
        self.unassigned = 0

    def open(self, plan: Plan, missing: list[tuple[int, int]]) -> Integers | None:
        """Share out the missing (start, stop) stretches of a round. Return each cell's owner, if it has boxes."""
        self._plan, self._divisible = plan, isinstance(plan, DivisiblePlan)
        self._costs.open(plan)
        if len(self.workers) > 1:
            return self._cut_shares(plan, missing)
        self._set_pace(0.0)
        self._members, self._cost = np.ones(1), np.array([self._costs.latest * (plan.evals // plan.size)])
        self._share_out(missing, [(0, plan.size)])
        return None if plan.boxes is None else np.zeros(len(plan.boxes[0]), np.int64)

    def _cut_shares(self, plan: Plan, missing: list[tuple[int, int]]) -> Integers | None:
        borders, cost_to = self._costs.along(plan)
        span_costs = np.interp(missing, borders, cost_to)
        reached = np.append(0, np.cumsum(span_costs[:, 1] - span_costs[:, 0]))
        total = float(reached[-1])
        self._set_pace(total)
        members, slowness = np.bincount(np.arange(len(self.active)) % self._shares), self._costs.slowness
        # In training the ranks move round the domain, which tells a slow rank from a dear region.
        self._training_rounds += not plan.counts
        turns = 0 if plan.counts else int(self._training_rounds * GOLDEN_SECTION % 1 * len(members))
        order = (np.arange(len(members)) + turns) % len(members)
        speeds = np.cumsum(members[order] / slowness[order])
        targets = speeds[:-1] * (total / speeds[-1])
        span = np.searchsorted(reached[1:-1], targets)
        cuts = np.interp(span_costs[span, 0] + targets - reached[span], cost_to, borders)
        grain = self._grain(float(cost_to[-1]) / plan.size)
        bounds = [0, *np.minimum(np.rint(cuts / grain) * grain, plan.size).astype(np.int64).tolist(), plan.size]
        self._members = np.append(members, np.ones(self._shares - len(members)))
        # These are the seconds for one sample, as last seen in each share.
        self._cost = slowness * (cost_to[-1] / plan.size)
        sizes, costs = np.diff(bounds), np.diff(np.interp(bounds, borders, cost_to))
        self._cost[order] = np.divide(costs * slowness[order], sizes, out=self._cost[order], where=costs > 0)
        self._share_out(missing, zip(order.tolist(), bounds[1:], strict=True))
        if plan.boxes is None:
            return None
        cells = plan.slot_sizes.reshape(len(plan.boxes[0]), -1).sum(axis=1)
        middles = np.cumsum(cells) - cells // 2 - 1
        return self.workers.start + order[np.searchsorted(bounds[1:-1], middles, side="right")]

    def _set_pace(self, total: float) -> None:
        """Choose the ranks, and these times in seconds, for a round of `total` predicted seconds.

        _longest, _shortest: the bounds on a piece.
        _turn: the least piece at which the master can still answer every rank in time.
        _call: the longest call of the user's function.
        _stride: the longest unit of work that cannot be divided and still lets the round balance.
        """
        # Each further rank shortens the round by total / ranks^2, and costs the master a message.
        self.active = self.workers[: max(1, int(math.sqrt(2 * total / MESSAGE_SECONDS)))]
        ranks = len(self.active)
        self._longest = LONGEST_PIECE * math.sqrt(max(ranks / FEW_RANKS, 1))
        self._turn = max(TURN * min(max(ranks, FEW_RANKS), TURN_RANKS), 2 * ranks * MESSAGE_SECONDS)
        alone = len(self.workers) == 1
        self._shortest = self._longest if alone else max(SHORTEST_PIECE, min(self._turn, total / ranks))
        self._call = min(max(total / ranks / CALLS, CALLS * self._shortest), OVERRUN * self._longest / CALLS)
        self._stride = self._longest if alone else min(self._longest, max(total / ranks / 8, SHORTEST_PIECE))

    def _share_out(self, missing: list[tuple[int, int]], stops: Iterable[tuple[int, int]]) -> None:
        self._queues: list[deque[tuple[int, int]]] = [deque() for _ in range(self._shares)]
        self._queued, self.unassigned = np.zeros(self._shares), 0
        spans = deque(missing)
        for share, stop in stops:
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
        """Return the coarsest unit of work that is short enough to balance the round."""
        block, costs = self._plan.block, self._costs
        if not self._divisible or block * sample_seconds <= self._stride:
            return block
        # Until a whole vector has been timed, the cost may be that of a call and not of its points.
        slow = SLOW_VECTOR if costs.largest_call >= VECTOR else LONGEST_PIECE
        ragged = VECTOR * max(sample_seconds, costs.dearest) > self._stride and VECTOR * costs.fastest > slow
        return 1 if ragged else min(VECTOR, block)

    @property
    def has_spare_work(self) -> bool:
        """Whether enough is queued to be worth waking an idle rank for."""
        return bool(self.unassigned and (self._queued * self._cost / self._members).max() > self._turn)

    def next_piece(self, rank: int, in_advance: bool = False) -> Piece | None:
        """Return the rank's next piece, or None if there is no work for it now.

        A piece `in_advance`, for a rank that still holds one, saves it the wait for an answer but can no longer be
        taken over. So it is given only far from the end of the round, or if the master computes and answers late.
        """
        share = self._share(rank)
        queue = self._queues[share]
        if not queue and (in_advance or not self._take_over(share)):
            return None
        cost, least_call = float(self._cost[share]), self._costs.call_overhead / OVERHEAD_SHARE
        # A late share will be relieved, so its rank has hardly more ahead of it than the others.
        usual = float(self._queued.dot(self._cost)) / len(self.active)
        left = min(float(self._queued[share] / self._members[share]) * cost, LATE * usual)
        least_piece = cost if self._divisible else cost * self._plan.block
        if in_advance and 0 not in self.workers and left < FAR_FROM_END * max(self._longest, least_call, least_piece):
            return None
        # A worker's piece outlasts a call of a computing master, or it would wait for the next.
        longest = max(self._longest, self._master_call if rank else 0.0)
        bite = BITE / 2 if rank and 0 in self.workers else BITE
        seconds = max(min(bite * left, longest), self._shortest, least_call)
        start, end = queue.popleft()
        grain, size = self._grain(cost), math.ceil(seconds / cost)
        stop = min(max((start + size) // grain, start // grain + 1) * grain, end)
        if (end - stop) * cost < self._shortest / 2:  # A tiny rest is not worth a message of its own.
            stop = end
        else:
            queue.appendleft((stop, end))
        self._count(share, start - stop)
        limit = max(OVERRUN * seconds, self._longest if grain == self._plan.block else 0.0)
        # A call that runs into the dearest region, known or not, must still not outlast the round.
        safe = max(left / 2, CALLS * self._shortest) * cost / max(self._costs.dearest or CALLS * cost, cost)
        call = min(self._call, max(safe, self._shortest / CALLS, SHORTEST_PIECE))
        if rank == 0 and len(self.workers) > 1:
            call = min(call, MASTER_CALL)
        # Slices stay allowed even in a piece of whole blocks, in case the cost turns out far higher.
        return Piece(start, stop, min(grain, VECTOR) if self._divisible else grain, limit, max(call, least_call), cost)

    def _take_over(self, share: int) -> bool:
        """Split what the slowest share has left, so that both would end together. Take one stretch at most."""
        if not self.unassigned:
            return False
        late = int((self._queued * self._cost / self._members).argmax())
        start, stop = self._queues[late].pop()
        slower = self._costs.slowness[share] / self._costs.slowness[late]
        cost = self._cost[share] = self._cost[late] * slower
        grain = self._grain(float(cost))
        middle = round((stop - self._queued[late] / (1 + slower)) / grain) * grain
        if start < middle < stop:
            self._queues[late].append((start, middle))
            start = middle
        self._queues[share].append((start, stop))
        self._count(late, start - stop)
        self._count(share, stop - start)
        return True

    def finished(self, rank: int, report: Report) -> None:
        """Note what a rank made of its piece. Any rest goes back to the front of its share."""
        share, piece = self._share(rank), report.piece
        if report.stop > piece.start:
            seconds, samples = max(report.seconds, 1e-7), report.stop - piece.start
            steady = STEADY * (samples < STEADY**2)
            self._cost[share] = max(seconds / samples, (seconds + steady * self._cost[share]) / (samples + steady))
            self._costs.note(share, report)
            if not rank:
                self._master_call = report.calls[-1].seconds
        if report.stop < piece.stop:
            queue = self._queues[share]
            end = queue.popleft()[1] if queue and queue[0][0] == piece.stop else piece.stop
            queue.appendleft((report.stop, end))
            self._count(share, piece.stop - report.stop)
