"""Rank 0: hands out pieces, takes in reports, and computes too while ranks are few."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..engine.plan import Task
from ..engine.work import Report, Round, Runner
from ..errors import IntegrandError
from ..problems.base import Problem
from .agreement import Agreement, Specimen
from .calls import Watchdog, run_piece
from .dispatcher import Dispatcher
from .link import Link, pack
from .messages import Abort, Briefing, End, Failure, Goodbye, Inspection, Ping, Recall, StopRequest
from .signals import StopFlag
from .silences import Silences

# A stop waits so many seconds for calls that are under way. By default, SLURM kills a job 30 s after its SIGTERM.
STOP_WAIT = 20.0
LAST_RESORT = 2.0  # Rank 0's own call gets so many seconds more to give way to an exception, before the job is aborted.
REVIEW_SECONDS = 0.25  # The master looks for silent ranks this often.
# A gap of more seconds between looks at the clock means that rank 0 was busy, or the whole job suspended.
LONGEST_TICK = 1.0


class Master:
    """The engine's `Executor`. A run starts with `inspecting` and `begin`, runs rounds, and ends with `roll_call`."""

    def __init__(self, link: Link, flag: StopFlag, abort: Abort | None) -> None:
        self._link, self._flag, self._abort = link, flag, abort
        self.hosts, self._workers = link.hosts, range(1, link.size)
        self._silences = Silences(link.hosts)
        self._watchdog = Watchdog(self._stand_in)
        self._uninspected = set(self._workers)
        self._given_up: set[int] = set()
        self._tend: Callable[[], None] = lambda: None
        # Each round replaces this with the loop's own test.
        self._halt: Callable[[], bool] = lambda: self.stop_requested
        self._begun = self._asked_to_stop = False
        self._clock, self._looked = 0.0, time.monotonic()
        self._next_review, self._stop_by = 0.0, math.inf

    @property
    def stop_requested(self) -> bool:
        return self._flag.raised or self._asked_to_stop

    @property
    def waited(self) -> float:
        return self._link.waited

    def _now(self) -> float:
        """Return the seconds in which rank 0 has been listening. Only those count against a worker."""
        looked, self._looked = self._looked, time.monotonic()
        self._clock += min(self._looked - looked, LONGEST_TICK)
        return self._clock

    @contextlib.contextmanager
    def inspecting(self, problem: Problem) -> Iterator[None]:
        """Ask every rank for a specimen of its problem. Rank 0 may probe the user's functions meanwhile."""
        self._link.tell(self._workers, Inspection())
        with self._watchdog.away(), self._flag.interruptible():
            if self._workers:
                self._agreement = Agreement(problem, self.hosts)
            yield

    def begin(self, task: Task, eval_seconds: float) -> Agreement | None:
        """Refuse ranks that hold another problem. One that is slow to show its specimen is checked when it does."""
        self._task, self._dispatcher = task, Dispatcher(self.hosts, eval_seconds)
        if not self._workers:
            return None
        give_up = self._now() + self._dispatcher.patience(self._agreement.seconds)
        self._receive()
        while self._uninspected and not self.stop_requested and self._now() < give_up:
            self._link.wait()
            self._receive()
        self._begun = True
        self._agreement.require_same_values()
        return self._agreement

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Keep the watchdog on duty around a run that has workers, or that a signal may stop."""
        try:
            with self._watchdog.on_duty():
                yield
        except IntegrandError as error:
            if self._flag.raised:  # The signal has reached a program that the user's function started.
                raise KeyboardInterrupt from error
            raise

    def run_round(
        self, round_: Round, absorb: Callable[[Report, int], None], tend: Callable[[], None], halt: Callable[[], bool]
    ) -> None:
        if not (missing := round_.missing()):  # A checkpoint may have been written just after the last report.
            return
        link, task, dispatcher = self._link, self._task, self._dispatcher
        self._round, self._tend, self._halt = round_, tend, halt
        self._briefing = pack(Briefing(task.seed, task.form, round_.number, round_.plan)) if self._workers else b""
        self._briefed: set[int] = set()
        runner, pace = Runner(task, round_.number, round_.plan, self._called_off), 0.0
        round_.owners = dispatcher.open(round_.plan, missing, self._now())
        while dispatcher.busy and time.monotonic() < self._stop_by:
            self._send_pieces()
            rank, report = self._receive()
            if report is None:
                self._review()
                report = self._run_own_piece(runner)
            if report is None:
                link.wait(pace)
            else:
                counts, overtaken = dispatcher.answered(rank, report, self._now())
                self._send_pieces()
                if overtaken:
                    link.tell(set(overtaken) - {0}, Recall())
                if counts:
                    absorb(report, rank)
                    pace = report.seconds
            if self._is_stopping() and (holders := dispatcher.halt()):
                link.tell(holders, Recall())

    def _send_pieces(self) -> None:
        link, outbox = self._link, self._dispatcher.outbox
        while outbox:
            rank, piece, is_copy = outbox.popleft()
            if rank not in self._briefed:
                self._briefed.add(rank)
                link.send_packed(rank, self._briefing)
            if is_copy:  # Silence tells something about the piece only if the rank is known to have received it.
                link.send(rank, Ping(roll_call=False))
            link.send(rank, piece)

    def _receive(self) -> tuple[int, Report | None]:
        """Deal with messages up to the next report, and return its sender and itself, or (0, None) if there is none."""
        while received := self._link.poll():
            rank, message = received
            if isinstance(message, Report):
                return rank, message
            if isinstance(message, Failure):
                raise message.exception()
            if isinstance(message, StopRequest):
                self._asked_to_stop = True
            elif isinstance(message, Ping):
                self._dispatcher.confirmed(rank)
            elif isinstance(message, Specimen):
                self._admit(rank, message)
        return 0, None

    def _admit(self, rank: int, specimen: Specimen) -> None:
        self._agreement.add(rank, specimen)
        if self._begun:  # Before that, other ranks may yet show that the difference is noise.
            self._agreement.require_same_values()
        self._uninspected.discard(rank)
        self._dispatcher.admit(rank, self._now())

    def _review(self) -> None:
        if (now := self._now()) < self._next_review or not self._workers:
            return
        self._next_review, dispatcher = now + REVIEW_SECONDS, self._dispatcher
        for rank in dispatcher.review(now):
            self._silences.passed_over(rank)
        for order in map(dispatcher.order_of, dispatcher.silent):
            if dispatcher.is_stuck(order):
                self._silences.stuck(order, self._task, self._round)
        self._send_pieces()

    def _run_own_piece(self, runner: Runner) -> Report | None:
        if (piece := self._dispatcher.own_piece(self._now())) is None:
            return None
        with self._watchdog.away():
            return run_piece(runner, piece, self._flag)

    def _called_off(self) -> bool:
        with self._watchdog.lock:
            return self._is_stopping() or self._link.has_mail()

    def _is_stopping(self) -> bool:
        self._tend()
        if self._halt() and self._stop_by == math.inf:
            self._stop_by = time.monotonic() + STOP_WAIT
        return self._stop_by < math.inf

    def _stand_in(self) -> None:
        """Do rank 0's urgent duties on the watchdog's thread.

        It must leave the link alone, and touches the run only for a stop.
        """
        self._flag.look()
        if self._begun and self._dispatcher.is_overdue(0, self._now()):
            self._silences.stuck(self._dispatcher.order_of(0), self._task, self._round)
        if self._halt() and self._is_stopping() and (late := time.monotonic() - self._stop_by) > 0:
            self._flag.interrupt()
            if self._abort and late > LAST_RESORT:
                self._abort(Failure(KeyboardInterrupt, "", "", 0))

    def roll_call(self) -> list[str]:
        """Ask every worker for a sign of life, and return warnings about those that give none."""
        if not self._workers:
            return []
        asked = set(self._workers) - self._dispatcher.silent
        self._link.tell(self._workers, Ping(roll_call=True))
        patience = min(self._dispatcher.patience(), max(self._stop_by - time.monotonic(), LAST_RESORT))
        self._given_up = set(self._workers) - self._gather(Ping(roll_call=True), asked, patience)
        return self._silences.warnings(self._given_up)

    def dismiss(self, outcome: Any, patience: float) -> bool:
        """Give every worker the outcome, and return whether all took their leave within `patience` seconds."""
        if not self._workers:
            return True
        self._link.tell(self._workers, End(outcome))
        return len(self._gather(Goodbye(), set(self._workers) - self._given_up, patience)) == len(self._workers)

    def _gather(self, answer: Any, ranks: set[int], patience: float) -> set[int]:
        """Wait until these ranks have sent this answer, for at most so long. Return all ranks that have."""
        heard, missing, give_up = set(), set(ranks), self._now() + patience
        while (received := self._link.poll()) or (missing and self._now() < give_up):
            if received is None:
                self._link.wait()
            elif type(received[1]) is type(answer) and received[1] == answer:
                heard.add(received[0])
                missing.discard(received[0])
        return heard
