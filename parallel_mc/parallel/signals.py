"""Turns the signals of a batch system into a request to stop. Imports no NumPy.

A process that the user's function forks gets back the handlers that ours replaced, so that `terminate()` ends it.
"""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]

_replaced: dict[int, Any] = {}  # For each signal that we catch, the handler that it had before any of ours.
_forking = threading.local()  # Its `mask` is the thread's signal mask from before the fork that is under way.


def catch(number: int, handler: Callable[..., None]) -> Any:
    """Install a handler for this process alone, and return the one that it replaces."""
    before = signal.signal(number, handler) or signal.SIG_DFL  # None stands for one that Python did not install.
    _replaced.setdefault(number, before)
    return before


def _release(number: int, before: Any) -> None:
    signal.signal(number, before)
    if _replaced.get(number) is before:
        del _replaced[number]


def _before_fork() -> None:
    """Hold our signals back. One that reached the child before its handlers were restored would be lost."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, list(_replaced)) if _replaced else None


def _after_fork() -> None:
    if (mask := vars(_forking).pop("mask", None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _in_child() -> None:
    if _replaced:
        signal.set_wakeup_fd(-1)  # The parent would take the child's signals for its own.
    while _replaced:
        signal.signal(*_replaced.popitem())
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


class Abandoned(KeyboardInterrupt):
    """Raised inside a user's function that a stop has waited for long enough."""


class StopFlag:
    """Whether a signal has asked this process to stop."""

    def __init__(self) -> None:
        self.raised = self._interruptible = self._interrupting = False
        self._numbers: socket.socket | None = None  # The interpreter writes each signal's number here as it arrives.

    def look(self) -> None:
        """Notice, from another thread, a signal whose handler cannot run while the main thread is in compiled code."""
        with contextlib.suppress(BlockingIOError):
            if self._numbers is not None and {*self._numbers.recv(4096)} & {signal.SIGINT, *STOP_SIGNALS}:
                self.raised = True

    def interrupt(self) -> None:
        """From another thread, raise `Abandoned` in the main one as soon as that runs Python, if signals are caught."""
        if self._numbers is not None and not self._interrupting:
            self._interrupting = True
            if hasattr(signal, "pthread_kill"):
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
            else:
                signal.raise_signal(signal.SIGTERM)

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Mark the calls that `interrupt` may end."""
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
        """Let SIGTERM and SIGUSR1 raise the flag meanwhile. Only the main thread can take signals."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        self._numbers, writing = ends = socket.socketpair()
        for end in ends:
            end.setblocking(False)
        wakeup = signal.set_wakeup_fd(writing.fileno(), warn_on_full_buffer=False)
        before = {number: catch(number, self._handle) for number in STOP_SIGNALS}
        try:
            yield
        finally:
            for number, handler in before.items():
                _release(number, handler)
            signal.set_wakeup_fd(wakeup)
            self._numbers = None
            for end in ends:
                end.close()
