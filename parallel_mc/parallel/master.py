"""Rank 0: hands out pieces, takes in reports, and computes too while ranks are few."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from typing import Any

from ..engine.plan import Task
from ..engine.work import Report, Round, Runner
from .link import Link, pack
from .messages import Briefing, End, Failure, Goodbye, Hello, Recall, StopRequest
from .scheduler import Scheduler
from .signals import StopFlag


class Master:
    """The engine's `Executor`. Without a link it is the only rank."""

    def __init__(self, link: Link | None, flag: StopFlag) -> None:
        self._link, self._flag = link, flag
        self._size = link.size if link else 1
        self.hosts = [os.uname().nodename] + [""] * (self._size - 1)
        self._unheard = self._size - 1  # workers that have yet to say hello

    @property
    def stop_requested(self) -> bool:
        return self._flag.raised

    @property
    def waited(self) -> float:
        return self._link.waited if self._link else 0.0

    def begin(self, task: Task, eval_seconds: float) -> None:
        self._task, self._scheduler = task, Scheduler(self._size, eval_seconds)
        while self._link and self._unheard:
            self._link.wait()
            self._receive()

    def run_round(self, round_: Round, absorb: Callable[[Report, int], None], halt: Callable[[], bool]) -> None:
        if not (missing := round_.missing()):  # from a checkpoint that was written just after the last report
            return
        scheduler, task, link = self._scheduler, self._task, self._link
        round_.owners = scheduler.open(round_.plan, missing)
        runner = Runner(task, round_.number, round_.plan, lambda: halt() or bool(link and link.has_mail()))
        self._briefing = pack(Briefing(task.seed, task.form, round_.number, round_.plan)) if link else b""
        self._briefed: set[int] = set()
        self._held: dict[int, int] = {}  # pieces out with each rank that has any
        idle = [rank for rank in scheduler.active if rank and not self._feed(rank)]
        idle += scheduler.workers[len(scheduler.active) :]
        halted, pace = False, 0.0
        while self._held or (scheduler.unassigned and not halted):
            rank, report = self._receive()
            if report is None and not halted and 0 in scheduler.workers and (piece := scheduler.next_piece(0)):
                report = runner.run(piece)
            if report is not None:
                scheduler.finished(rank, report)
                if rank and not self._relieve(rank, feed=not halted):
                    idle.append(rank)
                while idle and not halted and scheduler.has_spare_work:
                    self._feed(idle.pop())
                absorb(report, rank)
                pace = report.seconds
            elif link:
                link.wait(pace)
            if halt() and not halted:
                halted = True
                self._tell(self._held, Recall())

    def _relieve(self, rank: int, feed: bool) -> bool:
        """Strikes a piece off a worker's count, and says whether it still has work, after topping up if `feed`."""
        if held := self._held.pop(rank) - 1:
            self._held[rank] = held
        return self._feed(rank) if feed else bool(held)

    def _feed(self, rank: int) -> bool:
        """Tops a worker up to a piece and the next in advance, and says whether it has any."""
        assert self._link
        while (held := self._held.get(rank, 0)) < 2 and (piece := self._scheduler.next_piece(rank, held > 0)):
            if rank not in self._briefed:
                self._briefed.add(rank)
                self._link.send_packed(rank, self._briefing)
            self._link.send(rank, piece)
            self._held[rank] = held + 1
        return held > 0

    def _receive(self) -> tuple[int, Report | None]:
        """Deals with messages up to the next report, and gives that with its sender; (0, None) if there is none."""
        while self._link and (received := self._link.poll()):
            rank, message = received
            if isinstance(message, Report):
                return rank, message
            if isinstance(message, Failure):
                raise message.exception()
            if isinstance(message, StopRequest):
                self._flag.raised = True
            elif isinstance(message, Hello):
                self.hosts[rank] = message.host
                self._unheard -= 1
        return 0, None

    def _tell(self, ranks: Iterable[int], message: Any) -> None:
        if self._link:
            packed = pack(message)
            for rank in ranks:
                self._link.send_packed(rank, packed)

    def dismiss(self, outcome: Any, patience: float) -> bool:
        """Gives every worker the outcome, and says whether all took their leave within `patience` seconds."""
        self._tell(range(1, self._size), End(outcome))
        present, begun = self._size - 1, time.monotonic()
        while self._link and present and time.monotonic() - begun < patience:
            if received := self._link.poll():
                present -= isinstance(received[1], Goodbye)
            else:
                self._link.wait()
        return not present
