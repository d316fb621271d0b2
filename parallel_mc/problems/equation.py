"""The problem `IntegralEquation`: a Fredholm equation of the second kind, as a walk."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import CallbackError, InputError
from ..points.streams import random_points, stream
from ..records import Array
from .axes.distributed import Distributed
from .base import Form, call, call_on_points, numbers, require_callable, show_point
from .domain import Domain
from .returned import require_finite, require_no_nan, require_pair, require_rows
from .walk import MAX_BLOCK, MAX_STEPS, Origin, Walk

MAX_POINTS = 100_000  # `at` may hold so many coordinates. Each path calls the kernel once for each point.
TRIAL_POINTS = 32  # Kernel and source are tried at so many points, to see whether they are complex.


@dataclass(frozen=True)
class SharedStart(Origin):
    """One particle serves all k points: u at each is its `source` plus its `gain` times the particle's total."""

    source: Array  # (components, 1)
    gain: np.ndarray  # (k, paths)

    def answers(self, totals: Array) -> Array:
        return self.linear(totals) + self.source

    def linear(self, totals: Array) -> Array:
        gain = self.gain.reshape(len(self.gain), *[1] * (totals.ndim - 2), self.paths)
        if len(totals) == 1:
            return gain * totals
        answers = gain * (totals[0] + 1j * totals[1])
        return np.concatenate([answers.real, answers.imag])

    def first_factors(self) -> Array:
        return np.abs(self.gain) * self.weights


@dataclass(frozen=True)
class SeparateStarts(Origin):
    """A path has a particle for each point. Those of all paths from the first point come first."""

    def linear(self, totals: Array) -> Array:
        by_point = np.moveaxis(totals.reshape(*totals.shape[:-1], -1, self.paths), -2, 1)
        return by_point.reshape(-1, *by_point.shape[2:])


class IntegralEquation(Walk):
    """u(x) = source(x) + the integral over `domain` of kernel(x, y) u(y) dy, at the points `at`.

    The walk sums the Neumann series, which must converge for |kernel|. `evals` counts paths from each point.

    kernel: `kernel(x, y)` takes two (n, d) arrays and returns (n,) values, of either sign or complex.
    source: `source(x)` takes (n, d) and returns (n,).
    domain: as for `Integral`.
    at: (k, d) points, or (k,) in one dimension. One bare point gives a plain number for an answer.
    max_steps: a path that takes more raises `DivergenceError`.
    max_block: the most paths that a rank follows at once. Lower it if that many take minutes, or leave ranks idle.
    step: `step(rng, x)` takes (n, d) points, and returns the (n, d) next points and their (n,) density given x. One
        outside the domain ends its path. It should follow |kernel|, and must be able to go wherever that is not 0.
        Without it, steps are drawn as the domain's crude points are, whatever the point before. One path then serves
        all the points, so their errors are correlated, as the result's covariance shows.
    """

    remedy = (
        "pass a step= whose density follows the kernel, its peaks and singularities above all; a series that "
        "barely converges may only need more evals"
    )

    def __init__(
        self,
        kernel: Callable[[Array, Array], Any],
        source: Callable[[Array], Any],
        domain: Any,
        at: Any,
        max_steps: int = MAX_STEPS,
        max_block: int = MAX_BLOCK,
        step: Callable[[np.random.Generator, Array], tuple[Any, Any]] | None = None,
    ) -> None:
        require_callable("kernel", kernel)
        require_callable("source", source)
        self.kernel, self.source, self.domain, self.step = kernel, source, Domain(domain), step
        if self.domain.names:
            raise InputError("the axes of an IntegralEquation have no names: give its domain as a list")
        if step is not None:
            require_callable("step", step)
            if any(isinstance(axis, Distributed) and axis.discrete for axis in self.domain.special):
                raise InputError("step needs a density on every axis, so it cannot go with a discrete distribution")
        self.at, self._shape = _as_points(at, self.domain.dimensions)
        self.steps_in_origin = int(step is None)
        super().__init__(max_steps, max_block)

    def identity(self) -> dict[str, Any]:
        return {"domain": self.domain.describe(), "at": self.at.tolist()}

    @cached_property
    def _is_complex(self) -> bool:
        """Weights are real, so the state of a complex walk is its point followed by the phase of its weight."""
        y, _ = self._crude_points(stream(0), TRIAL_POINTS)
        x = np.resize(self.at, y.shape)
        return any(map(np.iscomplexobj, (self._kernel_values(x, y, True), self._source_values(self.at, True))))

    def form(self, states: np.ndarray) -> Form:
        return Form(self._shape, self._is_complex)

    def signature(self, rng: np.random.Generator, form: Form) -> dict[str, Array]:
        """This leaves out `step`, which changes how the equation is solved but not its answer."""
        y, _ = self._crude_points(rng, TRIAL_POINTS)
        values = np.concatenate(
            [self._kernel_values(np.resize(self.at, y.shape), y, True), self._source_values(y, True)]
        )
        return {"kernel and source": np.nan_to_num([values.real, values.imag])}

    def score_width(self, form: Form) -> int:
        return 1 + form.is_complex

    def begin(self, rng: np.random.Generator, count: int) -> Origin:
        x = np.repeat(self.at, count, axis=0)
        if self.step is not None:
            return SeparateStarts(self._states(x), np.ones(len(x)), count)
        # The first step leads from all the points to one y, and the largest of their factors weighs the path.
        y, volumes = self._crude_points(rng, count)
        factors = self._kernel(x, np.tile(y, (len(self.at), 1))).reshape(-1, count) * volumes
        weights = np.abs(factors).max(axis=0)
        source = self.scores(self._states(self.at), Form()).T.reshape(-1, 1)
        return SharedStart(self._states(y), weights, count, source, factors / np.where(weights > 0, weights, 1))

    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array]:
        x = states[:, : self.domain.dimensions]
        if self.step is None:
            y, volumes = self._crude_points(rng, len(x))
            factors = self._kernel(x, y) * volumes
        else:
            y, factors = self._users_step(rng, x)
        if not self._is_complex:
            return y, factors
        return self._states(y, states[:, -1] + np.angle(factors)), np.abs(factors)

    def scores(self, states: np.ndarray, form: Form) -> Array:
        x = states[:, : self.domain.dimensions]
        values = self._source_values(x, self._is_complex)
        require_finite("source", values, x)
        if not self._is_complex:
            return np.ascontiguousarray(values)[:, None]
        return (values * np.exp(1j * states[:, -1])).view(float).reshape(-1, 2)

    def _states(self, x: Array, phases: Array | float = 0.0) -> Array:
        return np.column_stack([x, np.broadcast_to(phases, len(x))]) if self._is_complex else x

    def _crude_points(self, rng: np.random.Generator, count: int) -> tuple[Array, Array | float]:
        """Return (n, d) points, and one over their density."""
        y = random_points(rng, self.domain.dimensions, count)
        weights = self.domain.place(y)
        return y.T, weights.factor if weights.log is None else weights.factor * np.exp(weights.log)

    def _users_step(self, rng: np.random.Generator, x: Array) -> tuple[Array, np.ndarray]:
        """Return the next points and their factors. The kernel sees no point outside the domain."""
        assert self.step
        returned = require_pair("step", call("step", self.step, rng, x.copy()), "next points, their density")
        y, density = _points_and_density(returned, x)
        finite = np.isfinite(y).all(axis=1)
        with np.errstate(divide="ignore"):  # An axis may have no width.
            unit, _, measure = self.domain.recover(np.where(finite, y.T, 0))
        inside = (finite & (unit.min(axis=0) > 0) & (unit.max(axis=0) < 1) & (measure != 0)).nonzero()[0]
        x, reached, density = (array.take(inside, axis=0) for array in (x, y, density))
        factors = np.zeros(len(y), complex if self._is_complex else float)
        if len(inside):
            if not 0 < density.min() <= density.max() < np.inf:
                bad = (~((density > 0) & (density < np.inf))).argmax()
                raise CallbackError(
                    f"step returned the density {density[bad]} for the move from {show_point(x[bad])} to "
                    f"{show_point(reached[bad])}, but it must be positive and finite where a step lands"
                )
            factors[inside] = self._kernel(x, reached) * measure.take(inside) / density
        return y, factors

    def _kernel(self, x: Array, y: Array) -> np.ndarray:
        values = self._kernel_values(x, y, self._is_complex)
        if not np.isfinite(values).all():
            require_finite("kernel", values, np.hstack([x, y]))
        return values

    def _kernel_values(self, x: Array, y: Array, allow_complex: bool) -> np.ndarray:
        """Call the kernel on (n, d) arrays. An error shows x and y side by side, as one point."""
        split, pairs = x.shape[1], np.concatenate([x.T, y.T])
        return call_on_points(
            "kernel", lambda xy: self.kernel(xy[:, :split], xy[:, split:]), pairs, True, allow_complex
        )

    def _source_values(self, x: Array, allow_complex: bool) -> np.ndarray:
        return call_on_points("source", self.source, x.T, True, allow_complex)


def _points_and_density(returned: Any, x: Array) -> tuple[Array, Array]:
    """Return what `step` gave for the (n, d) points x, as new (n, d) points and (n,) densities."""
    count, dimensions = x.shape
    y, density = numbers("step, for its points,", returned[0]), numbers("step, for its density,", returned[1])
    if dimensions == 1 and y.shape == (count,):
        y = y[:, None]
    require_rows("step, for its points,", y, (count,), (dimensions,))
    require_no_nan("step", y)
    if density.shape not in ((), (count, 1)):
        require_rows("step, for its density,", density, (count,), ())
    return y.copy(), np.broadcast_to(density.reshape(-1), count)  # `step` may keep the array that it returned.


def _as_points(at: Any, dimensions: int) -> tuple[Array, tuple[int, ...]]:
    """Return the (k, d) points, and the shape of the answer."""
    try:
        points = np.array(at, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    bare = points.shape == ((dimensions,) if dimensions > 1 else ())
    if bare or (dimensions == 1 and points.ndim == 1):
        points = points.reshape(-1, dimensions)
    if points.ndim != 2 or points.shape[1] != dimensions or not points.size or not np.isfinite(points).all():
        raise InputError(f"at must be a list of points with {dimensions} finite coordinates each, not {at!r:.80}")
    if points.size > MAX_POINTS:
        raise InputError(f"at may hold {MAX_POINTS:,} coordinates in all, not {points.size:,}")
    return points, () if bare else (len(points),)
