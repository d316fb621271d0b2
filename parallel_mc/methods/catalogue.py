"""The methods by name."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from ..checks import choice
from ..engine.method import Method
from ..errors import InputError
from ..problems.base import Problem

# Each is imported when it is asked for: a run should not wait for the code of every other.
METHODS = {
    "auto": "auto:Auto",
    "crude": "integrals.crude:Crude",
    "stratified": "integrals.stratified:Stratified",
    "separation": "integrals.separation:Separation",
    "adaptive": "integrals.adaptive:Adaptive",
    "importance": "integrals.importance:Importance",
    "multichannel": "integrals.multichannel:MultiChannel",
    "vegas": "integrals.vegas:Vegas",
    "mixture": "integrals.mixture:Mixture",
    "surrogate": "integrals.surrogate:Surrogate",
    "multiple": "paths.multiple:MultipleSampling",
    "weighted": "paths.weighted:Weighted",
    "branching": "paths.branching:Branching",
    "splitting": "paths.splitting:Splitting",
}


def method_class(name: str) -> type[Method]:
    return resolve_name(f"{__package__}.{METHODS[name]}")


def named_method(name: Any, **options: Any) -> Method:
    """The method of this name, whatever its case and hyphens, with these options."""
    return method_class(choice("method", name, METHODS))(**options)


def method_for(problem: Problem, given: Any) -> Method:
    """`given`, a method or its name, as a method for this kind of problem."""
    if isinstance(given, type) and issubclass(given, Method):
        given = given.name
    method = given if isinstance(given, Method) else named_method(given)
    if not isinstance(problem, method.solves):
        fitting = ", ".join(name for name in METHODS if isinstance(problem, method_class(name).solves))
        raise InputError(f"{method.name} cannot solve a problem of kind {type(problem).__name__}; these can: {fitting}")
    return method
