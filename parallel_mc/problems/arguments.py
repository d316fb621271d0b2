"""Finds the numbers in an integrand's `args`. They help to identify a problem, while paths and other objects do not."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..records import Array

MOST_NUMBERS = 1024  # An argument with more is known by the sums of so many stretches, which keeps the file small.
LARGEST_ARRAY = 2**22  # Only a selection of a larger array is read, or none if it may have to come from a disk.
DEEPEST = 8  # Containers are opened to this depth, since one may hold itself.
NOISE = 1e-14  # An entry this far below the median of its array may be a zero that was rounded.
MOST_PARAMETERS = 16  # An array of up to so many numbers is compared as it is.


def numbers_in(args: tuple[Any, ...]) -> dict[str, Array]:
    """Return the numbers of each argument under its name, in a form that rounding changes only slightly."""
    found = {}
    for place, argument in enumerate(args):
        row = np.concatenate([np.zeros(0), *_rows(argument, DEEPEST)])
        found[f"args[{place}]"] = row if len(row) <= MOST_NUMBERS else _condensed(row)
    return found


def _rows(item: Any, depth: int) -> Iterator[Array]:
    if isinstance(item, numbers.Number):
        with contextlib.suppress(OverflowError, TypeError, ValueError):
            yield _real_row(np.array([item], complex))
    elif isinstance(item, list | tuple) and len(item) > MOST_NUMBERS and all(type(each) is float for each in item):
        yield from _rows(np.array(item), depth)
    elif isinstance(item, Mapping | list | tuple):
        entries = [item[key] for key in sorted(item, key=str)] if isinstance(item, Mapping) else item
        for entry in entries if depth else ():
            yield from _rows(entry, depth - 1)
    elif isinstance(size := getattr(item, "size", None), int) and size > LARGEST_ARRAY:
        yield np.array([float(size)])
        if isinstance(item, np.ndarray):
            yield from _rows(item.flat[:: size // LARGEST_ARRAY + 1], depth)
    elif hasattr(item, "__array__"):
        with contextlib.suppress(TypeError, ValueError, RuntimeError):  # An array on a GPU may refuse to be copied.
            array = np.asarray(item)
            if array.dtype.kind in "biufc":
                yield _without_noise(_real_row(array.ravel()))
            elif array.dtype.kind in "OV":
                yield from _rows(array.ravel().tolist(), depth)


def _real_row(row: np.ndarray) -> Array:
    parts = [row.real, row.imag] if np.iscomplexobj(row) and row.imag.any() else [row.real]
    return np.concatenate(parts, dtype=float, casting="unsafe")


def _without_noise(row: Array) -> Array:
    """A short array may be a list of parameters in unlike units, so only a long one is taken for computed data."""
    if len(row) > MOST_PARAMETERS:
        sizes = np.abs(row)
        row[sizes < NOISE * np.median(sizes)] = 0
    return row


def _condensed(row: Array) -> Array:
    """The two signs are summed apart, so nothing cancels. Unequal weights make a change of order show."""
    with np.errstate(all="ignore"):
        weighted = np.where(np.isfinite(row), row, 0) * (2 + np.cos(np.arange(len(row))))
        starts = np.linspace(0, len(row), MOST_NUMBERS // 2, endpoint=False).astype(int)
        sums = [np.add.reduceat(np.maximum(sign * weighted, 0), starts) for sign in (1, -1)]
    return np.concatenate([[len(row)], *sums])
