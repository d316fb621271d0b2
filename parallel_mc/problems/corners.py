"""Notices a box that was given by its two corners, as scipy's cubature takes it, and not by its axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError


def corners_warnings(domain: Any) -> list[str]:
    """Warn of a box given by its corners. Two axes are valid either way, so only an empty one shows the slip."""
    if not isinstance(domain, list | tuple | np.ndarray):
        return []
    try:
        lower, upper = corners = np.array(domain, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return []
    if corners.ndim != 2 or not (lower < upper).all():
        return []
    form = f"a domain is a list of axes, not the corners (lower, upper): for that box, write {_axes(corners):.200}"
    if len(lower) > 2:
        raise InputError(f"each axis must be a pair of limits; {form}")
    as_in_the_manual = isinstance(domain, list) and all(isinstance(axis, tuple) for axis in domain)
    if len(lower) == 2 and (lower[0] == lower[1] or (upper[0] == upper[1] and not as_in_the_manual)):
        return [f"an axis has equal limits, so the integral is 0; {form}"]
    return []


def _axes(corners: np.ndarray) -> str:
    return "[" + ", ".join(f"({lower:.15g}, {upper:.15g})" for lower, upper in corners.T) + "]"
