"""The kernel that evaluates a functional tensor train, by multiplying each point's row vector by one more core."""

from __future__ import annotations

import numpy as np

from ...records import Array, Integers

__all__ = ["advance_train"]

CACHED_ENTRIES = 2**15  # A batch has so many values: few enough for the cache, and enough to hide Python's cost.


def _polynomials(recurrence: Array, t: Array) -> Array:
    """Return the (degrees, n) polynomials at t, by the three-term recurrence that `advance_train` describes."""
    scale, centre, lag = recurrence
    p = np.zeros((len(scale) + 1, len(t)))
    p[1] = scale[0]
    for j in range(1, len(scale)):
        p[j + 1] = scale[j] * (t - centre[j]) * p[j] - lag[j] * p[j - 1]
    return p[1:]


def advance_train(
    t: Array, breaks: Array, offsets: Integers, recurrence: Array, core: Array, left: Array, out: Array
) -> None:
    """out[b, i] = the sum over a and j of left[a, i] core[a, b, j] p_j(t[i]).

    The `breaks` part the panels. Panel k has the polynomials from offsets[k] to offsets[k + 1], which are 0 elsewhere.
    Its first is p_0 = s_0, and p_j = s_j (t - c_j) p_(j-1) - g_j p_(j-2), where s, c and g are the recurrence's rows.
    """
    panels, batch = np.searchsorted(breaks, t, side="right"), max(CACHED_ENTRIES // len(out), 1)
    for panel in range(len(offsets) - 1):
        own, inside = slice(offsets[panel], offsets[panel + 1]), np.flatnonzero(panels == panel)
        for start in range(0, len(inside), batch):
            at = inside[start : start + batch]
            p, total = _polynomials(recurrence[:, own], t[at]), np.zeros((len(out), len(at)))
            for coefficients, factor in zip(core[:, :, own], left[:, at], strict=True):
                entry = np.zeros_like(total)
                for j in reversed(range(len(p))):  # The small terms are added first, which rounds less.
                    entry += coefficients[:, j, None] * p[j]
                total += entry * factor
            out[:, at] = total
