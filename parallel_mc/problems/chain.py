"""Checks the points that a user gives as `start_from`, such as an MCMC chain."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError
from ..outputs.samples import WeightedSamples
from ..records import Array
from .base import show_point
from .domain import Domain
from .named_axes import stacked

MOST_COORDINATES = 2**22  # A longer chain is thinned evenly to this size, which is far more than a fit can use.


def checked_chain(given: Any, domain: Domain) -> Array:
    """Return (n, d) points, or a table of them by name, as a (d, n) array. Those on a limit are moved inside."""
    if isinstance(given, WeightedSamples) and not (given.names and domain.names):
        given = given.x
    is_table = hasattr(given, "keys") or (isinstance(given, np.ndarray) and given.dtype.names)
    if is_table and domain.names:
        given = stacked("start_from", given, domain.names)
    x = _as_columns(given, domain.dimensions)
    finite = np.isfinite(x).all(axis=0)
    if not finite.all():
        raise InputError(f"the points of start_from must be finite, but row {finite.argmin():,} is not")
    if not domain.sign:
        return x
    stride = (x.size - 1) // MOST_COORDINATES + 1
    x = x[:, ::stride]
    moved = domain.moved_inside(x)
    outside = np.flatnonzero(~domain.contains(moved))
    if len(outside):
        first = f"first row {outside[0] * stride:,} at x = {show_point(x[:, outside[0]])}"
        raise InputError(
            f"{len(outside):,} of the {x.shape[1]:,} points of start_from lie outside the domain, {first}: "
            "check the order and the units of its columns"
        )
    return moved


def _as_columns(given: Any, dimensions: int) -> Array:
    try:
        points = np.asarray(given)
    except (TypeError, ValueError):
        points = np.array(None)
    if not points.ndim or points.dtype.kind not in "biuf":
        raise InputError(
            f"start_from must be a result, the name of its file, or an array of real points, not {given!r:.80}"
        )
    if points.ndim == dimensions == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != dimensions or not len(points):
        hint = ""
        if points.ndim == 3 and points.shape[2] == dimensions:
            hint = f"; join the walkers or chains with .reshape(-1, {dimensions})"
        elif points.ndim == 2 and len(points) == dimensions:
            hint = "; each point is a row, so transpose it"
        raise InputError(f"the points of start_from must have shape (n, {dimensions}), not {points.shape}{hint}")
    return np.array(points.T, dtype=float, order="C")
