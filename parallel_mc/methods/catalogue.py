"""The methods by name."""

from __future__ import annotations

from typing import Any

from ..checks import choice
from ..engine.method import Method
from ..errors import InputError
from ..problems.base import Problem
from .auto import Auto
from .integrals.adaptive import Adaptive
from .integrals.crude import Crude
from .integrals.importance import Importance
from .integrals.mixture import Mixture
from .integrals.multichannel import MultiChannel
from .integrals.separation import Separation
from .integrals.stratified import Stratified
from .integrals.surrogate import Surrogate
from .integrals.vegas import Vegas
from .paths.branching import Branching
from .paths.multiple import MultipleSampling
from .paths.splitting import Splitting
from .paths.weighted import Weighted

METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Auto, Crude, Stratified, Separation, Adaptive, Importance, MultiChannel, Vegas, Mixture, Surrogate,
        MultipleSampling, Weighted, Branching, Splitting,
    )
}  # fmt: skip


def named_method(name: Any, **options: Any) -> Method:
    """The method of this name, whatever its case and hyphens, with these options."""
    return METHODS[choice("method", name, METHODS)](**options)


def method_for(problem: Problem, given: Any) -> Method:
    """`given`, a method or its name, as a method for this kind of problem."""
    if isinstance(given, type) and issubclass(given, Method):
        given = given.name
    method = given if isinstance(given, Method) else named_method(given)
    if not isinstance(problem, method.solves):
        fitting = ", ".join(name for name, kind in METHODS.items() if isinstance(problem, kind.solves))
        raise InputError(f"{method.name} cannot solve a problem of kind {type(problem).__name__}; these can: {fitting}")
    return method
