"""What master and workers say to each other, besides pieces and their reports. Functions never travel."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from dataclasses import dataclass

from ..engine.plan import Plan
from ..engine.result import Result
from ..errors import CallbackError, DivergenceError, InputError, IntegrandError
from ..problems.base import Form

_KINDS = (CallbackError, InputError, IntegrandError, DivergenceError, KeyboardInterrupt, MemoryError)


@dataclass(frozen=True)
class Briefing:
    """Tells a worker the plan, before its first piece of a round."""

    seed: int
    form: Form
    round_: int
    plan: Plan


class Inspection:
    """Asks a worker for a specimen of its problem."""


@dataclass(frozen=True)
class Ping:
    """Asks a worker for a sign of life, before the copy of a piece or at the end of the run. It comes back as is."""

    roll_call: bool


class Recall:
    """Tells a worker to hand in at once what it has done of its pieces."""


class StopRequest:
    """Tells the master that a worker has received a signal."""


@dataclass(frozen=True)
class Failure:
    """An exception as text, since the user's own may not survive pickling."""

    kind: type[BaseException]
    message: str
    trace: str
    rank: int

    @staticmethod
    def is_known(error: BaseException) -> bool:
        """Return whether the error has been made into a failure, or from one."""
        return isinstance(getattr(error, "failure", None), Failure)

    @staticmethod
    def of(error: BaseException, rank: int) -> Failure:
        """Return the error as a failure. If the fault lies in a user's function, name the rank in `error` too."""
        if Failure.is_known(error):
            return error.failure  # type: ignore[attr-defined]
        kind = next((kind for kind in _KINDS if isinstance(error, kind)), RuntimeError)
        if isinstance(error, IntegrandError):
            error.args = (f"on rank {rank}: {error}",)
        message = str(error) if kind is not RuntimeError else f"on rank {rank}: {type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error.__cause__ or error))
        error.failure = failure = Failure(kind, message, trace, rank)  # type: ignore[attr-defined]
        return failure

    def exception(self) -> BaseException:
        """Return the exception to raise on the other ranks."""
        error = self.kind(self.message)
        if self.trace:
            error.__cause__ = RemoteTraceback(f"on rank {self.rank}:\n{self.trace}")
        error.failure = self  # type: ignore[attr-defined]
        return error


Abort = Callable[[Failure], None]  # This ends all ranks, when some are too busy to hear of a failure.


class RemoteTraceback(Exception):
    """The traceback from the rank where a failure began."""


@dataclass(frozen=True)
class End:
    outcome: Result | Failure


@dataclass(frozen=True)
class Goodbye:
    """A worker's last message."""
