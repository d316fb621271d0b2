"""Builds the problem that the command line describes."""

from __future__ import annotations

import functools
import inspect
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_choice
from ..problems.base import Problem
from ..problems.integral import Integral
from . import examples
from .compiled import compiled_integrand
from .formula import Formula
from .limits import Axes, parse_domain, parse_peaks
from .source import LIBRARY, python_object, split_target

INTEGRAL_FLAGS = {
    "domain": "--domain", "dim": "--dim", "log": "--log", "nan": "--nan", "peaks": "--peaks",
    "one_point": "--no-vectorized",
}  # fmt: skip


@dataclass(frozen=True)
class Model:
    problem: Problem
    name: str  # This starts the name of the output file, if the user gave none.
    description: str = ""  # Its first line heads the result.
    settings: dict[str, Any] = field(default_factory=dict)  # These are an example's own choices, which flags override.
    exact: Callable[[], Any] = lambda: None


def build_model(flags: Namespace, parameters: dict[str, Any]) -> Model:
    given = [text for text in (flags.model, flags.expr, flags.example) if text is not None]
    if len(given) > 1:
        raise InputError(f"give one of a model, --expr and --example, not both {given[0]!r:.60} and {given[1]!r:.60}")
    if flags.expr is not None:
        return Model(_formula_integral(flags, parameters), "formula")
    if flags.model is None:
        return _example(flags, parameters)
    place, name = split_target(flags.model)
    stem = Path(place).stem if os.path.isfile(place) else place
    if not LIBRARY.search(place):
        return Model(_python_problem(python_object(place, name), flags.model, flags, parameters), stem)
    integrand = compiled_integrand(place, name or "f")
    if not _has_domain(flags):
        raise InputError(f"{flags.model} needs a domain: give --dim for a unit cube, or --domain")
    axes, in_limits = parse_domain(flags.domain or [], flags.dim, parameters)
    return Model(_batch_integral(integrand, axes, flags, set(parameters) - in_limits), stem)


def _example(flags: Namespace, parameters: dict[str, Any]) -> Model:
    if flags.example is None and _has_domain(flags):
        raise InputError("there is a domain but no integrand: give one, such as model.py:f, or a formula after --expr")
    module = examples.example(examples.DEFAULT if flags.example is None else flags.example)
    name = module.__name__.rpartition(".")[2].replace("_", "-")
    parameters = examples.checked(module, parameters)
    return Model(
        _python_problem(module.problem, f"the example {name}", flags, parameters),
        name,
        f"{name}: {inspect.getdoc(module)}",
        getattr(module, "SETTINGS", {}),
        lambda: examples.exact_value(module, parameters),
    )


def _has_domain(flags: Namespace) -> bool:
    return bool(flags.domain) or flags.dim is not None


def _integral(integrand: Callable[..., Any], axes: Axes, flags: Namespace) -> Integral:
    peaks = parse_peaks(flags.peaks or [])
    return Integral(integrand, axes, not flags.one_point, bool(flags.log), peaks=peaks, nan=flags.nan or "raise")


def _batch_integral(integrand: Callable[..., Any], axes: Axes, flags: Namespace, unused: set[str]) -> Integral:
    """A formula or a compiled function takes no keywords, so a parameter that is `unused` by now is a slip."""
    if flags.one_point:
        raise InputError("--no-vectorized is for Python functions: formulas and compiled functions take batches")
    if unused:
        raise InputError(f"--param {min(unused)} is used by neither the integrand nor the limits")
    return _integral(integrand, axes, flags)


def _formula_integral(flags: Namespace, parameters: dict[str, Any]) -> Integral:
    dimensions = flags.dim if _has_domain(flags) else max(Formula(flags.expr, parameters).dimensions, 1)
    axes, in_limits = parse_domain(flags.domain or [], dimensions, parameters)
    formula = Formula(flags.expr, parameters, list(axes) if isinstance(axes, dict) else ())
    integral = _batch_integral(formula, axes, flags, set(parameters) - formula.names - in_limits)
    if formula.dimensions > integral.domain.dimensions:
        raise InputError(
            f"the formula needs {formula.dimensions} axes, but the domain has {integral.domain.dimensions}; "
            "coordinates are x, y, z, or are numbered from x0"
        )
    return integral


def _python_problem(found: Any, title: str, flags: Namespace, parameters: dict[str, Any]) -> Problem:
    """Return the problem, given one, or an integrand, or a function of the parameters that returns either."""
    keywords = parameters
    if callable(found) and not (_has_domain(flags) and _takes_points(found, parameters)):
        _require_arguments(found, title, parameters, points=False)
        found, keywords = found(**parameters), {}
    if isinstance(found, Problem):
        if keywords:
            raise InputError(f"{title} is a finished problem: for --param, name a function that returns the problem")
        for name, flag in INTEGRAL_FLAGS.items():
            if getattr(flags, name) is not None:
                raise InputError(f"{flag} is for a bare integrand, but {title} is a whole problem, which sets its own")
        return found
    if not callable(found):
        raise InputError(f"{title} must be an integrand or a problem, or return one, but gives {found!r:.80}")
    if not _has_domain(flags):
        raise InputError(f"{title} needs a domain: give --domain, or --dim for a unit cube")
    axes, in_limits = parse_domain(flags.domain or [], flags.dim, parameters)
    keywords = {name: value for name, value in keywords.items() if name in _arguments(found) or name not in in_limits}
    _require_arguments(found, title, keywords, points=True)
    return _integral(functools.partial(found, **keywords) if keywords else found, axes, flags)


def _arguments(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # A compiled function may have no signature.
        return dict(inspect.signature(lambda *points, **keywords: None).parameters)


def _takes_points(function: Callable[..., Any], parameters: dict[str, Any]) -> bool:
    first = next(iter(_arguments(function).values()), None)
    if first is None or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD):
        return False
    return first.default is first.empty and first.name not in parameters


def _require_arguments(function: Callable[..., Any], title: str, keywords: dict[str, Any], points: bool) -> None:
    """Check that the function can be called with these keywords, after the points if it takes `points`."""
    arguments = list(_arguments(function).values())[points:]
    named = [argument for argument in arguments if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)]
    names = [argument.name for argument in named]
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        for name in keywords:
            if name not in names:
                raise unknown_choice(f"parameter of {title}", name, names)
    for argument in named:
        if argument.default is argument.empty and argument.name not in keywords:
            other = (
                "; an integrand gets all coordinates in its first argument, as an (n, d) array"
                if points
                else ", or --domain or --dim if it is an integrand"
            )
            raise InputError(f"{title} needs its argument {argument.name}: give --param {argument.name}=VALUE{other}")
