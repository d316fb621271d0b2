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
    u = rng.random(out=aligned(dimensions, count))
    if u.min() == 0:
        np.maximum(u, LEAST, out=u)
    return u


@lru_cache(maxsize=2)
def scramblings(seed: int, family: int, count: int) -> NDArray[np.uint64]:
    """The keys of the first `count` independent scramblings in a family."""
    first = np.random.SeedSequence(seed, spawn_key=(family,)).generate_state(1, np.uint64)[0]
    return mix(np.arange(count, dtype=np.uint64) * GOLDEN + first)


def sobol_points(keys: NDArray[np.uint64], starts: Integers, offsets: Integers, dimensions: int) -> Array:
    """Segment s, from offsets[s] to offsets[s + 1], holds the points from index starts[s] on, scrambled by keys[s]."""
    u = aligned(dimensions, int(offsets[-1]))
    kernels.sobol(directions(dimensions), keys, starts, offsets, u)
    return u


def aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line, so that no wide load or store straddles two."""
    room = np.empty(rows * columns + 7)
    skip = -room.ctypes.data // 8 % 8
    return room[skip : skip + rows * columns].reshape(rows, columns)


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
