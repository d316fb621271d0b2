"""`workers=`: starts further ranks as processes of this machine, and sees that none outlives the call.

A forked worker starts at once, and inherits any function. Where a fork is not safe, or the user has chosen another
start method, each worker is a new interpreter instead, to which the problem travels as a pickle.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from ..engine.progress import announce
from ..errors import InputError, IntegrandError
from .link import Link, pack
from .messages import Failure, Goodbye
from .socket_link import SocketLink
from .threads import fork, fork_is_safe, one_thread, one_thread_settings

Serve = Callable[[Link], object]

EXIT_SECONDS = 1.0  # Workers get so long to end by themselves once they have taken their leave.
ORPHAN_SECONDS = 0.5  # A worker looks so often whether its parent is still there.
BOOTSTRAP = "import sys; sys.path[:] = sys.argv[2:]; from {} import _resume; _resume(int(sys.argv[1]))"
THREADS_AT_WORK = "a library such as OpenMP, numba or JAX has threads running, and may not survive a fork"
HOW_TO_SHIP = (
    "define its functions in a module that can be imported, let them open their own files and locks, or use MPI"
)


@dataclass
class Start:
    """All that a worker needs to begin."""

    serve: Serve
    rank: int
    size: int
    parent: int
    descriptor: int  # This is the worker's end of its socket.
    environment: dict[str, str]  # These variables are added to those that it inherits.

    def run(self) -> None:
        threading.Thread(target=self._end_with_parent, daemon=True).start()
        os.environ.update(self.environment)
        np.random.seed()  # A copy of the global generator would repeat the parent's noise.
        self.serve(SocketLink(self.rank, self.size, {0: socket.socket(fileno=self.descriptor)}))

    def _end_with_parent(self) -> None:
        while os.getppid() == self.parent:
            time.sleep(ORPHAN_SECONDS)
        os.killpg(os.getpid(), signal.SIGKILL)


class ProcessLink(SocketLink):
    """Rank 0's link to `size - 1` new processes, each of which calls `serve` with its own link.

    Each leads a process group, so that Ctrl-C reaches only rank 0, and what an integrand has started ends with it.
    """

    def __init__(self, size: int, serve: Serve) -> None:
        if not hasattr(os, "posix_spawn"):
            raise InputError("workers= needs a Unix system, such as Linux, macOS or WSL: leave it out, or use MPI")
        self._pids: dict[int, int] = {}
        self._threads = contextlib.ExitStack()
        sockets: dict[int, socket.socket] = {}
        try:
            packed, environment = _packed_unless_forked(serve), one_thread_settings()
            if packed is not None:
                serve = partial(_serve_unpacked, packed, sys.argv)
            self._threads.enter_context(one_thread())
            for rank in range(1, size):
                sockets[rank], theirs = socket.socketpair()
                with theirs:
                    start = Start(serve, rank, size, os.getpid(), theirs.fileno(), environment)
                    self._pids[rank] = _fork(start, list(sockets.values())) if packed is None else _spawn(start)
            super().__init__(0, size, sockets)
        except BaseException as error:
            self._end_all(0.0)
            for end in sockets.values():
                end.close()
            if isinstance(error, OSError):
                raise InputError(f"cannot start workers={size} ({error}): ask for fewer") from None
            raise

    def _lost(self, rank: int) -> None:
        code = _end(self._pids.pop(rank), time.monotonic() + EXIT_SECONDS)
        cause = f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        message = f"the process of rank {rank} {cause}: a function may have crashed, or memory run out"
        self._arrived += (rank, pack(Failure(IntegrandError, message, "", rank))), (rank, pack(Goodbye()))

    def close(self, orderly: bool) -> None:
        super().close(orderly=False)
        self._end_all(EXIT_SECONDS * orderly)

    def _end_all(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        while self._pids:
            _end(self._pids.popitem()[1], deadline)
        self._threads.close()


def _end(pid: int, deadline: float) -> int:
    """Let a worker exit until the deadline, kill what is left of its group, and return its exit code."""
    done = status = 0
    with contextlib.suppress(ChildProcessError):  # The program may have its children reaped by other means.
        while not done and time.monotonic() < deadline:
            time.sleep(1e-3)
            done, status = os.waitpid(pid, os.WNOHANG)
        with contextlib.suppress(ProcessLookupError, PermissionError):  # Nothing is left of the group.
            os.killpg(pid, signal.SIGKILL)
        if not done:
            status = os.waitpid(pid, 0)[1]
    return os.waitstatus_to_exitcode(status)


def _packed_unless_forked(serve: Serve) -> bytes | None:
    """Decide how the workers start. Return the pickle for new interpreters, or None if they are to be forked."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    prefers_fork = chosen == "fork" if chosen else sys.platform == "linux"
    if prefers_fork and fork_is_safe():
        return None
    from .shipping import shipped

    try:
        return shipped(serve)
    except Exception as error:
        if chosen == "fork":
            announce(f"{THREADS_AT_WORK}. The workers are forked all the same, since the problem cannot be pickled")
            return None
        refusal = f"workers= cannot carry this problem to a new process ({error}): {HOW_TO_SHIP}"
        if prefers_fork:
            refusal += (
                f". It needs new processes because {THREADS_AT_WORK}; if your functions use no such library, call "
                'multiprocessing.set_start_method("fork")'
            )
        raise InputError(refusal) from None


def _serve_unpacked(packed: bytes, arguments: list[str], link: Link) -> None:
    sys.argv = arguments  # A module of the user's may read them as it is imported.
    try:
        serve = pickle.loads(packed)
    except Exception as error:
        message = f"a new process of workers= cannot load this problem ({error!r}): {HOW_TO_SHIP}"
        link.send(0, Failure(InputError, message, traceback.format_exc(), link.rank))
        link.close(orderly=True)
    else:
        serve(link)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # There is no such stream, or it is closed.
            stream.flush()


def _fork(start: Start, parents_ends: list[socket.socket]) -> int:
    _flush()  # The child would print whatever is still buffered a second time.
    pid = fork()
    with contextlib.suppress(OSError):  # Parent and child both do this, since either may run first.
        os.setpgid(pid, pid)
    if not pid:
        for end in parents_ends:
            end.close()
        _live(start.run)
    return pid


def _spawn(start: Start) -> int:
    """Start a new interpreter. Unlike that of `multiprocessing`, it does not run the main program again."""
    with tempfile.TemporaryFile() as file:
        pickle.dump(start, file)
        file.seek(0)
        for descriptor in (file.fileno(), start.descriptor):
            os.set_inheritable(descriptor, True)
        words = [sys.executable, "-c", BOOTSTRAP.format(__name__), str(file.fileno()), *map(str, sys.path)]
        return os.posix_spawn(sys.executable, words, os.environ | start.environment, setpgroup=0)


def _resume(descriptor: int) -> None:
    """The main program of a new interpreter."""
    with open(descriptor, "rb") as file:
        start = pickle.load(file)
    os.set_inheritable(start.descriptor, False)
    _live(start.run)


def _live(run: Callable[[], None]) -> NoReturn:
    """Run a worker's whole life. It must never return into a copy of the caller's program."""
    status = 1
    try:
        run()
        status = 0
    except BaseException as error:
        if not Failure.is_known(error):  # Rank 0 raises a known failure itself.
            traceback.print_exc()
    finally:
        _flush()
        os._exit(status)
