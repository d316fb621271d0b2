"""The problem `RandomWalk`, and what the methods for walks ask of a problem."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError, InputError
from ..outputs.meshes import Meshes
from ..records import Array, Integers
from .base import Form, Problem, call, numbers, require_callable
from .importance_map import ImportanceMap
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
from .states import as_states, own_copy, rows_of

MAX_STEPS = 200_000  # With this default, a path that never ends is reported within seconds.
MAX_BLOCK = 2**15  # So many paths hide the cost of a call, and still fit in the cache.

SIGNATURE_PATHS, SIGNATURE_STEPS = 4, 32  # `merge` knows a walk by so many steps of so many paths.

REMEDY_WITHOUT_IMPORTANCE = (
    "if few paths score, pass importance=ImportanceMap(cell, shape), so that auto or splitting learns where to split "
    "them; a nearly critical system may only need more evals"
)
REMEDY_WITH_FUNCTION = (
    "let auto or splitting learn a better importance with ImportanceMap(cell, shape), and take in parts any step that "
    "can gain much importance; a good importance may only need more evals"
)
REMEDY_WITH_MAP = (
    "use auto or splitting with cells that show how near a particle is to scoring, and take in parts any step that "
    "can cross many cells; good cells may only need more evals"
)


@dataclass(frozen=True)
class Origin:
    """The first particles of a block's paths.

    Each gets a column of *totals*, which sum the weighted scores of the particle and all its copies. Here a path has
    one such particle, whose totals are its sample. A subclass may form the samples otherwise.
    """

    states: np.ndarray
    weights: Array
    paths: int

    def answers(self, totals: Array) -> Array:
        """Return the (components, paths) samples, given (scores, particles) totals."""
        return self.linear(totals)

    def linear(self, totals: Array) -> Array:
        """Return the part of the samples that is linear in the totals. Those may have further axes in the middle."""
        return totals

    def first_factors(self) -> Array | None:
        """Return the (points, paths) absolute factors of the first step, if that has been made already."""
        return None


class Walk(Problem):
    """A problem that is solved by following paths. All arrays have the paths on their first axis."""

    steps_in_origin: int = 0  # The steps that `begin` makes itself.
    signature_paths: int = 0  # The paths that `signature` starts.
    meshes: tuple[Mesh, ...] = ()
    steered: bool = False  # True if the user gave an importance function, which `importances` calls.
    importance_map: ImportanceMap | None = None

    def __init__(self, max_steps: int, max_block: int) -> None:
        self.max_steps, self.max_block = whole_number("max_steps", max_steps), whole_number("max_block", max_block)

    @abstractmethod
    def begin(self, rng: np.random.Generator, count: int) -> Origin: ...

    @abstractmethod
    def form(self, states: np.ndarray) -> Form:
        """Return the form of the answer, given some start states."""

    @abstractmethod
    def signature(self, rng: np.random.Generator, form: Form) -> dict[str, Array]:
        """Return a few values of the problem's functions that do not depend on the method."""

    def score_width(self, form: Form) -> int:
        """Return the number of columns that `scores` gives."""
        return form.components

    @abstractmethod
    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array]:
        """Make one step, which may change `states`. Return the new states, and finite factors in C order."""

    def survivors(self, states: np.ndarray, rows: Integers | None) -> np.ndarray:
        """Return the `rows` whose factor is not 0, of the states that `advance` gave. None stands for all rows."""
        return states if rows is None else rows_of(states, rows)

    @abstractmethod
    def scores(self, states: np.ndarray, form: Form) -> Array:
        """Return finite (n, k) scores, in C order."""

    def importances(self, states: np.ndarray) -> Array:
        return np.ones(len(states))


class RandomWalk(Walk):
    """The mean over paths of the sum, from the start state on, of the product of the factors so far times the score.

    States are one array of any type, with the paths on its first axis. `evals` counts the paths started.

    start: `start(rng, n)` returns n states.
    step: `step(rng, states)` returns (next states, (n,) factors). A factor of 0 ends a path; others may be negative.
    score: `score(states)` returns (n,) or (n, ...) values.
    importance: `importance(states)` returns (n,) positive values, roughly what a path will yet score from there.
        With an `ImportanceMap` in its place, the run learns these values.
    max_steps: a path that takes more raises `DivergenceError`.
    max_block: the most paths that a rank follows at once. Lower it if that many take minutes, or leave ranks idle.
    meshes: a list of `Mesh`, for tallies over many cells. They are in the result's `meshes`.
    """

    signature_paths = SIGNATURE_PATHS

    def __init__(
        self,
        start: Callable[[np.random.Generator, int], Any],
        step: Callable[[np.random.Generator, Any], tuple[Any, Any]],
        score: Callable[[Any], Any],
        importance: Callable[[Any], Any] | ImportanceMap | None = None,
        max_steps: int = MAX_STEPS,
        max_block: int = MAX_BLOCK,
        meshes: Sequence[Mesh] = (),
    ) -> None:
        for name, function in (("start", start), ("step", step), ("score", score)):
            require_callable(name, function)
        if isinstance(importance, ImportanceMap):
            self.importance_map = importance
            self.remedy = REMEDY_WITH_MAP
        elif importance is None:
            self.remedy = REMEDY_WITHOUT_IMPORTANCE
        elif callable(importance):
            self.steered = True
            self.remedy = REMEDY_WITH_FUNCTION
        else:
            raise InputError(f"importance must be a function or an ImportanceMap(cell, shape), not {importance!r:.80}")
        self.start, self.step, self.score, self.importance = start, step, score, importance
        self.meshes = as_meshes(meshes)
        if self.meshes:
            shapes, names = zip(*((mesh.shape, mesh.name) for mesh in self.meshes), strict=True)
            self.collectors = (Meshes(shapes, names),)
        super().__init__(max_steps, max_block)

    def identity(self) -> dict[str, Any]:
        return {"importance": self.importance is not None}

    def begin(self, rng: np.random.Generator, count: int) -> Origin:
        states = as_states("start", call("start", self.start, rng, count))
        require_rows("start", states, (count,), None)
        require_no_nan("start", states)
        return Origin(own_copy(states), np.ones(count), count)  # `start` may keep the array that it returned.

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
        states = as_states("step", reached)
        if states.shape != shape:
            require_rows("step, for its states,", states, shape[:1], shape[1:])
        if (factors := finite_reals("step, as a factor,", returned, shape[:1], states)) is None:
            factors = numbers("step, for its factors,", returned)
            require_rows("step, for its factors,", factors, shape[:1], ())
            require_finite("step, as a factor,", factors, states)
            factors = np.ascontiguousarray(factors)
        return states, factors

    def survivors(self, states: np.ndarray, rows: Integers | None) -> np.ndarray:
        # Either way this is a copy, since `step` may keep the array that it returned.
        states = own_copy(states) if rows is None else rows_of(states, rows)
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
        assert callable(self.importance)
        values = numbers("importance", call("importance", self.importance, own_copy(states)))
        require_rows("importance", values, states.shape[:1], ())
        require_finite("importance", values, states)
        if (least := values.min()) <= 0:
            raise CallbackError(
                f"importance returned {least}, but must be positive: give states that do not matter a small value"
            )
        return values
