"""One evaluation of a problem that is the same on every rank and in every run, by which ranks compare theirs."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from ..points.streams import random_points, stream
from ..records import Array
from .base import Problem, call, numbers
from .integral import Integral
from .nested import Nested
from .returned import digest
from .walk import Walk

STEPS = 100  # of the path of a walk


def values_at_shared_point(problem: Problem) -> Array:
    """What the user's functions give at one point, for one outer state, or along one path."""
    return np.append(_values(problem, stream(0)), problem.fingerprint())


@singledispatch
def _values(problem: Problem, rng: np.random.Generator) -> Array:
    raise NotImplementedError(type(problem).__name__)


@_values.register
def _(problem: Integral, rng: np.random.Generator) -> Array:
    x = random_points(rng, problem.domain.dimensions, 1)
    problem.domain.place(x)
    return problem.integrand.form(x)[1].ravel()


@_values.register
def _(problem: Nested, rng: np.random.Generator) -> Array:
    states = problem.states(rng, 1)
    trace = digest(states)
    values = numbers("inner", call("inner", problem.inner, rng, states, 1), allow_complex=True)
    return np.concatenate([values.real.ravel(), values.imag.ravel(), [trace]])


@_values.register
def _(problem: Walk, rng: np.random.Generator) -> Array:
    origin = problem.begin(rng, 1)
    states, form = origin.states, problem.form(origin.states)
    scores, trace = 0.0, digest(origin.weights)
    for _ in range(STEPS):
        if not len(states):
            break
        scores, trace = scores + problem.scores(states, form).sum(), trace + digest(states)
        states, factors = problem.advance(rng, states)[:2]
        states, trace = states[factors != 0], trace + digest(factors)
    return np.array([scores, trace])
