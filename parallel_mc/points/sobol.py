"""Scrambled Sobol points, addressed by key and index."""

from __future__ import annotations

import os
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernels
from ..kernels.twins import GOLDEN, mix
from ..records import Array, Integers
from .streams import aligned

MAX_DIMENSIONS = 4096  # the rows of joe_kuo.npy


@lru_cache(maxsize=2)
def scramblings(seed: int, key: int, count: int) -> NDArray[np.uint64]:
    """The keys of the first `count` independent scramblings under one key."""
    first = np.random.SeedSequence(seed, spawn_key=(key,)).generate_state(1, np.uint64)[0]
    return mix(np.arange(count, dtype=np.uint64) * GOLDEN + first)


def sobol_points(keys: NDArray[np.uint64], starts: Integers, offsets: Integers, dimensions: int) -> Array:
    """Segment s, from offsets[s] to offsets[s + 1], holds the points from index starts[s] on, scrambled by keys[s]."""
    u = aligned(dimensions, int(offsets[-1]))
    kernels.sobol(directions(dimensions), keys, starts, offsets, u)
    return u


@lru_cache(maxsize=8)
def directions(dimensions: int) -> NDArray[np.uint32]:
    """(d, 32) direction numbers, each with its first binary digit in the lowest bit.

    A row of joe_kuo.npy holds a primitive polynomial and its initial numbers; joe_kuo.txt credits them.
    """
    table = np.load(os.path.join(os.path.dirname(__file__), "joe_kuo.npy"))[:dimensions]
    rows = [[1 << bit for bit in range(32)]]
    for polynomial, *initial in table[1:].tolist():
        degree = polynomial.bit_length() - 1
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        row = [int(f"{number:0{i + 1}b}"[::-1], 2) for i, number in enumerate(initial[:degree])]
        while len(row) < 32:
            number = row[-degree] << degree
            for lag in lags:
                number ^= row[-lag]
            row.append(number)
        rows.append(row)
    return np.array(rows, np.uint32)
