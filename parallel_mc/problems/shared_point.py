"""One evaluation of a problem that is the same on every rank and in every run, by which ranks compare theirs."""

from __future__ import annotations

import contextlib
from functools import singledispatch
from typing import Any

import numpy as np

from ..errors import IntegrandError
from ..points.streams import random_points, stream
from ..records import Array
from .base import Problem, call, numbers
from .integral import Integral
from .nested import Nested
from .returned import digest
from .states import own_copy
from .walk import Walk

Values = list[Array]  # each part in units of its own

MIDDLE = 0.3  # The point lies in this middle share of each axis, since towards the edges many integrands are zero.
STEPS = 100  # A walk's path is followed for so many steps.


def values_at_shared_point(problem: Problem) -> Values:
    """Return what the user's functions give at one point, for one outer state, or along one path."""
    return [np.ravel(part).astype(float) for part in (*_values(problem, stream(0)), problem.fingerprint())]


@singledispatch
def _values(problem: Problem, rng: np.random.Generator) -> tuple[Any, ...]:
    raise NotImplementedError(type(problem).__name__)


@_values.register
def _(problem: Integral, rng: np.random.Generator) -> tuple[Any, ...]:
    x = 0.5 + MIDDLE * (random_points(rng, problem.domain.dimensions, 1) - 0.5)
    problem.domain.place(x)
    return (problem.integrand.form(x)[1],)


@_values.register
def _(problem: Nested, rng: np.random.Generator) -> tuple[Any, ...]:
    states = problem.states(rng, 1)
    trace = digest(states)
    values = numbers("inner", call("inner", problem.inner, rng, states, 1), allow_complex=True)
    parts = [[values.real, values.imag], trace]
    if problem.then:
        with contextlib.suppress(IntegrandError), np.errstate(all="ignore"):  # it may need a mean of many values
            means = values.reshape(1, *values.shape[2:])
            parts.append(np.abs(numbers("then", call("then", problem.then, means), allow_complex=True)))
    return tuple(parts)


@_values.register
def _(problem: Walk, rng: np.random.Generator) -> tuple[Any, ...]:
    origin = problem.begin(rng, 1)
    states, form = origin.states, problem.form(origin.states)
    scores, deposits, trace = 0.0, 0.0, digest(origin.weights)
    for _ in range(STEPS):
        if not len(states):
            break
        scores, trace = scores + problem.scores(states, form).sum(), trace + digest(states)
        deposits += digest([mesh.deposits(own_copy(states)) for mesh in problem.meshes])
        states, factors = problem.advance(rng, states)
        states, trace = problem.survivors(states, factors.nonzero()[0]), trace + digest(factors)
    return scores, deposits, trace
