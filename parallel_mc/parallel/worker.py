"""Every rank but 0: runs the pieces that it is given, and sleeps in between."""

from __future__ import annotations

import os
import time
from collections.abc import Callable

from ..engine.plan import Task
from ..engine.result import Result
from ..engine.work import Piece, Runner
from ..problems.base import Problem
from .link import Link, nap
from .messages import Briefing, End, Failure, Goodbye, Hello, StopRequest
from .signals import StopFlag

Abort = Callable[[Failure], None]
MASTER_PATIENCE = 3.0  # seconds that a failed worker leaves the master to end the job, before it may do so itself
STAGGER = 0.5  # further seconds for each doubling of its rank, so that one of many failed workers speaks


def serve(link: Link, problem: Problem, flag: StopFlag, abort: Abort | None) -> Result:
    """Works until the master sends the outcome of the run, and returns or raises that."""
    link.send(0, Hello(os.uname().nodename))
    runner, error, quiet_since = None, None, time.monotonic()
    while True:
        try:
            if flag.raised:
                flag.raised = False
                link.send(0, StopRequest())
            _, message = link.poll() or (0, None)
            if isinstance(message, End):
                break
            if message is None or error is not None:
                waited = time.monotonic() - quiet_since
                if error and abort and waited > MASTER_PATIENCE + STAGGER * (link.rank.bit_length() - 1):
                    abort(Failure.of(error, link.rank))
                nap(waited)
                continue
            if isinstance(message, Briefing):
                runner = Runner(Task(problem, message.seed, message.form), message.round_, message.plan)
            else:
                assert isinstance(message, Piece) and runner
                link.send(0, runner.run(message))
        except BaseException as caught:
            error = error or caught
            link.send(0, Failure.of(error, link.rank))
        quiet_since = time.monotonic()
    link.send(0, Goodbye())
    link.close()
    if isinstance(message.outcome, Failure):
        raise error if error and message.outcome.rank == link.rank else message.outcome.exception()
    return message.outcome
