"""The normal distribution function and its inverse, in place, to about 1e-12.

These are several times as fast as SciPy's and need no import of it. Their polynomials are fitted on first use.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..records import Array
from . import kernels


def to_normal(u: Array) -> None:
    """Replaces probabilities by their normal quantiles."""
    kernels.normal_quantile(_interpolate(_quantile_factor, 28), u)


def to_uniform(z: Array) -> None:
    """Replaces normal deviates by their probabilities, strictly between 0 and 1."""
    kernels.normal_cdf(_interpolate(_tail_factor, 20), z)


def tails(z: Array) -> Array:
    """The chances beyond normal deviates, on their own sides of 0."""
    to_uniform(chances := np.ascontiguousarray(np.copysign(z, -1.0)))
    return chances


def scores_of_tails(chances: Array) -> Array:
    """The positive deviates beyond which these chances lie, down to 1e-290, where `to_normal` ends at 1e-16."""
    to_normal(z := np.array(chances, order="C"))
    if (deep := chances < 2.0**-50).any():
        logs = np.log(np.maximum(chances[deep], 1e-290))
        far = np.sqrt(-2 * logs - np.log(-4 * np.pi * logs))
        for _ in range(3):  # Newton's method on the logarithms
            far += (np.log(tails(far)) - logs) / (far + 1 / far)
        z[deep] = -far
    return -z


@cache
def _interpolate(function: Callable[[float], float], count: int) -> Array:
    """The polynomial through `function` at `count` Chebyshev nodes, highest power first."""
    angles = [math.pi * (i + 0.5) / count for i in range(count)]
    values = [function(math.cos(angle)) for angle in angles]
    total, before, basis = np.zeros(count), np.eye(count)[1], np.eye(count)[0]
    for degree in range(count):
        coefficient = math.fsum(value * math.cos(degree * angle) for value, angle in zip(values, angles, strict=True))
        total += (2 if degree else 1) / count * coefficient * basis
        before, basis = basis, 2 * np.append(0, basis[:-1]) - before
    return total[::-1].copy()


def _quantile_factor(t: float) -> float:
    """What the polynomial of `twins.normal_quantile` must equal at t."""
    root = 1 + 6.16 / (t + 2.08)
    depth = root * root - 9
    central = math.sqrt(-math.expm1(-depth))  # |2u - 1|
    tails = math.exp(-depth) / (1 + central)  # 1 - |2u - 1|, without the cancellation
    x = math.sqrt(depth)
    for _ in range(12):  # Newton's method for erfc(x) = tails, on the logarithms
        x += math.log(math.erfc(x) / tails) * math.erfc(x) * math.exp(x * x) * math.sqrt(math.pi) / 2
    return math.sqrt(2) * x / (central * root)


def _tail_factor(t: float) -> float:
    """What the polynomial of `twins.normal_cdf` must equal at t."""
    z = 10 / (1 - t) - 5
    if z < 4:
        return math.erfc(z / math.sqrt(2)) / 2 * math.exp(z * z / 2) * (z + 5)
    fraction = z
    for depth in range(80, 0, -1):  # Laplace's continued fraction for Mills' ratio
        fraction = z + depth / fraction
    return (z + 5) / (fraction * math.sqrt(2 * math.pi))
