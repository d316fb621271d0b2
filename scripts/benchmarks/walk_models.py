"""Nested problems and walks with known answers, beside the built-in examples. The tests use them too."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import parallel_mc as pmc
from parallel_mc.examples import slab

Generator = np.random.Generator

# The mean, V_X and V_Y.
THREE_LAYERS = (0.0837830417, 0.0055047881, 0.0712586555)
RANDOM_MEDIUM = (0.1356731947, 9.2031290e-5, 0.117173948)
BRANCHING_VARIANCES = {0.5: 0.7631, 1.0: 4.836}  # of one path from a uniform source, by the sphere's radius


def three_layers() -> pmc.Nested:
    """Transmission through three layers whose cross-sections are uniformly distributed."""

    def outer(rng: Generator, n: int) -> np.ndarray:
        return np.array([0.9, 0.15, 0.6]) + np.array([0.7, 0.12, 0.5]) * rng.uniform(-1, 1, (n, 3))

    def inner(rng: Generator, sections: np.ndarray, m: int) -> np.ndarray:
        return rng.random((len(sections), m)) < np.exp(-(sections * [2, 3, 1]).sum(axis=1, keepdims=True))

    return pmc.Nested(outer, inner)


def outer_variance_only() -> pmc.Nested:
    """Mean 0. Nearly all the variance is the outer state's, so further inner values are wasted."""
    return pmc.Nested(
        lambda rng, n: rng.standard_normal(n),
        lambda rng, x, m: x[:, None] + 0.05 * rng.standard_normal((len(x), m)),
    )


def late_variance(work: int = 200) -> pmc.RandomWalk:
    """Mean 1/2. A costly first step finds a chance close to 1/2, and a cheap second one tosses a coin with it."""

    def step(rng: Generator, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A state is -1 at the start, then the chance, and at last 2 for tails or 3 for heads."""
        reached = 2.0 + (rng.random(len(states)) < states)
        fresh = states < 0
        if fresh.any():
            reached[fresh] = rng.random((fresh.sum(), work)).mean(axis=1)
        return reached, states < 2

    return pmc.RandomWalk(lambda rng, n: np.full(n, -1.0), step, lambda states: states == 3)


def sleeping_slab(seconds: float) -> pmc.RandomWalk:
    """The slab, with this long a sleep for each path that starts."""
    walk = slab.problem()

    def start(rng: Generator, n: int) -> Any:
        time.sleep(seconds * n)
        return walk.start(rng, n)

    return pmc.RandomWalk(start, walk.step, walk.score)
