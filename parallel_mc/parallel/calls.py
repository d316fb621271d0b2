"""What happens to calls of the user's functions that are under way when a run is asked to stop."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator

from ..engine.work import Piece, Report, Runner
from ..errors import IntegrandError
from .signals import Abandoned, StopFlag

try:
    import resource
except ImportError:
    resource = None  # type: ignore[assignment]

# The watchdog looks this often. Open MPI 5 kills a rank 0.25 s after its SIGTERM, and a checkpoint takes 0.05 s.
WATCH_SECONDS = 0.05


def run_piece(runner: Runner, piece: Piece, flag: StopFlag) -> Report:
    """Run a piece and return its report, which is empty if a stop may have spoiled the values.

    Ctrl-C and `scancel` also reach the programs that an integrand has started. It then raises, or returns nonsense.
    """
    children = _usage_of_children()
    try:
        with flag.interruptible():
            report = runner.run(piece)
        # The values are safe if no child process ended meanwhile.
        if not flag.raised or _usage_of_children() == children:
            return report
    except (IntegrandError, Abandoned):
        if not flag.raised:
            raise
    return Report(piece, piece.start)


def _usage_of_children() -> object:
    """Return something that changes whenever a child process ends. Windows keeps no such account."""
    return resource.getrusage(resource.RUSAGE_CHILDREN) if resource else None


class Watchdog:
    """A thread that does rank 0's urgent duties, by calling `stand_in`, while that is inside one long call.

    lock: held during `stand_in`. Between `away` and its end, rank 0 must hold it to touch what the two share.
    """

    def __init__(self, stand_in: Callable[[], None]) -> None:
        self._stand_in, self._over = stand_in, threading.Event()
        self._away = False
        self.lock = threading.Lock()

    @contextlib.contextmanager
    def on_duty(self) -> Iterator[None]:
        thread = threading.Thread(target=self._watch, name="parallel_mc watchdog", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._over.set()
            thread.join()

    @contextlib.contextmanager
    def away(self) -> Iterator[None]:
        self._away = True
        try:
            yield
        finally:
            with self.lock:
                self._away = False

    def _watch(self) -> None:
        while not self._over.wait(WATCH_SECONDS):
            with self.lock:
                if self._away:
                    self._stand_in()
