"""Signals around the run itself, which catches its own, and Ctrl-C throughout. Imports no NumPy."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

from ..parallel.signals import STOP_SIGNALS, catch

RETRY_SECONDS = 0.05
ECHO_SECONDS = 0.5  # A launcher may pass on a Ctrl-C that the terminal has already delivered.


class Interruptions:
    """A signal during start-up is held, since an exception inside MPI's or NumPy's start would leave a mess.

    The first Ctrl-C asks for a clean stop, as SIGTERM does. The second does not wait for the integrand to return.
    """

    def __init__(self) -> None:
        self.stopping = False
        self._at_once = False
        self._first_ctrl_c: float | None = None
        self._catch()

    def _catch(self) -> None:
        catch(signal.SIGINT, self._ctrl_c)
        for number in STOP_SIGNALS:
            catch(number, self._stop)

    def _stop(self, *_: Any) -> None:
        self.stopping = True
        if self._at_once:
            raise KeyboardInterrupt
        # Sent again and again, it reaches the run's own handler as soon as that is in place.
        again = threading.Timer(RETRY_SECONDS, os.kill, (os.getpid(), signal.SIGTERM))
        again.daemon = True
        again.start()

    def _ctrl_c(self, *_: Any) -> None:
        if self._first_ctrl_c is None:
            self._first_ctrl_c = time.monotonic()
            signal.raise_signal(signal.SIGTERM)
        elif time.monotonic() - self._first_ctrl_c > ECHO_SECONDS:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """Let any signal raise KeyboardInterrupt meanwhile. Loading a model may take long, and has nothing to save."""
        self._catch()  # Starting MPI may have replaced a handler.
        self._at_once = True
        try:
            if self.stopping:
                raise KeyboardInterrupt
            yield
        finally:
            self._at_once = False

    def ignore(self) -> None:
        """Once the work is over, a signal could only cost the result or the exit status."""
        if threading.current_thread() is threading.main_thread():  # No other thread may set handlers.
            for number in (signal.SIGINT, *STOP_SIGNALS):
                signal.signal(number, signal.SIG_IGN)
