"""Arithmetic on importance weights. These span so many powers of ten that they are mostly kept as logarithms."""

from __future__ import annotations

import math

import numpy as np

from ..kernels import kernels
from ..records import Array, Integers


def exp(logs: Array) -> Array:
    """Return np.exp(logs), but faster. It is 0 below -700, and grows no further above 700."""
    kernels.exponential(values := np.array(logs, order="C"))
    return values


def log(values: Array) -> Array:
    """Return np.log(values), with no warning for a 0."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sum(logs: Array) -> Array:
    """Return the logarithm of the sum of exp(logs) over the first axis."""
    top = logs.max(axis=0, initial=-np.inf)
    return top + log(exp(logs - np.where(top > -np.inf, top, 0)).sum(axis=0))


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size: the number of equal weights that would be as informative."""
    total = float(weights.sum())
    if not total > 1e-300:
        return 0.0
    shares = weights / total
    return 1 / float(np.einsum("n,n->", shares, shares))


def tempered(logs: Array, wanted: float) -> tuple[Array, float]:
    """Return the weights to a power, scaled to at most 1, and that power. It leaves `wanted` effective points.

    This is adaptive tempering, as in sequential Monte Carlo. A fit to weights that a few points dominate learns only
    noise, whereas a lower power of them leads part of the way safely. The power is about the largest up to 1.
    No more than half of the non-zero weights are ever asked for.
    """
    nonzero = np.count_nonzero(logs > -np.inf)
    if not nonzero:
        return np.zeros(len(logs)), 0.0
    logs, wanted = logs - logs.max(), min(wanted, nonzero / 2)
    weights = exp(logs)
    if wanted <= 1 or effective_size(weights) >= wanted:
        return weights, 1.0
    largest = np.sort(logs)[::-1][: min(int(32 * wanted) + 1, nonzero)]  # The rest hardly count at these powers.
    # The search bisects the logarithm of the power. At `low`, the largest 1.5 * wanted weights lie within a factor of
    # e^0.2, which is surely enough. At e^8 times that power, the last of them is negligible.
    depth = max(-largest[int(1.5 * wanted)], 1e-300)
    low = math.log(min(0.2 / depth, 1))
    high = min(low + 8, 0.0)
    for _ in range(6):
        middle = (low + high) / 2
        is_enough = effective_size(exp(largest * math.exp(middle))) >= wanted
        low, high = (middle, high) if is_enough else (low, middle)
    return exp(logs * math.exp(low)), math.exp(low)


def scattered(count: int) -> Array:
    """Return multiples of the golden ratio, modulo 1. They serve as random numbers unrelated to Sobol points."""
    return np.asarray(np.arange(1, count + 1) * 0.6180339887498949 % 1, float)


def highest(values: Array, count: int) -> Integers:
    """Return the indices of the `count` largest values in descending order, leaving out any that is minus infinity."""
    top = np.sort(np.argpartition(-values, count)[:count]) if count < len(values) else np.arange(len(values))
    top = top[np.argsort(-values[top], kind="stable")]
    return top[values[top] > -np.inf]
