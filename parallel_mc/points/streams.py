"""Random streams that are named by their place in a run.

A stream depends only on the seed and its place, so results do not depend on which worker draws a block, or when.
"""

from __future__ import annotations

import numpy as np

from ..kernels.twins import LEAST
from ..records import Array


def stream(seed: int, *place: int) -> np.random.Generator:
    """Return the random stream that belongs to a place in a run, such as (round, block)."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=place)))


def random_points(rng: np.random.Generator, dimensions: int, count: int) -> Array:
    """Return (dimensions, count) uniform points. No coordinate is 0, where an integrand may be singular."""
    u = rng.random(out=aligned(dimensions, count))
    if u.min() == 0:
        np.maximum(u, LEAST, out=u)
    return u


def aligned(rows: int, columns: int) -> Array:
    """Return an empty array that starts on a 64-byte cache line, which makes vector instructions faster."""
    room = np.empty(rows * columns + 7)
    skip = -room.ctypes.data // 8 % 8
    return room[skip : skip + rows * columns].reshape(rows, columns)
