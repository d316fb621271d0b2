"""The problem `IntegralEquation`: a Fredholm equation of the second kind, as a walk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..points.streams import random_points
from ..records import Array, Integers
from .base import Form, call_on_points, require_callable
from .domain import Domain
from .returned import require_finite
from .walk import MAX_BLOCK, MAX_STEPS, Origin, Walk, going_on

MAX_POINTS = 100_000  # in `at`, times the dimensions: each path calls the kernel once for each point


class IntegralEquation(Walk):
    """u(x) = source(x) + the integral over `domain` of kernel(x, y) u(y) dy, at the points `at`.

    The walk sums the Neumann series, which must converge for |kernel|. Each path serves all the points, so their
    errors are correlated, as the result's covariance shows. `evals` counts paths.

    kernel: `kernel(x, y)` takes two (n, d) arrays and returns (n,) real values of either sign.
    source: `source(x)` takes (n, d) and returns (n,).
    domain: as for `Integral`. Steps are drawn as its crude points are, whatever the point before.
    at: (k, d) points, or (k,) in one dimension. One bare point gives a plain number for an answer.
    max_steps: a path that takes more raises `DivergenceError`.
    max_block: the most paths that a rank follows at once. Lower it if that many take minutes.
    """

    remedy = (
        "avoid method weighted (use branching), and remove a singularity of the kernel by substitution or write a "
        "RandomWalk whose steps follow it; a series that barely converges may only need more evals"
    )
    steps_in_origin = 1

    def __init__(
        self,
        kernel: Callable[[Array, Array], Any],
        source: Callable[[Array], Any],
        domain: Any,
        at: Any,
        max_steps: int = MAX_STEPS,
        max_block: int = MAX_BLOCK,
    ) -> None:
        require_callable("kernel", kernel)
        require_callable("source", source)
        self.kernel, self.source, self.domain = kernel, source, Domain(domain)
        self.at, self._shape = _as_points(at, self.domain.dimensions)
        super().__init__(max_steps, max_block)

    def identity(self) -> dict[str, Any]:
        return {"domain": self.domain.describe(), "at": self.at.tolist()}

    def form(self, states: np.ndarray) -> Form:
        return Form(self._shape)

    def begin(self, rng: np.random.Generator, count: int) -> Origin:
        """The first step leads from all the points to one y, and the largest of their factors weighs the path."""
        y, volumes = self._draw(rng, count)
        factors = self._kernel(np.repeat(self.at, count, axis=0), np.tile(y, (len(self.at), 1)))
        factors = factors.reshape(-1, count) * volumes
        weights = np.abs(factors).max(axis=0)
        return Origin(y, weights, self.scores(self.at, Form()), factors / np.where(weights > 0, weights, 1))

    def advance(self, rng: np.random.Generator, states: np.ndarray) -> tuple[np.ndarray, Array, Integers | None]:
        y, volumes = self._draw(rng, len(states))
        return going_on(y, self._kernel(states, y) * volumes)

    def scores(self, states: np.ndarray, form: Form) -> Array:
        values = call_on_points("source", self.source, states.T, allow_nan=True)
        require_finite("source", values, states)
        return values[:, None]

    def _draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array | float]:
        """(n, d) points, and one over their density."""
        y = random_points(rng, self.domain.dimensions, count)
        weights = self.domain.place(y)
        return y.T, weights.factor if weights.log is None else weights.factor * np.exp(weights.log)

    def _kernel(self, x: Array, y: Array) -> Array:
        """Messages show x and y as one point."""
        split, pairs = x.shape[1], np.concatenate([x.T, y.T])
        values = call_on_points("kernel", lambda xy: self.kernel(xy[:, :split], xy[:, split:]), pairs, allow_nan=True)
        require_finite("kernel", values, pairs.T)
        return values


def _as_points(at: Any, dimensions: int) -> tuple[Array, tuple[int, ...]]:
    """The (k, d) points, and the shape of the answer."""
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
