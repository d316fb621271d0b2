"""The problem `RandomWalk`, and what the methods for walks ask of a problem."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError
from ..outputs.meshes import Meshes
from ..records import Array, Integers
from .base import Form, Problem, call, numbers, require_callable
from .mesh import Mesh, as_meshes
from .returned import (
    digest,
    finite_reals,
    flat_values,
    form_of,
    require_finite,
    require_no_nan,
    require_pair,
    require_rows,
)

MAX_STEPS = 200_000  # of a path, by default: one that never ends is then reported within seconds
MAX_BLOCK = 2**15  # paths, by default: enough to hide the cost of a call, few enough for the cache

SIGNATURE_PATHS, SIGNATURE_STEPS = 4, 32


@dataclass(frozen=True)
class Origin:
    """The first particles of so many paths. Each has a column of *totals*: the sums of its tree's weighted scores.

    Here a path has one such particle, whose totals are its answer. A subclass may say otherwise.
    """

    states: np.ndarray
    weights: Array
    paths: int

    def answers(self, totals: Array) -> Array:
        """The (components, paths) samples, from (scores, particles) totals."""
        return self.linear(totals)

    def linear(self, totals: Array) -> Array:
        """The part of the answers that is linear in the totals, which may have further axes in the middle."""
        return totals

    def first_factors(self) -> Array | None:
        """(points, paths) the sizes of the factors of a step that has been made already, if there was one."""
        return None


class Walk(Problem):
    """A problem that is solved by following paths. All arrays have the paths on their first axis."""

    steps_in_origin: int = 0  # transitions that `begin` has already made
    signature_paths: int = 0  # that `signature` starts
    meshes: tuple[Mesh, ...] = ()
    steered: bool = False  # whether it has `importances`

    def __init__(self, max_steps: int, max_block: int) -> None:
        self.max_steps, self.max_block = whole_number("max_steps", max_steps), whole_number("max_block", max_block)

    @abstractmethod
    def begin(self, rng: np.random.Generator, count: int) -> Origin: ...

    @abstractmethod
    def form(self, states: np.ndarray) -> Form:
        """The form of the answer."""

    @abstractmethod
    def signature(self, rng: np.random.Generator, form: Form) -> dict[str, Array]:
        """A few numbers that the problem's functions give, whatever the method."""

    def score_width(self, form: Form) -> int:
        """The k of `scores`."""
        return form.components

    @abstractmethod
    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array]:
        """One step, which may change `states`. Returns the new states, and finite factors in C order."""

    def survivors(self, states: np.ndarray, rows: Integers | None) -> np.ndarray:
        """These rows of the states that `advance` gave, or all for None: those whose factor is not 0."""
        return states if rows is None else rows_of(states, rows)

    @abstractmethod
    def scores(self, states: np.ndarray, form: Form) -> Array:
        """Finite (n, k) scores, in C order."""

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
    max_block: the most paths that a rank follows at once. Lower it if that many take minutes, or leave ranks idle.
    meshes: a list of `Mesh`, for tallies over many cells. They are in the result's `meshes`.
    """

    signature_paths = SIGNATURE_PATHS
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
        meshes: Sequence[Mesh] = (),
    ) -> None:
        self.steered = importance is not None
        for name, function in (("start", start), ("step", step), ("score", score)):
            require_callable(name, function)
        if self.steered:
            require_callable("importance", importance)
        self.start, self.step, self.score, self.importance = start, step, score, importance
        self.meshes = as_meshes(meshes)
        if self.meshes:
            shapes, names = zip(*((mesh.shape, mesh.name) for mesh in self.meshes), strict=True)
            self.collectors = (Meshes(shapes, names),)
        super().__init__(max_steps, max_block)

    def identity(self) -> dict[str, Any]:
        return {"importance": self.steered}

    def begin(self, rng: np.random.Generator, count: int) -> Origin:
        states = _as_states("start", call("start", self.start, rng, count))
        require_rows("start", states, (count,), None)
        require_no_nan("start", states)
        return Origin(own_copy(states), np.ones(count), count)  # `start` may hand out an array that it keeps

    def form(self, states: np.ndarray) -> Form:
        form = form_of("score", call("score", self.score, own_copy(states)), states.shape[:1])
        return replace(form, collectors=self.collectors)

    def signature(self, rng: np.random.Generator, form: Form) -> dict[str, Array]:
        states, trace = self.begin(rng, SIGNATURE_PATHS).states, np.zeros(4)
        for _ in range(SIGNATURE_STEPS):
            deposits = [mesh.deposits(own_copy(states)) for mesh in self.meshes]
            trace[:3] += digest(states), digest(self.scores(states, form)), digest(deposits)
            states, factors = self.advance(rng, states)
            trace[3] += digest(factors)
            if not len(states := self.survivors(states, factors.nonzero()[0])):
                break
        return {"paths": trace}

    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array]:
        shape = states.shape
        reached, returned = require_pair("step", call("step", self.step, rng, states), "next states, factors")
        states = _as_states("step", reached)
        if states.shape != shape:
            require_rows("step, for its states,", states, shape[:1], shape[1:])
        if (factors := finite_reals("step, as a factor,", returned, shape[:1], states)) is None:
            factors = numbers("step, for its factors,", returned)
            require_rows("step, for its factors,", factors, shape[:1], ())
            require_finite("step, as a factor,", factors, states)
            factors = np.ascontiguousarray(factors)
        return states, factors

    def survivors(self, states: np.ndarray, rows: Integers | None) -> np.ndarray:
        states = (
            own_copy(states) if rows is None else rows_of(states, rows)
        )  # `step` may keep the array that it returned
        require_no_nan("step", states)
        return states

    def scores(self, states: np.ndarray, form: Form) -> Array:
        returned, count = call("score", self.score, own_copy(states)), len(states)
        values = None if form.is_complex else finite_reals("score", returned, (count, *form.shape), states)
        if values is None:
            values = np.ascontiguousarray(flat_values("score", returned, (count,), form))
            require_finite("score", values, states)
        return values.reshape(count, -1)

    def importances(self, states: np.ndarray) -> Array:
        assert self.importance
        values = numbers("importance", call("importance", self.importance, own_copy(states)))
        require_rows("importance", values, states.shape[:1], ())
        require_finite("importance", values, states)
        if (least := values.min()) <= 0:
            raise CallbackError(
                f"importance returned {least}, but must be positive: give states that do not matter a small value"
            )
        return values


def rows_of(states: np.ndarray, rows: Integers) -> np.ndarray:
    """states[rows] in the layout that the states have, sharing nothing that a callback could change."""
    if states.ndim > 1 and not states.flags.c_contiguous and states.flags.f_contiguous:
        return _unshared(states.T.take(rows, axis=-1).T)
    return _unshared(states.take(rows, axis=0))


def own_copy(states: np.ndarray) -> np.ndarray:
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
