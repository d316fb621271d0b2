"""Checks at import, in very little time, that the compiled kernels give the same bits as their NumPy twins.

One compiler builds all kernels with the same flags, so a few show each liberty that it may have taken with the
arithmetic. A new kernel needs a trial only if it relies on arithmetic of a new kind. The tests compare them all.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from . import twins

POINTS = 51  # This is enough for the widest vector loop, and for a remainder after it.


def trials() -> dict[str, tuple[Any, ...]]:
    """Return new arguments for some kernels, by name."""
    u = np.arange(1.0, POINTS + 1).reshape(1, -1) / (POINTS + 2)
    edges, cells = np.array([[0, 0.3, 1]]), np.array([POINTS])
    return {
        # This one shows regrouped terms, fused multiply-adds and extended precision.
        "exponential": (1500 * u - 750,),
        # This one shows inexact divisions, and conversions to integers.
        "grid": (edges, np.array([1]), cells, np.array([0]), u, np.ones(POINTS)),
    }


def first_mismatch(compiled: ModuleType) -> str | None:
    """Return the name of a kernel that differs from its twin, if a trial shows one."""
    for name, ours in trials().items():
        theirs = [argument.copy() for argument in ours]
        getattr(twins, name)(*ours)
        getattr(compiled, name)(*theirs)
        if any(one.tobytes() != other.tobytes() for one, other in zip(ours, theirs, strict=True)):
            return name
    return None
