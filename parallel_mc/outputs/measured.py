"""A value with its error. Either is a number, an array, or a dict of these by name."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import real_number
from ..errors import InputError

SHOWN_COMPONENTS = 8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measured:
    """A value with one standard error, both shaped as the integrand's values. Complex errors have one part for each."""

    value: Any
    error: Any
    _freedom: float = field(repr=False)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval (low, high), from Student's t with the error's degrees of freedom."""
        from scipy.special import stdtrit

        if real_number("level", level, 0, 1) in (0, 1):
            raise InputError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")
        quantile = float(stdtrit(max(self._freedom, 1), (1 + level) / 2))
        return _moved(self.value, self.error, -quantile), _moved(self.value, self.error, quantile)

    def __float__(self) -> float:
        if isinstance(number := self._number(), complex):
            raise TypeError("the value is complex: use complex(result)")
        return number

    def __complex__(self) -> complex:
        return complex(self._number())

    def __format__(self, specification: str) -> str:
        """With a specification, such as .3g, show the value alone."""
        return format(self._number(), specification) if specification else str(self)

    def __repr__(self) -> str:
        return "\n".join(f"{label} {text}".lstrip() for label, text in self._components())

    def _number(self) -> float | complex:
        row = in_a_row(self.value)
        if len(row) > 1:
            raise TypeError(f"the result has {len(row):,} components, not one number: take them from result.value")
        return row.item()

    def _components(self) -> list[tuple[str, str]]:
        """Return the first few components, each as its label and its value with the error."""
        values, errors = in_a_row(self.value), in_a_row(self.error)
        places = range(min(len(values), SHOWN_COMPONENTS))
        rows = [(label_of(self.value, at), with_error(values[at], errors[at])) for at in places]
        if len(values) > SHOWN_COMPONENTS:
            shape = "" if isinstance(self.value, dict) else f" of shape {np.shape(self.value)}"
            rows.append(("...", f"{len(values):,} components{shape}"))
        return rows


def _moved(value: Any, error: Any, errors: float) -> Any:
    if isinstance(value, dict):
        return {name: _moved(value[name], error[name], errors) for name in value}
    return value + errors * error


def in_a_row(value: Any, leading: int = 0) -> np.ndarray:
    """Return all numbers of a value along one axis, after so many `leading` axes, such as that of bins."""
    entries = value.values() if isinstance(value, dict) else [value]
    return np.concatenate([np.reshape(entry, (*np.shape(entry)[:leading], -1)) for entry in entries], axis=-1)


def label_of(value: Any, place: int) -> str:
    """Return a label such as "mean [2]" for a place in that row. A plain number has an empty one."""
    for name, entry in value.items() if isinstance(value, dict) else [("", value)]:
        if place < np.size(entry):
            index = [int(at) for at in np.unravel_index(place, np.shape(entry))]
            return f"{name} {index}".lstrip() if index else name
        place -= np.size(entry)
    raise IndexError(place)


def with_error(value: Any, error: Any) -> str:
    """Write one number and its error, down to the place of the error's second digit."""
    if value.imag or error.imag:
        return f"({with_error(value.real, error.real)}) + ({with_error(value.imag, error.imag)})i"
    value, error = value.real, error.real
    if 0 < error < math.inf and math.isfinite(value):
        digits = min(17, 2 + max(0, math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))))
        return f"{_rounded(value, digits)} +- {_rounded(error, 2)}"
    return f"{value:.15g} +- {error:.2g}"


def _rounded(number: float, digits: int) -> str:
    """Write a number with its trailing zeros, which show how far it is known."""
    return f"{number:#.{digits}g}".rstrip(".")
