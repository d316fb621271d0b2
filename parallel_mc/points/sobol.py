"""Scrambled Sobol points, with the direction numbers of Joe and Kuo.

A point depends only on its index and on the key of its scrambling, so any worker can draw any part of a sequence.
"""

from __future__ import annotations

import os
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..kernels import kernels
from ..kernels.twins import GOLDEN, mix
from ..records import Array, Integers
from .streams import aligned

MAX_DIMENSIONS = 4096  # The table joe_kuo.npy has this many rows.


@lru_cache(maxsize=2)
def scramblings(seed: int, key: int, count: int) -> NDArray[np.uint64]:
    """Return the keys of `count` independent scramblings, which follow from the seed and from `key`."""
    first = np.random.SeedSequence(seed, spawn_key=(key,)).generate_state(1, np.uint64)[0]
    return mix(np.arange(count, dtype=np.uint64) * GOLDEN + first)


def sobol_points(keys: NDArray[np.uint64], starts: Integers, offsets: Integers, dimensions: int) -> Array:
    """Return (dimensions, n) points that are taken from several scrambled sequences.

    The columns from offsets[s] to offsets[s + 1] hold the points from index starts[s] on, scrambled by keys[s].
    """
    u = aligned(dimensions, int(offsets[-1]))
    kernels.sobol(directions(dimensions), keys, starts, offsets, u)
    return u


@lru_cache(maxsize=8)
def directions(dimensions: int) -> NDArray[np.uint32]:
    """Return the (dimensions, 32) direction numbers, each with its first binary digit in the lowest bit.

    A row of joe_kuo.npy holds a primitive polynomial and its initial numbers. The file joe_kuo.txt credits them.
    """
    table = np.load(os.path.join(os.path.dirname(__file__), "joe_kuo.npy"))[:dimensions]
    rows = [[1 << bit for bit in range(32)]]  # The first axis is the van der Corput sequence.
    for polynomial, *initial in table[1:].tolist():
        degree = polynomial.bit_length() - 1
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        # The initial numbers have their bits reversed. The others follow from Sobol's recurrence.
        row = [int(f"{number:0{i + 1}b}"[::-1], 2) for i, number in enumerate(initial[:degree])]
        while len(row) < 32:
            number = row[-degree] << degree
            for lag in lags:
                number ^= row[-lag]
            row.append(number)
        rows.append(row)
    return np.array(rows, np.uint32)
