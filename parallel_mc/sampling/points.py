"""Uniform points in the open unit cube, random or scrambled Sobol, as (d, n) arrays."""

from __future__ import annotations

import os
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..records import Array, Integers
from .kernels import kernels
from .twins import GOLDEN, LEAST, mix

MAX_DIMENSIONS = 4096  # the rows of joe_kuo.npy


def stream(seed: int, *place: int) -> np.random.Generator:
    """The random stream that belongs to a place in a run, such as (round, block)."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=place)))


def random_points(rng: np.random.Generator, dimensions: int, count: int) -> Array:
    u = rng.random((dimensions, count))
    if u.min() == 0:
        np.maximum(u, LEAST, out=u)
    return u


def sobol_points(
    seed: int, family: int, slots: Integers, starts: Integers, offsets: Integers, dimensions: int
) -> Array:
    """Segment s holds the points from index starts[s] on, in the scrambling that (seed, family, slots[s]) names."""
    u = np.empty((dimensions, offsets[-1]))
    keys = mix(slots.astype(np.uint64) * GOLDEN + _family_key(seed, family))
    kernels.sobol(directions(dimensions), keys, starts, offsets, u)
    return u


@lru_cache(maxsize=4)
def _family_key(seed: int, family: int) -> np.uint64:
    return np.random.SeedSequence(seed, spawn_key=(family,)).generate_state(1, np.uint64)[0]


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
