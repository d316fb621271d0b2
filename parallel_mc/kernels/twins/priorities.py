"""The kernel of priority sampling (Duffield, Lund and Thorup 2007), which keeps a weighted sample of the points."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...records import Array, Integers
from .points import GOLDEN, mix


def above_threshold(
    values: Array, x: Array, key: NDArray[np.uint64], threshold: Array, rows: Array, count: Integers
) -> None:
    """Fill the first `count` rows with (value, priority, *point) of the terms whose priority exceeds the threshold.

    The priority is |value| / u, where the uniform u depends on the key and the term's place alone.
    """
    words = mix(key + np.arange(len(values), dtype=np.uint64) * GOLDEN)
    u = ((words >> 12) + 0.5) * 2.0**-52
    kept = np.flatnonzero(np.abs(values) > threshold * u)
    count[0] = len(kept)
    rows[: len(kept)] = np.column_stack([values[kept], np.abs(values[kept]) / u[kept], x[:, kept].T])
