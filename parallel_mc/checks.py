"""Checks of the numbers and names that users pass as options."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

from .errors import InputError, unknown_choice

P = ParamSpec("P")
T = TypeVar("T")


def real_number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    """Return `value` as a finite float from `least` to `most`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: Any = value
        with contextlib.suppress(OverflowError):
            if math.isfinite(number) and least <= float(number) <= most:
                return float(number)
    span = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}" if least > -math.inf else ""
    raise InputError(f"{name} must be a finite number{span}, not {value!r}")


def whole_number(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    """Return `value` as an int from `least` to `most`. A float such as 3e9 will do."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: Any = value
        if least <= number <= most and number == int(number):
            return int(number)
    raise InputError(f"{name} must be a whole number from {least} to {most:.3g}, not {value!r}")


def switch(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text is refused, since "false" would count as true."""
    if not isinstance(value, str) and getattr(value, "ndim", 0) == 0 and value in (True, False):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}")


def is_text(value: Any) -> bool:
    """Whether a file can hold this as it is: HDF5 takes neither NUL nor the surrogates of undecodable bytes."""
    return isinstance(value, str) and not any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in value)


def optional_name(what: str, value: Any) -> str:
    """Return the name that a user gave, which is empty for None."""
    if value is not None and not is_text(value):
        raise InputError(f"the name of {what} must be text, not {value!r:.80}")
    return str(value or "")


def known_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function refuse an unknown keyword by pointing to the right one."""
    names = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in names:
                raise unknown_choice("keyword", name, names)
        return function(*arguments, **keywords)

    return checked


def choice(what: str, given: Any, choices: Iterable[str]) -> str:
    """Return the one of `choices` that `given` names, whatever its case, hyphens and underscores."""

    def plain(name: str) -> str:
        return "".join(letter for letter in name.lower() if letter not in "-_ ")

    names = list(choices)
    for name in names:
        if isinstance(given, str) and plain(given) == plain(name):
            return name
    raise unknown_choice(what, given, names)
