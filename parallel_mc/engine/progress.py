"""Progress on standard error: a bar on a terminal, else a plain line now and then."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..outputs.measured import with_error
from .run import Run

BAR_SECONDS = 0.25  # The bar is updated once in so many seconds. A shorter run shows none.
LINE_SECONDS = 2.0  # The first plain line comes after so many seconds, and the wait then doubles.
LONGEST_SILENCE = 300.0


@contextlib.contextmanager
def progress_display(wanted: bool | None) -> Iterator[Callable[[Run], None]]:
    """Give a function that may be called as often as one likes. With `wanted` None, only a terminal shows anything."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (terminal if wanted is None else wanted):
        yield lambda run: None
        return
    display = _Bar() if terminal else _Lines()
    try:
        yield display.show
    finally:
        display.close()


def announce(news: str) -> None:
    """Tell the user what cannot wait for the result. Unlike a Python warning, no filter can make it end the run."""
    _print(f"parallel_mc: {news}")


def _print(line: str) -> None:
    with contextlib.suppress(OSError):  # The job's log may lie on a full disk.
        print(line, file=sys.stderr, flush=True)


def _standing(run: Run) -> str:
    """Return the answer so far, and whatever the method's state says of itself, such as its emulator's accuracy."""
    row, remark = run.rounds[-1], getattr(run.state, "standing", "")
    answer = with_error(row.running_value[0], row.running_error[0]) if run.counted else "training"
    return f"{answer}; {remark}" if remark else answer


def _total(run: Run) -> int | None:
    return None if run.goal.has_tolerance or run.goal.by_clock_alone or run.goal.cap > 2**60 else run.goal.cap


class _Lines:
    def __init__(self) -> None:
        self.begun, self.wait = time.monotonic(), LINE_SECONDS
        self.due = self.begun + LINE_SECONDS

    def show(self, run: Run) -> None:
        if (now := time.monotonic()) >= self.due:
            share = f" ({run.evals / total:.0%})" if (total := _total(run)) else ""
            _print(f"{now - self.begun:6.0f} s  {run.evals:,} evaluations{share}  {_standing(run)}")
            self.due, self.wait = now + self.wait, min(2 * self.wait, LONGEST_SILENCE)

    def close(self) -> None:
        """The lines stay on the screen."""


class _Bar:
    def __init__(self) -> None:
        self.bar: Any = None
        self.due = time.monotonic() + BAR_SECONDS

    def show(self, run: Run) -> None:
        if time.monotonic() < self.due:
            return
        if self.bar is None:
            from tqdm import tqdm

            class Bar(tqdm):
                """tqdm's own lock would fix the start method of `multiprocessing`, and its monitor is a thread."""

                monitor_interval = 0

            Bar.set_lock(threading.RLock())
            self.bar = Bar(total=_total(run), initial=run.evals, unit=" evals", unit_scale=True, leave=False)
        self.bar.set_postfix_str(_standing(run), refresh=False)
        self.bar.update(run.evals - self.bar.n)
        self.due = time.monotonic() + BAR_SECONDS

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
