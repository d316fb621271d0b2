"""Turns the signals of a batch system into a request to stop. Imports no NumPy."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

STOP_SIGNALS = [signal.SIGTERM, signal.SIGUSR1]

_wakeup_pipes: list[int] = []  # ours, while signals are caught


def _keep_childs_signals_apart() -> None:
    """A process that the user's function forks would otherwise report its own signals as this one's."""
    if _wakeup_pipes:
        _wakeup_pipes.clear()
        signal.set_wakeup_fd(-1)


os.register_at_fork(after_in_child=_keep_childs_signals_apart)


class Abandoned(KeyboardInterrupt):
    """Raised inside a user's function that a stop has waited for long enough."""


class StopFlag:
    """Whether a signal has asked this process to stop."""

    def __init__(self) -> None:
        self.raised = self._interruptible = self._interrupting = False
        self._numbers: int | None = None  # a pipe, to which the interpreter writes each signal as it arrives

    def look(self) -> None:
        """For another thread: sees a signal whose handler cannot run, because the main thread is in compiled code."""
        with contextlib.suppress(BlockingIOError):
            if self._numbers is not None and {*os.read(self._numbers, 4096)} & {signal.SIGINT, *STOP_SIGNALS}:
                self.raised = True

    def interrupt(self) -> None:
        """For another thread: raises `Abandoned` in the main one, if signals are caught and once it runs Python."""
        if self._numbers is not None and not self._interrupting:
            self._interrupting = True
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Around the calls that `interrupt` may end."""
        self._interruptible = True
        try:
            yield
        finally:
            self._interruptible = False

    def _handle(self, *_: Any) -> None:
        self.raised = True
        if self._interrupting and self._interruptible:
            raise Abandoned

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        """SIGTERM and SIGUSR1 raise the flag meanwhile. Only the main thread can take signals."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        self._numbers, writing = ends = os.pipe()
        for end in ends:
            os.set_blocking(end, False)
        wakeup = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
        _wakeup_pipes.append(writing)
        before = {number: signal.signal(number, self._handle) for number in STOP_SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            signal.set_wakeup_fd(wakeup)
            self._numbers = None
            del _wakeup_pipes[-1:]
            for end in ends:
                os.close(end)
