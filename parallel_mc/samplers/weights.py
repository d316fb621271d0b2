"""Arithmetic on importance weights."""

from __future__ import annotations

import math

import numpy as np

from ..kernels import kernels
from ..records import Array


def exp(logs: Array) -> Array:
    """A faster np.exp, which never overflows."""
    kernels.exponential(values := np.array(logs, order="C"))
    return values


def log(values: Array) -> Array:
    """np.log, to which 0 is no surprise."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sum(logs: Array) -> Array:
    """The logarithm of the sum of exp(logs) over the first axis."""
    top = logs.max(axis=0, initial=-np.inf)
    return top + log(exp(logs - np.where(top > -np.inf, top, 0)).sum(axis=0))


def effective_size(weights: Array) -> float:
    """Kish's number of equal weights that would be as informative."""
    weights = weights / max(weights.max(initial=0), 1e-300)
    return float(weights.sum() ** 2 / (weights * weights).sum()) if weights.any() else 0.0


def tempered(logs: Array, wanted: float) -> tuple[Array, float]:
    """exp(power * logs), scaled to at most 1, and about the largest power up to 1 that leaves `wanted` points.

    Weights that a few points dominate teach nothing but noise. A power of them leads part of the way, safely.
    """
    finite = logs > -np.inf
    if not finite.any():
        return np.zeros(len(logs)), 0.0
    logs = logs - logs.max()
    wanted = min(wanted, finite.sum() / 2)
    if effective_size(weights := exp(logs)) >= wanted:
        return weights, 1.0
    top = np.sort(logs[finite])[::-1][: int(32 * wanted) + 1]  # the rest hardly count at any power in question
    low, high = math.log(min(0.2 / max(-top[int(wanted * 1.5)], 1e-300), 1)), 0.0
    high = min(low + 8, high)  # there the first points outweigh that one by far more than a float can show
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(exp(top * math.exp(middle))) >= wanted else (low, middle)
    return exp(logs * math.exp(low)), math.exp(low)


def scattered(count: int) -> Array:
    """Fixed numbers that stand in for random ones in (0, 1), and fall in step with no digit of a Sobol sequence."""
    return np.asarray(np.arange(1, count + 1) * 0.6180339887498949 % 1, float)
