"""The problem `Nested`: an expectation over a costly variable and a cheap one that depends on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError
from .base import Problem, call, require_callable
from .returned import require_no_nan

MAX_BLOCK = 2**13  # states, by default: `outer` may make far larger arrays than those that it returns


class Nested(Problem):
    """The mean of w(X, Y), where X is costly to draw and Y given X is cheap. `evals` counts the values of w.

    outer: `outer(rng, n)` returns n states X, as an array or a list of any objects.
    inner: `inner(rng, states, m)` returns (n, m) or (n, m, ...) values: m independent ones for each state.
        It sees each state once, and may change it.
    max_block: the most states that a rank draws at once. Lower it if that many take minutes, or too much memory.
    """

    remedy = "draw the rare states or values more often, and weight them by the ratio of the densities"

    def __init__(
        self,
        outer: Callable[[np.random.Generator, int], Any],
        inner: Callable[[np.random.Generator, Any, int], Any],
        max_block: int = MAX_BLOCK,
    ) -> None:
        require_callable("outer", outer)
        require_callable("inner", inner)
        self.outer, self.inner = outer, inner
        self.max_block = whole_number("max_block", max_block)

    def identity(self) -> dict[str, Any]:
        return {}

    def states(self, rng: np.random.Generator, count: int) -> Any:
        states = call("outer", self.outer, rng, count)
        try:
            length = None if isinstance(states, str | bytes | Mapping | set) else len(states)
        except TypeError:
            length = None
        if length != count:
            seen = f"shape {states.shape}" if isinstance(states, np.ndarray) else f"{states!r:.80}"
            raise CallbackError(
                f"outer must return an array or a list with n = {count} states on its first axis, but returned {seen}"
            )
        if isinstance(states, np.ndarray):
            require_no_nan("outer", states)
            return states.copy("K")  # `outer` may keep the array that it returned
        if isinstance(states, list) and isinstance(states[0], float):
            require_no_nan("outer", np.array([state for state in states if isinstance(state, float)]))
        return states
