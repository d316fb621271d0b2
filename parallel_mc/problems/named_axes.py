"""Converts between the arrays of points that the solver uses and the dicts that go with named axes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import is_text
from ..errors import InputError, unknown_choice
from ..outputs.columns import columns_by_name
from ..records import Array


class ByName:
    """A function of a dict of coordinates, as a function of an (n, d) array or of one (d,) point."""

    def __init__(self, function: Callable[[Any], Any], names: Sequence[str]) -> None:
        self.function, self.columns = function, columns_by_name(names)

    def __call__(self, x: Array) -> Any:
        return self.function({name: x.T[columns].T for name, columns in self.columns.items()})


def on_arrays(function: Callable[[Any], Any], names: Sequence[str]) -> Callable[[Array], Any]:
    """Return the user's function of points in the form that takes arrays, which it has already if no axis is named."""
    return ByName(function, names) if names else function


def axis_names(domain: Any) -> list[str]:
    """Return the keys of a domain that is a dict, and nothing for any other."""
    if not isinstance(domain, Mapping):
        return []
    for name in domain:
        if not (is_text(name) and name):
            raise InputError(f"the names of axes must be text, and not empty, but one is {name!r:.80}")
    return [str(name) for name in domain]


def stacked(what: str, given: Any, names: Sequence[str]) -> Array:
    """Return (n, d) points from a dict or a table that has one value, or n values, for each axis.

    `what` names the argument in messages. Entries that belong to no axis are ignored.
    """
    keys = list(given.dtype.names if isinstance(given, np.ndarray) else given.keys())
    blocks = []
    for name, columns in columns_by_name(names).items():
        if name not in keys:
            raise InputError(f"{what} has no entry for the axis {name!r:.80}, only for {keys!r:.200}")
        width = columns.stop - columns.start if isinstance(columns, slice) else 1
        try:
            block = np.asarray(given[name]).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"{what} must have real numbers under {name!r:.80}, not {given[name]!r:.80}") from None
        if width > 1 and block.shape[-1:] != (width,):
            raise InputError(f"{what} has shape {block.shape} under {name!r:.80}, an axis of {width} coordinates")
        blocks.append(block.reshape(-1, width))
    counts = [len(block) for block in blocks]
    if len(set(counts)) > 1:
        raise InputError(f"{what} must have equally many values for each axis, not {counts!s:.200}")
    return np.hstack(blocks)


def peaks_as_rows(peaks: Any, names: Sequence[str]) -> Any:
    """Return the peaks with each dict among them turned into a row of coordinates."""
    listed = [peaks] if isinstance(peaks, Mapping) else peaks
    if not (isinstance(listed, list | tuple) and any(isinstance(peak, Mapping) for peak in listed)):
        return peaks
    if not names:
        raise InputError("a peak can be a dict only if the domain is one: give it as a list of coordinates")
    rows: list[Any] = []
    for peak in listed:
        if not isinstance(peak, Mapping):
            rows.append(peak)
            continue
        for name in peak:
            if name not in names:
                raise unknown_choice("axis in peaks", name, columns_by_name(names))
        rows.extend(stacked("a peak", peak, names).tolist())
    return rows
