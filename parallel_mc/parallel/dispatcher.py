"""Keeps track of the pieces that are out, and gives those of a silent rank to another.

Like the scheduler it knows neither MPI nor the clock. A copy is the very same piece, and only the first answer counts,
so every sample is counted once, whoever wakes up when.
"""

from __future__ import annotations

import heapq
from collections import deque
from dataclasses import dataclass, field

from ..engine.plan import Plan
from ..engine.work import Piece, Report
from ..records import Integers
from .scheduler import Scheduler

# No rank counts as silent before so many seconds. Fewer would repeat work after each hiccup of a network.
LEAST_PATIENCE = 10.0
# A piece is overdue after this multiple of its usual time. More repeats less of an uneven load, but waits longer for a
# dead rank.
OVERDUE = 5.0
STRIKES = 2  # Once so many ranks have gone silent inside one piece, the fault is taken to be the piece's.


@dataclass(eq=False)
class Order:
    """A piece that has been handed out.

    holders: the ranks that have it and have not answered. reached: those of them that are taken to have received it.
    """

    piece: Piece
    holders: list[int] = field(default_factory=list)
    reached: set[int] = field(default_factory=set)
    answered: bool = False


class Dispatcher:
    """Workers get work once they are admitted. Rank 0 takes its own, by `own_piece`. Times are in seconds.

    outbox: (rank, piece, whether it is a copy) for the caller to send, in order. A copy's receipt is to be confirmed.
    silent: the ranks whose piece is long overdue.
    """

    def __init__(self, hosts: list[str], eval_seconds: float) -> None:
        self._hosts, self._scheduler = hosts, Scheduler(len(hosts), eval_seconds)
        # These are each busy rank's orders, in the order in which it will answer.
        self._held: dict[int, deque[Order]] = {}
        self._since: dict[int, float] = {}  # This is when each rank began its first order.
        self._idle: dict[int, None] = {}  # These workers hold nothing. The last is the one heard from most lately.
        # This heap has the two longest times of pieces, since the longest may be that of a suspended rank.
        self._longest = [0.0, 0.0]
        self._unanswered = 0
        self._halted = True
        self.outbox: deque[tuple[int, Piece, bool]] = deque()
        self.silent: set[int] = set()

    def admit(self, rank: int, now: float) -> None:
        self._idle[rank] = None
        self._wake_idle(now)

    def open(self, plan: Plan, missing: list[tuple[int, int]], now: float) -> Integers | None:
        """Start a round, and return the owners of its cells, as `Scheduler.open` does."""
        owners, self._halted = self._scheduler.open(plan, missing), False
        for rank in self._scheduler.active:
            if rank in self._idle:
                self._feed(rank, now)
        self._wake_idle(now)
        return owners

    def halt(self) -> list[int]:
        """Hand out no more pieces. The first time, return the workers that hold some."""
        holders, self._halted = [] if self._halted else [rank for rank in self._held if rank], True
        return holders

    @property
    def busy(self) -> bool:
        """Whether the round lacks samples; once halted, whether any can still be expected."""
        return self._anyone_at_work() if self._halted else bool(self._unanswered or self._scheduler.unassigned)

    def own_piece(self, now: float) -> Piece | None:
        """Return what rank 0 is to run now, if anything. Among many ranks it computes only if all others are silent."""
        computes = 0 in self._scheduler.workers or not (self._idle or self._anyone_at_work())
        if computes and 0 not in self._held and not self._halted:
            self._issue(0, now)
        return self._held[0][0].piece if 0 in self._held else None

    def confirmed(self, rank: int) -> None:
        """Note that the rank has received its copy of a piece."""
        if rank in self._held:
            self._held[rank][0].reached.add(rank)

    def answered(self, rank: int, report: Report, now: float) -> tuple[bool, list[int]]:
        """Take in a report.

        Return whether it counts, which only the first for a piece does, and the ranks that now work on that piece in
        vain.
        """
        order = self._held[rank].popleft()
        order.holders.remove(rank)
        self.silent.discard(rank)
        self._since[rank] = now
        first, order.answered = not order.answered, True
        if first:
            self._unanswered -= 1
            self._scheduler.finished(rank, report)
            heapq.heappushpop(self._longest, report.seconds)
        if not self._held[rank]:
            del self._held[rank]
            if rank:
                self._idle[rank] = None
        if rank and not self._halted and self._is_current(rank):
            self._feed(rank, now)
        self._wake_idle(now)
        return first, order.holders if first else []

    def patience(self, expected: float = 0.0) -> float:
        """Return the seconds after which work that is `expected` to take so long is overdue."""
        return max(LEAST_PATIENCE, OVERDUE * max(expected, self._longest[0]))

    def review(self, now: float) -> list[int]:
        """Find the silent ranks, and copy their pieces to others. Return those whose pieces have just been copied."""
        self.silent = {rank for rank in self._held if self.is_overdue(rank, now)}
        relieved = []
        for rank in sorted(self.silent - {0}):
            for order in self._held[rank]:
                if self._needs_copy(order) and (taker := self._taker()) is not None:
                    self._give(taker, order, now)
                    relieved.append(rank)
        self._wake_idle(now)
        return relieved

    def is_overdue(self, rank: int, now: float) -> bool:
        piece = self._held[rank][0].piece
        expected = max(piece.seconds, (piece.stop - piece.start) * piece.sample_seconds)
        return now - self._since[rank] > self.patience(expected)

    def order_of(self, rank: int) -> Order:
        """Return the order that the rank is working on."""
        return self._held[rank][0]

    def is_stuck(self, order: Order) -> bool:
        """Return whether so many ranks have gone silent inside this piece that it is handed out no more."""
        inside = [rank for rank in order.holders if rank in order.reached and self.order_of(rank) is order]
        return not order.answered and len(self.silent.intersection(inside)) >= STRIKES

    def _needs_copy(self, order: Order) -> bool:
        return not (self._halted or order.answered or self.is_stuck(order)) and self.silent.issuperset(order.holders)

    def _taker(self) -> int | None:
        """Choose an idle worker, if possible on a host with no silent rank.

        Rank 0 is the last resort, since no other can replace it.
        """
        if not self._idle:
            return None if 0 in self._held or self._anyone_at_work() else 0
        suspect = {self._hosts[rank] for rank in self.silent}
        return min(reversed(self._idle), key=lambda rank: self._hosts[rank] in suspect)

    def _is_current(self, rank: int) -> bool:
        """Return whether all that the rank holds is still wanted. If not, it must first hand in what was recalled."""
        return not any(order.answered for order in self._held.get(rank, ()))

    def _anyone_at_work(self) -> bool:
        return any(
            rank not in self.silent and not all(order.answered for order in orders)
            for rank, orders in self._held.items()
        )

    def _wake_idle(self, now: float) -> None:
        scheduler = self._scheduler
        while self._idle and not self._halted and scheduler.unassigned:
            if not scheduler.has_spare_work and (0 in scheduler.workers or self._anyone_at_work()):
                break
            self._feed(next(reversed(self._idle)), now)

    def _feed(self, rank: int, now: float) -> None:
        """Top a worker up to two pieces: one to run, and the next in advance."""
        while len(self._held.get(rank, ())) < 2 and self._issue(rank, now):
            pass

    def _issue(self, rank: int, now: float) -> bool:
        if piece := self._scheduler.next_piece(rank, in_advance=rank in self._held):
            self._unanswered += 1
            self._give(rank, Order(piece, reached={rank}), now)
        return piece is not None

    def _give(self, rank: int, order: Order, now: float) -> None:
        if rank not in self._held:
            self._held[rank], self._since[rank] = deque(), now
            self._idle.pop(rank, None)
        if rank:
            self.outbox.append((rank, order.piece, bool(order.holders)))
        self._held[rank].append(order)
        order.holders.append(rank)
