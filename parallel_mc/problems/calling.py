"""Calls a user's function on a batch of points, and explains why it raised or gave the wrong shape."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import CallbackError, IntegrandError
from ..records import Array
from .base import calling_hint, raises, show_point

SEARCH_SECONDS = 0.5  # The job waits this long, at most, for the search for the one point of a batch that raises.
ONE_POINT_HINT = "it seems written for one point at a time: pass vectorized=False, or use x[:, j] for coordinate j"
CALLING_HINTS = {  # The keys are what Python and NumPy say when a function expects its points in another form.
    "converted to Python scalars": "x is an array even in one dimension: use x[:, 0], or x[0] with vectorized=False",
    "is 1-dimensional, but 2 were indexed": "x has shape (n, d), or shape (d,) with vectorized=False",
}


@dataclass(frozen=True)
class Caller:
    """Points are (d, n) here. `noun` is what messages call the function."""

    function: Callable[[Array], Any]
    vectorized: bool
    noun: str

    def __call__(self, x: Array) -> Any:
        """Return what the function returns for the batch, or a list of what it returns for each point."""
        if self.vectorized:
            return self.function(x.T)
        return [value if type(value) is float else _detached(value) for value in map(self.function, x.T.copy())]

    def wrong_shape(self, seen: tuple[int, ...], expected: str, x: Array) -> CallbackError:
        """Return the error for values of the wrong shape, with its likely cause."""
        message = f"{self.noun} returned shape {seen} for points of shape {x.T.shape}; expected {expected}"
        if seen.count(x.shape[1]) > 1 and seen[0] == x.shape[1]:
            message += "; an (n, 1) array times an (n,) one broadcasts to (n, n): write x[:, 0] for x throughout"
        elif len(seen) > 1 and seen[-1] == x.shape[1]:
            message += "; points belong on the first axis, so transpose it"
        return CallbackError(message + (f"; {ONE_POINT_HINT}" if self._takes_one_point(x) else ""))

    def explained(self, error: BaseException, x: Array) -> IntegrandError:
        """Return the error to raise for the function's own. It names the slip in the call, or the point that fails."""
        what = f"{self.noun} raised {type(error).__name__}: {error}"
        hint = calling_hint(self.function, x.T if self.vectorized else x[:, 0], error)
        if hint and not isinstance(error, OverflowError):  # The function would fail at any point.
            return CallbackError(what + hint)
        if isinstance(error, TypeError | ValueError | IndexError):
            # A function that fails only at some points takes copies of a good one. With d copies, rows pass for axes.
            copies = x[:, [0] * (3 if len(x) == 2 else 2)]
            if self._takes_one_point(x) and self._raises(copies):
                return CallbackError(f"{what}; {ONE_POINT_HINT}")
            what += next((f" ({advice})" for sign, advice in CALLING_HINTS.items() if sign in str(error)), "")
        return IntegrandError(f"{what}, {self._where_it_raises(x)}{hint}")

    def _where_it_raises(self, x: Array) -> str:
        suspects, deadline = x, time.monotonic() + SEARCH_SECONDS
        while suspects.shape[1] > 1 and time.monotonic() < deadline:
            first, second = np.array_split(suspects, 2, axis=1)
            suspects = first if self._raises(first) else second
        if suspects.shape[1] == 1 and self._raises(suspects):
            return f"at x = {show_point(suspects[:, 0])}"
        return f"in a batch of {x.shape[1]} points that starts at x = {show_point(x[:, 0])}"

    def _takes_one_point(self, x: Array) -> bool:
        try:
            return self.vectorized and np.asarray(self.function(x[:, 0].copy())).dtype.kind in "biufc"
        except (Exception, SystemExit):
            return False

    def _raises(self, x: Array) -> bool:
        return raises(self, x.copy())


def _detached(value: Any) -> Any:
    """Return a copy, since a function may fill and return the same array or dict every time."""
    if isinstance(value, dict):
        return {name: _detached(entry) for name, entry in value.items()}
    return value.copy() if type(value) is np.ndarray else value
