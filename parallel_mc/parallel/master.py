"""Rank 0: hands out pieces, takes in reports, and computes too while ranks are few."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from typing import Any

from ..engine.plan import Task
from ..engine.work import Report, Round, Runner
from .link import Link, nap, pack
from .messages import Briefing, End, Failure, Goodbye, Hello, StopRequest
from .scheduler import Scheduler
from .signals import StopFlag


class Master:
    """The engine's `Crew`. Without a link it is the only rank."""

    def __init__(self, link: Link | None, flag: StopFlag) -> None:
        self._link, self._flag = link, flag
        self._size = link.size if link else 1
        self.hosts = [os.uname().nodename] + [""] * (self._size - 1)
        self.waited = 0.0
        self._unheard = self._size - 1  # workers that have yet to say hello

    @property
    def stop_requested(self) -> bool:
        return self._flag.raised

    def begin(self, task: Task, eval_seconds: float) -> None:
        self._task, self._scheduler = task, Scheduler(self._size, eval_seconds)
        begun = time.monotonic()
        while self._unheard:
            if not self._receive():
                self._nap(begun)

    def run_round(self, round_: Round, absorb: Callable[[Report, int], None], halt: Callable[[], bool]) -> None:
        scheduler, task = self._scheduler, self._task
        round_.owners = scheduler.open(round_.plan, round_.missing())
        runner = Runner(task, round_.number, round_.plan)
        computes = 0 in scheduler.workers
        # While the master computes it answers late, so each worker then holds its next piece in advance.
        self._depth = 2 if computes else 1
        self._briefing = pack(Briefing(task.seed, task.form, round_.number, round_.plan)) if self._link else b""
        self._held: dict[int, int] = {}  # pieces out with each rank that has been briefed
        self._outstanding = 0
        idle = [rank for rank in scheduler.active if rank and not self._feed(rank)]
        idle += scheduler.workers[len(scheduler.active) :]
        quiet_since, halted = time.monotonic(), False
        while self._outstanding or (scheduler.unassigned and not halted):
            rank, report = self._receive() or (0, None)
            if not rank and computes and not halted and (piece := scheduler.next_piece(0)):
                report = runner.run(piece)
            if report is not None:
                scheduler.finished(rank, report.piece, report.stop, report.seconds)
                if rank:
                    self._held[rank] -= 1
                    self._outstanding -= 1
                    if not halted and not self._feed(rank):
                        idle.append(rank)
                absorb(report, rank)
                quiet_since = time.monotonic()
            elif not rank:
                if idle and not halted and scheduler.unassigned:
                    self._feed(idle.pop())
                else:
                    self._nap(quiet_since)
            if idle and report is not None and not halted and scheduler.has_spare_work and self._feed(idle[-1]):
                idle.pop()
            halted = halt() or halted
        scheduler.learn_costs()

    def _feed(self, rank: int) -> bool:
        """Tops up a worker's pieces, and says whether it has any."""
        assert self._link
        while (held := self._held.get(rank, 0)) < self._depth:
            piece = self._scheduler.next_piece(rank, own_only=held > 0)
            if piece is None:
                break
            if rank not in self._held:
                self._link.send_packed(rank, self._briefing)
            self._link.send(rank, piece)
            self._held[rank] = held + 1
            self._outstanding += 1
        return held > 0

    def _receive(self) -> tuple[int, Report | None] | None:
        """Deals with the next message, if there is one: returns its sender, and the message if it is a report."""
        received = self._link.poll() if self._link else None
        if received is None:
            return None
        rank, message = received
        if isinstance(message, Failure):
            raise message.exception()
        if isinstance(message, StopRequest):
            self._flag.raised = True
        elif isinstance(message, Hello):
            self.hosts[rank] = message.host
            self._unheard -= 1
        return rank, message if isinstance(message, Report) else None

    def _nap(self, since: float) -> None:
        now = time.monotonic()
        nap(now - since)
        self.waited += time.monotonic() - now

    def dismiss(self, outcome: Any, patience: float) -> bool:
        """Gives every worker the outcome, and says whether all took their leave within `patience` seconds."""
        if self._link is None:
            return True
        packed = pack(End(outcome))
        for rank in range(1, self._size):
            self._link.send_packed(rank, packed)
        present, begun = self._size - 1, time.monotonic()
        while present and time.monotonic() - begun < patience:
            if received := self._link.poll():
                present -= isinstance(received[1], Goodbye)
            else:
                self._nap(begun)
        return not present
