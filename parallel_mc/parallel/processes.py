"""`workers=`: starts further ranks as processes of this machine, and sees that none outlives the call."""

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
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError, IntegrandError
from .link import Link, pack
from .messages import Failure, Goodbye
from .socket_link import SocketLink

Serve = Callable[[Link], Any]

EXIT_SECONDS = 1.0  # that workers get to end by themselves once they have taken their leave
ORPHAN_SECONDS = 0.5  # between a worker's looks at whether its parent is still there
BOOTSTRAP = "import sys; sys.path[:] = sys.argv[2:]; from {} import _resume; _resume(int(sys.argv[1]))"


def _thread_limit() -> threadpool_limits:
    """One thread of BLAS and OpenMP for each process, unless the user set a number."""
    return threadpool_limits(None if os.environ.get("OMP_NUM_THREADS") else 1)


@dataclass
class Start:
    """All that a worker needs to begin."""

    serve: Serve
    rank: int
    size: int
    parent: int
    descriptor: int  # of its socket

    def run(self) -> None:
        threading.Thread(target=self._end_with_parent, daemon=True).start()
        np.random.seed()  # a copy of the global generator would repeat the parent's noise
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
        self._pids: dict[int, int] = {}
        self._threads = _thread_limit()
        sockets: dict[int, socket.socket] = {}
        try:
            for rank in range(1, size):
                sockets[rank], theirs = socket.socketpair()
                with theirs:
                    start = Start(serve, rank, size, os.getpid(), theirs.fileno())
                    self._pids[rank] = _fork(start, list(sockets.values())) if _may_fork() else _spawn(start)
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
        self._threads.restore_original_limits()


def _end(pid: int, deadline: float) -> int:
    """Lets a worker exit until the deadline, and kills what is left of its group. Returns its exit code."""
    done = status = 0
    with contextlib.suppress(ChildProcessError):  # the program has its children reaped by other means
        while not done and time.monotonic() < deadline:
            time.sleep(1e-3)
            done, status = os.waitpid(pid, os.WNOHANG)
        with contextlib.suppress(ProcessLookupError, PermissionError):  # nothing is left
            os.killpg(pid, signal.SIGKILL)
        if not done:
            status = os.waitpid(pid, 0)[1]
    return os.waitstatus_to_exitcode(status)


def _may_fork() -> bool:
    """A fork inherits any function, at once. Some libraries do not survive one, and their users ask for "spawn"."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    return chosen == "fork" if chosen else sys.platform == "linux"


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):  # there is none, or it is closed
            stream.flush()


def _fork(start: Start, parents_ends: list[socket.socket]) -> int:
    _flush()  # or the copy would print it again
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, which BLAS and Jupyter always have
        pid = os.fork()
    with contextlib.suppress(OSError):  # both do it, since either may run first
        os.setpgid(pid, pid)
    if not pid:
        for end in parents_ends:
            end.close()
        _live(start.run)
    return pid


def _spawn(start: Start) -> int:
    """A new interpreter. It does not import the main program: what is defined there travels by value."""
    import cloudpickle

    try:
        packed = cloudpickle.dumps(start)
    except Exception as error:
        raise InputError(
            f"workers= cannot carry this problem to a new process ({error}): let its functions open their files and "
            "libraries themselves, define them in a module, or use MPI"
        ) from None
    with tempfile.TemporaryFile() as file:
        file.write(packed)
        file.seek(0)
        for descriptor in (file.fileno(), start.descriptor):
            os.set_inheritable(descriptor, True)
        words = [sys.executable, "-c", BOOTSTRAP.format(__name__), str(file.fileno()), *map(str, sys.path)]
        return os.posix_spawn(sys.executable, words, os.environ, setpgroup=0)


def _resume(descriptor: int) -> None:
    """The main program of a spawned worker."""
    with open(descriptor, "rb") as file:
        start = pickle.load(file)
    os.set_inheritable(start.descriptor, False)
    with _thread_limit():
        _live(start.run)


def _live(run: Callable[[], None]) -> NoReturn:
    """A worker's whole life. It must never return into a copy of the caller's program."""
    status = 1
    try:
        run()
        status = 0
    except BaseException as error:
        if not Failure.is_known(error):  # else rank 0 raises it
            traceback.print_exc()
    finally:
        _flush()
        os._exit(status)
