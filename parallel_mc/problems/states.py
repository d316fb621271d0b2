"""Copies of a walk's states, which may be an array of any type and layout, and which callbacks may change."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..errors import CallbackError
from ..records import Integers


def as_states(name: str, returned: Any) -> np.ndarray:
    """Return what the callback of this name gave as one array."""
    if type(returned) is np.ndarray:
        return returned
    try:
        if isinstance(returned, tuple | dict) or returned is None:
            raise ValueError
        return np.asarray(returned)
    except ValueError:
        raise CallbackError(
            f"{name} must return the states as one array with the paths on its first axis (np.column_stack joins "
            f"several), but returned {returned!r:.80}"
        ) from None


def rows_of(states: np.ndarray, rows: Integers) -> np.ndarray:
    """Return states[rows] in the layout that the states have, sharing nothing that a callback could change."""
    if states.ndim > 1 and not states.flags.c_contiguous and states.flags.f_contiguous:
        return _unshared(states.T.take(rows, axis=-1).T)
    return _unshared(states.take(rows, axis=0))


def own_copy(states: np.ndarray) -> np.ndarray:
    """Return all the states, sharing nothing that a callback could change."""
    return _unshared(states.copy("K"))


def _unshared(states: np.ndarray) -> np.ndarray:
    if states.dtype.hasobject:
        for row in range(len(states)):
            states[row : row + 1] = copy.deepcopy(states[row : row + 1])
    return states
