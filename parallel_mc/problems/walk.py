"""The problem `RandomWalk`, and what the methods for walks ask of a problem."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError
from ..records import Array, Integers
from .base import Form, Problem, call, numbers, require_callable
from .returned import flat_values, form_of, require_finite, require_no_nan, require_rows

MAX_STEPS = 200_000  # of a path, by default: one that never ends is then reported within seconds
MAX_BLOCK = 2**15  # paths, by default: enough to hide the cost of a call, few enough for the cache


@dataclass(frozen=True)
class Origin:
    """Where n paths begin. A path's (components,) answer is offset + gain * the sum of its weighted scores."""

    states: np.ndarray
    weights: Array  # (n,)
    offset: Array | float = 0.0  # (components, 1)
    gain: Array | None = None  # (components, n); None for no offset and a gain of 1


class Walk(Problem):
    """A problem that is solved by following paths. All arrays have the paths on their first axis."""

    steps_in_origin: ClassVar[int] = 0  # transitions that `begin` has already made
    steered: bool = False  # whether it has `importances`

    def __init__(self, max_steps: int, max_block: int) -> None:
        self.max_steps, self.max_block = whole_number("max_steps", max_steps), whole_number("max_block", max_block)

    @abstractmethod
    def begin(self, rng: np.random.Generator, count: int) -> Origin: ...

    @abstractmethod
    def form(self, states: np.ndarray) -> Form:
        """The form of the answer."""

    @abstractmethod
    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array, Integers | None]:
        """One step, which may change `states`.

        Returns the new states and finite factors of the paths that go on, and their rows; None if all go on.
        """

    @abstractmethod
    def scores(self, states: np.ndarray, form: Form) -> Array:
        """Finite (n, k) scores."""

    def importances(self, states: np.ndarray) -> Array:
        return np.ones(len(states))


class RandomWalk(Walk):
    """The mean over paths of the sum, from the start state on, of the product of the factors so far times the score.

    States are one array of any type, with the paths on its first axis. `evals` counts the paths started.

    start: `start(rng, n)` returns n states.
    step: `step(rng, states)` returns (next states, (n,) factors). A factor of 0 ends a path; others may be negative.
    score: `score(states)` returns (n,) or (n, ...) values.
    importance: `importance(states)` returns (n,) positive values, roughly what a path will yet score from there.
    max_steps: a path that takes more raises `DivergenceError`.
    max_block: the most paths that a rank follows at once. Lower it if that many take minutes.
    """

    remedy = (
        "avoid method weighted where factors exceed 1 (use branching), and steer paths towards rare scores with a "
        "good importance=; a rare score or a nearly critical system may only need more evals"
    )

    def __init__(
        self,
        start: Callable[[np.random.Generator, int], Any],
        step: Callable[[np.random.Generator, Any], tuple[Any, Any]],
        score: Callable[[Any], Any],
        importance: Callable[[Any], Any] | None = None,
        max_steps: int = MAX_STEPS,
        max_block: int = MAX_BLOCK,
    ) -> None:
        self.steered = importance is not None
        for name, function in (("start", start), ("step", step), ("score", score)):
            require_callable(name, function)
        if self.steered:
            require_callable("importance", importance)
        self.start, self.step, self.score, self.importance = start, step, score, importance
        super().__init__(max_steps, max_block)

    def identity(self) -> dict[str, Any]:
        return {"importance": self.steered}

    def begin(self, rng: np.random.Generator, count: int) -> Origin:
        states = _as_states("start", call("start", self.start, rng, count))
        require_rows("start", states, (count,), None)
        require_no_nan("start", states)
        return Origin(_own(states), np.ones(count))  # `start` may hand out an array that it keeps

    def form(self, states: np.ndarray) -> Form:
        return form_of("score", call("score", self.score, _own(states)), states.shape[:1])

    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array, Integers | None]:
        shape = states.shape
        returned = call("step", self.step, rng, states)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise CallbackError(f"step must return a pair (next states, factors), but returned {returned!r:.80}")
        states, factors = _as_states("step", returned[0]), numbers("step, for its factors,", returned[1])
        if states.shape != shape or factors.shape != shape[:1]:
            require_rows("step, for its states,", states, shape[:1], shape[1:])
            require_rows("step, for its factors,", factors, shape[:1], ())
        require_finite("step, as a factor,", factors, states)
        states, factors, rows = going_on(states, factors)
        require_no_nan("step", states)
        return _own(states) if rows is None else states, factors, rows  # `step` may keep the array that it returned

    def scores(self, states: np.ndarray, form: Form) -> Array:
        values = flat_values("score", call("score", self.score, _own(states)), states.shape[:1], form)
        require_finite("score", values, states)
        return values

    def importances(self, states: np.ndarray) -> Array:
        assert self.importance
        values = numbers("importance", call("importance", self.importance, _own(states)))
        require_rows("importance", values, states.shape[:1], ())
        require_finite("importance", values, states)
        if (least := values.min()) <= 0:
            raise CallbackError(
                f"importance returned {least}, but must be positive: give states that do not matter a small value"
            )
        return values


def going_on(states: np.ndarray, factors: Array) -> tuple[np.ndarray, Array, Integers | None]:
    """The states, factors and rows of the paths whose factor is not 0; None for the rows if that is all of them."""
    rows = (factors != 0).nonzero()[0]
    if len(rows) == len(factors):
        return states, factors, None
    return rows_of(states, rows), factors.take(rows), rows


def rows_of(states: np.ndarray, rows: Integers) -> np.ndarray:
    """states[rows] in the layout that the states have, sharing nothing that a callback could change."""
    if states.ndim > 1 and not states.flags.c_contiguous and states.flags.f_contiguous:
        return _unshared(states.T.take(rows, axis=-1).T)
    return _unshared(states.take(rows, axis=0))


def _own(states: np.ndarray) -> np.ndarray:
    return _unshared(states.copy("K"))


def _unshared(states: np.ndarray) -> np.ndarray:
    if states.dtype.hasobject:
        for row in range(len(states)):
            states[row : row + 1] = copy.deepcopy(states[row : row + 1])
    return states


def _as_states(name: str, returned: Any) -> np.ndarray:
    if type(returned) is np.ndarray:
        return returned
    try:
        if isinstance(returned, tuple | dict) or returned is None:
            raise ValueError
        return np.asarray(returned)
    except ValueError:
        raise CallbackError(
            f"{name} must return the states as one array with the paths on its first axis (np.column_stack joins "
            f"several), but returned {returned!r:.80}"
        ) from None
