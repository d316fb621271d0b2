"""Values that come as a dict by name. Inside they lie side by side, as one array."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..checks import is_text
from ..errors import CallbackError
from .base import Entry, numbers


def is_named(returned: Any) -> bool:
    """Whether this is a dict, or a list of them with one for each point."""
    return isinstance(returned[0] if isinstance(returned, list) and returned else returned, Mapping)


def entries_of(returned: Any, noun: str) -> tuple[Entry, ...]:
    """Return the entries of the first values. `noun` is what messages call the function."""
    first = returned[0] if isinstance(returned, list) else returned
    if not first or not all(is_text(name) and name for name in first):
        raise CallbackError(f"the dict that {noun} returns must have keys, all of them text, not {list(first)!r:.80}")
    arrays = _arrays(returned, list(first), noun)
    return tuple((name, array.shape[1:], array.dtype == complex) for name, array in arrays.items())


def side_by_side(returned: Any, entries: tuple[Entry, ...], count: int, noun: str) -> np.ndarray:
    """Return the (count, components) values."""
    arrays, columns = _arrays(returned, [name for name, _, _ in entries], noun), []
    for name, shape, is_complex in entries:
        array, expected = arrays[name], (count, *shape)
        squeezed = count == 1 and array.size == math.prod(shape)
        if array.shape != expected and not squeezed:
            raise CallbackError(
                f"{noun} returned shape {array.shape} under {name!r} for {count} points; expected {expected}, "
                "with one row for each point; for a function of one point, pass vectorized=False"
            )
        if array.dtype == complex and not is_complex:
            raise CallbackError(f"in {noun}, {name!r} was real at first and complex later; add 0j to all")
        columns.append(array.reshape(count, math.prod(shape)))
    return np.concatenate(columns, axis=1)


def _arrays(returned: Any, names: list[str], noun: str) -> dict[str, np.ndarray]:
    for each in returned if isinstance(returned, list) else [returned]:
        if not isinstance(each, Mapping) or each.keys() != set(names):
            later = f"the keys {list(each)!r:.200}" if isinstance(each, Mapping) else "no dict"
            raise CallbackError(
                f"{noun} returned the keys {names!r:.200} at first, and {later} later: always return the same"
            )
    if isinstance(returned, list):
        returned = {name: [each[name] for each in returned] for name in names}
    return {name: numbers(f"{noun}, under {name!r},", returned[name], allow_complex=True) for name in names}
