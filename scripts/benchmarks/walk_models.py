"""Nested problems and walks with known answers, beside the built-in examples. The tests use them too."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

import parallel_mc as pmc
from parallel_mc.examples import shield, slab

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


def nested_functions() -> dict[str, tuple[pmc.Nested, float]]:
    """A smooth function of the inner mean, a kink and a step, each with its exact value."""

    def likelihood(rng: Generator, x: np.ndarray, m: int) -> np.ndarray:
        return math.sqrt(2 / math.pi) * np.exp(-2 * (x[:, None] - rng.standard_normal((len(x), m))) ** 2)

    smooth = pmc.Nested(lambda rng, n: rng.uniform(-1, 1, n), likelihood, then=np.log)
    return {
        "logarithm": (smooth, math.log(2 / (5 * math.pi)) / 2 - 2 / 15),
        "kink": (noisy_normal(1, lambda v: np.maximum(v, 0)), 1 / math.sqrt(2 * math.pi)),
        "step": (noisy_normal(5, lambda v: v > 2.326), math.erfc(2.326 / math.sqrt(2)) / 2),
    }


def noisy_normal(noise: float, then: Any) -> pmc.Nested:
    """The inner mean is a standard normal, and its values have this deviation."""
    return pmc.Nested(
        lambda rng, n: rng.standard_normal(n),
        lambda rng, x, m: x[:, None] + noise * rng.standard_normal((len(x), m)),
        then=then,
    )


def fair_walk() -> pmc.RandomWalk:
    """Mean 1/2: whether a fair walk from 50 reaches 100 before 0. That takes 2,500 steps on average."""

    def step(rng: Generator, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x + 2 * rng.integers(0, 2, len(x)) - 1, (x > 0) & (x < 100)

    return pmc.RandomWalk(lambda rng, n: np.full(n, 50), step, lambda x: x == 100)


def love(gap: float, cauchy_steps: bool) -> pmc.IntegralEquation:
    """Love's equation for two charged discs, at the centre: 1.919032 for a gap of 1, and 101.52 for 0.01."""

    def kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return gap / (math.pi * (gap**2 + (x[:, 0] - y[:, 0]) ** 2))

    def step(rng: Generator, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = x + gap * rng.standard_cauchy(x.shape)
        return y, kernel(x, y)

    return pmc.IntegralEquation(kernel, lambda x: np.ones(len(x)), (-1, 1), 0.0, step=step if cauchy_steps else None)


def long_inner_loop(steps: int = 500, noise: float = 3.0, outer_work: int = 1) -> pmc.Nested:
    """Mean 0. `inner` follows paths of so many steps in a loop, so each of its calls has a large cost as such."""

    def outer(rng: Generator, n: int) -> np.ndarray:
        return rng.standard_normal((n, outer_work)).sum(axis=1) / math.sqrt(outer_work)

    def inner(rng: Generator, x: np.ndarray, m: int) -> np.ndarray:
        paths = np.repeat(x[:, None], m, axis=1)
        for _ in range(steps):
            paths += rng.uniform(-1, 1, paths.shape) * (noise * math.sqrt(3 / steps))
        return paths

    return pmc.Nested(outer, inner)


def meshed_slab(cells: int) -> pmc.RandomWalk:
    """The slab, with what it absorbs in so many layers. A particle arrives with 0.9 of its weight, and leaves 0.1."""
    walk = slab.problem(0.9, 4.0)

    def absorb(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        depth = states[:, 0]
        layers = np.where((depth > 0) & (depth < 4), (depth * (cells / 4)).astype(int), -1)
        return layers, np.full(len(depth), 0.1 / 0.9)

    return pmc.RandomWalk(walk.start, walk.step, walk.score, meshes=[pmc.Mesh(absorb, cells, "absorbed")])


def tandem_queues(total: int = 25) -> pmc.RandomWalk:
    """The chance that two queues in tandem hold `total` customers before they empty, from one in the first queue.

    Customers arrive at the rate 1, and each queue serves at the rate 4.5. A state is the two lengths.
    """

    def step(rng: Generator, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = lengths.T
        first_rate, second_rate = 4.5 * (first > 0), 4.5 * (second > 0)
        event = rng.random(len(lengths)) * (1 + first_rate + second_rate)
        arrives, leaves = event < 1, event >= 1 + first_rate
        moves_on = ~(arrives | leaves)
        reached = np.column_stack([first + arrives - moves_on, second + moves_on - leaves])
        return reached, (first + second < total) & (first + second > leaves)

    grid = pmc.ImportanceMap(lambda lengths: lengths[:, 0] * (total + 1) + lengths[:, 1], (total + 1, total + 1))
    return pmc.RandomWalk(lambda rng, n: np.tile([1, 0], (n, 1)), step, lambda x: x[:, 0] + x[:, 1] == total, grid)


def with_importance(walk: pmc.RandomWalk, importance: Any) -> pmc.RandomWalk:
    return pmc.RandomWalk(walk.start, walk.step, walk.score, importance)


def rare_walks() -> dict[str, tuple[pmc.RandomWalk, Any]]:
    """Walks that learn their importance, each with its exact value."""
    return {
        "shield 0.9, 40": (shield.problem(0.9, 40, learn=True), shield.exact(0.9, 40)),
        "shield 0.5, 30": (shield.problem(0.5, 30, learn=True), shield.exact(0.5, 30)),
        "tandem queues": (tandem_queues(), 4.0429955e-15),
    }
