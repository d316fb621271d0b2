"""Radiation through a random medium that is costly to generate, by multiple sampling.

A slab holds two materials in alternating layers of exponential thickness. A medium takes hundreds of random numbers
and a particle only one, so it pays to send many particles through each medium.
"""

import math

import numpy as np

import parallel_mc as pmc

SETTINGS = {"method": "multiple", "evals": 2**26}


def problem(thickness: float = 10.0, layer: float = 0.05, clear: float = 0.1, dense: float = 0.3) -> pmc.Nested:
    """`layer` is the mean thickness of a layer; `clear` and `dense` are the cross-sections of the materials."""
    if not (0 < thickness <= 1e4 * layer and clear >= 0 and dense >= 0):
        raise pmc.InputError("thickness must be positive and at most 10,000 layers, and cross-sections at least 0")
    layers = math.ceil(thickness / layer + 10 * math.sqrt(thickness / layer) + 30)  # too few once in 1e20 media

    def outer(rng: np.random.Generator, n: int) -> np.ndarray:
        """n media, each as its (layers,) optical depths from the front to the end of a layer."""
        ends = np.minimum(rng.exponential(layer, (n, layers)).cumsum(axis=1), thickness)
        is_dense = (np.arange(layers) + rng.integers(2, size=(n, 1))) % 2 == 1
        return (np.diff(ends, axis=1, prepend=0) * np.where(is_dense, dense, clear)).cumsum(axis=1)

    def inner(rng: np.random.Generator, media: np.ndarray, m: int) -> np.ndarray:
        """(n, m): whether each of m particles crosses each medium before it is absorbed."""
        return rng.random((len(media), m)) < np.exp(-media[:, -1:])

    return pmc.Nested(outer, inner)


def exact(thickness: float, layer: float, clear: float, dense: float) -> float:
    """The material along the ray is a Markov chain, so the transmission is a matrix exponential."""
    rates, modes = np.linalg.eigh(np.array([[-1, 1], [1, -1]]) / layer - np.diag([clear, dense]))
    return float(modes.sum(axis=0) ** 2 @ np.exp(rates * thickness) / 2)
