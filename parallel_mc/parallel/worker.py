"""Every rank but 0: runs the pieces that it is given, and sleeps in between."""

from __future__ import annotations

import math
import time
from collections import deque
from typing import Any

from ..engine.plan import Task
from ..engine.result import Result
from ..engine.work import Piece, Report, Runner
from ..problems.base import Problem
from .agreement import Specimen
from .calls import run_piece
from .link import Link
from .messages import Abort, Briefing, End, Failure, Goodbye, Inspection, Ping, Recall, StopRequest
from .signals import StopFlag

MASTER_PATIENCE = 1.5  # A failed worker leaves the master so many seconds to end the job, before it may do so itself.
# It waits so many seconds more for each doubling of its rank, so that only one of many failed workers speaks.
STAGGER = 0.6


class Worker:
    def __init__(self, link: Link, problem: Problem, flag: StopFlag, abort: Abort | None) -> None:
        self._link, self._problem, self._flag, self._abort = link, problem, flag, abort
        self._inbox: deque[Any] = deque()
        self._signal_passed_on = False

    def serve(self) -> Result:
        """Work until the master sends the outcome of the run, and return or raise that."""
        link, error = self._link, None
        try:
            outcome = self._work()
        except BaseException as caught:
            error, outcome = caught, self._own_up(Failure.of(caught, link.rank))
        link.send(0, Goodbye())
        link.close(orderly=True)
        if isinstance(outcome, Failure):
            raise error if error and outcome.rank == link.rank else outcome.exception()
        return outcome

    def _work(self) -> Result | Failure:
        runner, pace = None, 0.0
        while True:
            called_off = self._called_off()
            message = self._inbox.popleft() if self._inbox else None
            if message is None:
                self._link.wait(pace)
            elif isinstance(message, End):
                return message.outcome
            elif isinstance(message, Inspection) and not called_off:
                self._link.send(0, Specimen.of(self._problem))
            elif isinstance(message, Briefing):
                task = Task(self._problem, message.seed, message.form)
                runner, pace = Runner(task, message.round_, message.plan, self._called_off), 0.0
            elif isinstance(message, Piece):
                assert runner
                report = Report(message, message.start) if called_off else run_piece(runner, message, self._flag)
                self._pass_on_signal()
                self._link.send(0, report)
                pace = report.seconds

    def _called_off(self) -> bool:
        """Take in the mail. Return true after a signal, or if the master wants its pieces back or has ended the run."""
        self._pass_on_signal()
        while received := self._link.poll():
            if isinstance(received[1], Ping):
                self._link.send(0, received[1])
            else:
                self._inbox.append(received[1])
        return self._flag.raised or (bool(self._inbox) and isinstance(self._inbox[-1], Recall | End))

    def _pass_on_signal(self) -> None:
        if self._flag.raised and not self._signal_passed_on:
            self._signal_passed_on = True
            self._link.send(0, StopRequest())

    def _own_up(self, failure: Failure) -> Result | Failure:
        """Report a failure and wait for the end of the run. The master may be stuck in a long call."""
        link = self._link
        link.send(0, failure)
        give_up = time.monotonic() + MASTER_PATIENCE + STAGGER * math.log2(link.rank)
        while not (self._called_off() and self._inbox and isinstance(self._inbox[-1], End)):
            if self._abort and time.monotonic() > give_up:
                self._abort(failure)
            link.wait()
        return self._inbox[-1].outcome
