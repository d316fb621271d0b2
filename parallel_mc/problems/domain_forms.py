"""Reads a domain and its peaks in each of the forms in which users may give them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..points.sobol import MAX_DIMENSIONS
from ..records import Array
from .axes.dependent import Limit
from .axes.distributed import is_distribution
from .axes.joint import joint_kind
from .axes.periodic import Periodic

MAX_PEAKS = 100_000


def as_axes(domain: Any) -> list[Any]:
    """Return the axes of a domain in any of its forms: a list, a dict by name, or one axis alone."""
    if isinstance(domain, Periodic) or is_distribution(domain) or joint_kind(domain):
        return [domain]
    if isinstance(domain, Mapping):
        return list(domain.values())
    if isinstance(domain, str | bytes | set) or not np.iterable(domain):
        raise InputError(f"domain must be a list of axes such as [(0, 1), (0, 2)], or a dict, not {domain!r:.80}")
    axes: Any = domain if hasattr(domain, "__len__") else list(domain)
    if len(axes) > MAX_DIMENSIONS:
        raise InputError(f"a domain must have from 1 to {MAX_DIMENSIONS} dimensions, not {len(axes)}")
    bare = len(axes) == 2 and all(isinstance(end, numbers.Real) for end in axes)
    return [axes] if bare else list(axes)


def as_limits(label: int | str, axis: Any) -> tuple[Limit, Limit]:
    """Return the limits of an axis that is a pair. `label` is its number or name, for messages."""
    try:
        if isinstance(axis, str | dict | set) or any(isinstance(end, str | bytes | complex) for end in axis):
            raise TypeError
        lower, upper = (end if callable(end) else float(end) for end in axis)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"axis {label} of the domain must be a pair of limits (lower, upper) or a frozen scipy.stats "
            f"distribution, not {axis!r:.80}"
        ) from None
    if any(isinstance(end, float) and math.isnan(end) for end in (lower, upper)):
        raise InputError(f"axis {label} of the domain has a limit that is NaN: ({lower}, {upper})")
    return lower, upper


def as_peaks(peaks: Any, dimensions: int) -> Array:
    """Return the peaks as a (d, n) array. A flat list is one point, or in one dimension several."""
    try:
        points = np.array([] if peaks is None else peaks, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if points.ndim < 2 and (dimensions == 1 or points.size in (0, dimensions)):
        points = points.reshape(-1, dimensions)
    if points.ndim != 2 or points.shape[1] != dimensions or not np.isfinite(points).all():
        raise InputError(f"peaks must be a list of points with {dimensions} finite coordinates each, not {peaks!r:.80}")
    if len(points) > MAX_PEAKS:
        raise InputError(f"there may be {MAX_PEAKS:,} peaks, not {len(points):,}: give so many points as start_from")
    return np.ascontiguousarray(points.T)
