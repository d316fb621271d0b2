"""Turns the signals of a batch system into a request to stop."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]


@dataclass
class StopFlag:
    raised: bool = False


@contextlib.contextmanager
def stop_flag(catch: bool) -> Iterator[StopFlag]:
    """A flag that SIGTERM and SIGUSR1 raise, if `catch`. Only the main thread can take signals."""
    flag = StopFlag()

    def handle(*_: Any) -> None:
        flag.raised = True

    catch = catch and threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in STOP_SIGNALS if catch}
    try:
        yield flag
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
