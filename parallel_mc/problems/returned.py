"""Checks of what the callbacks of nested problems and walks return. Each error names the callback."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..errors import CallbackError
from ..records import Array
from .base import Form, numbers
from .units import units_in

OBJECT_BYTES = 32


def require_rows(name: str, array: np.ndarray, rows: tuple[int, ...], rest: tuple[int, ...] | None) -> None:
    """`array` must have the shape `rows` followed by `rest`, or by anything if that is None."""
    if array.shape[: len(rows)] == rows and rest in (None, array.shape[len(rows) :]):
        return
    expected = str(rows + (rest or ())) + (" or that and further axes" if rest is None else "")
    hint = ""
    if not array.ndim:
        hint = "; for a constant, use np.full"
    elif array.shape[::-1][: len(rows)] == rows:
        hint = "; samples belong on the first axis, so transpose it"
    raise CallbackError(f"{name} returned shape {array.shape}; expected {expected}{hint}")


def require_pair(name: str, returned: Any, meaning: str) -> Any:
    if not isinstance(returned, (tuple, list)) or len(returned) != 2:
        raise CallbackError(f"{name} must return a pair ({meaning}), but returned {returned!r:.80}")
    return returned


def finite_reals(name: str, returned: Any, shape: tuple[int, ...], states: Any) -> Array | None:
    """A short cut for what most callbacks return, since a long path makes many small calls.

    Gives a real array of just this shape as finite floats, in C order; None for anything else.
    """
    if type(returned) is not np.ndarray or returned.shape != shape or (kind := returned.dtype.kind) not in "biuf":
        return None
    if kind == "f":
        require_finite(name, returned, states)
    return np.ascontiguousarray(returned, float)


def form_of(name: str, returned: Any, rows: tuple[int, ...]) -> Form:
    """The form of the values that a callback returned in an array whose first axes are `rows`."""
    values = numbers(name, returned, allow_complex=True)
    require_rows(name, values, rows, None)
    return Form(values.shape[len(rows) :], values.dtype == complex, units=tuple(units_in(returned)))


def flat_values(name: str, returned: Any, rows: tuple[int, ...], form: Form) -> Array:
    """Values of this form as a real (*rows, components) array, which may hold NaN."""
    values = numbers(name, returned, allow_complex=True)
    # An axis of length 1 is often squeezed away.
    if values.shape != rows + form.shape and values.shape != tuple(n for n in rows if n != 1) + form.shape:
        require_rows(name, values, rows, form.shape)
    values = values.reshape(*rows, -1)
    if form.is_complex:
        return np.concatenate([values.real, values.imag], axis=-1)
    if values.dtype.kind == "c":
        raise CallbackError(f"{name} returned real values at first and complex ones later; add 0j to all")
    return values


def require_finite(name: str, values: np.ndarray, states: Any) -> None:
    """`values` has one row for each of the states."""
    finite = np.isfinite(values)
    if np.count_nonzero(finite) < finite.size:
        where = np.unravel_index(finite.argmin(), finite.shape)
        raise CallbackError(f"{name} returned {values[where]} for the state {shown(states[int(where[0])])}")


def require_no_nan(name: str, states: np.ndarray) -> None:
    """States may be infinite, as for a particle that has left."""
    if states.dtype.kind == "f":
        if states.size and math.isnan(np.minimum.reduce(states, None)):
            row = np.isnan(states).reshape(len(states), -1).any(axis=1).argmax()
            raise CallbackError(f"{name} returned a state that holds nan: {shown(states[row])}")
    elif states.dtype.kind == "c":
        require_no_nan(name, np.abs(states))
    else:
        for field in states.dtype.names or ():
            require_no_nan(name, states[field])


def digest(states: Any) -> float:
    """One number that changes when the finite numbers in these arrays, lists or tuples do."""
    if isinstance(states, list | tuple):
        return sum(map(digest, states))
    if not isinstance(states, np.ndarray | np.generic | float | int):
        return 0.0
    array = np.asarray(states)
    if array.dtype.kind not in "biufc":
        return sum(digest(array[field]) for field in array.dtype.names or ())
    sizes = np.abs(array.astype(complex))
    return float(np.log1p(sizes[np.isfinite(sizes)]).sum())


def shown(state: Any) -> str:
    return f"{state.tolist() if isinstance(state, np.ndarray | np.generic) and state.size <= 64 else state!r:.300}"


def state_bytes(item: Any, depth: int = 4) -> int:
    """About the memory that states hold, judging a list by its first entry. It must not vary from run to run."""
    if isinstance(item, np.ndarray) and item.dtype != object:
        return item.nbytes
    if isinstance(item, str | bytes):
        return len(item)
    if depth and isinstance(item, list | np.ndarray) and getattr(item, "ndim", 1) and len(item):
        return len(item) * state_bytes(item[0], depth - 1)
    fields = item if isinstance(item, dict) else getattr(item, "__dict__", {})
    parts = item if isinstance(item, tuple) else fields.values()
    return OBJECT_BYTES + (sum(state_bytes(part, depth - 1) for part in parts) if depth else 0)
