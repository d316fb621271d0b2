"""Random numbers that are addressed by their place in a run."""

from __future__ import annotations

import numpy as np

from ..kernels.twins import LEAST
from ..records import Array


def stream(seed: int, *place: int) -> np.random.Generator:
    """The random stream that belongs to a place in a run, such as (round, block)."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=place)))


def random_points(rng: np.random.Generator, dimensions: int, count: int) -> Array:
    u = rng.random(out=aligned(dimensions, count))
    if u.min() == 0:
        np.maximum(u, LEAST, out=u)
    return u


def aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line, so that no wide load or store straddles two."""
    room = np.empty(rows * columns + 7)
    skip = -room.ctypes.data // 8 % 8
    return room[skip : skip + rows * columns].reshape(rows, columns)
