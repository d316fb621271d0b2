"""The normal distribution function and its inverse, in place, to about 1e-12.

These are several times as fast as SciPy's and need no import of it. Their tables are made on first use.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..records import Array
from . import kernels
from .twins.normal import FIRST_KNOT, KNOT_SHIFT, LAST_KNOT, LOG_ROOT_2PI, log

CDF_TERMS = 20  # This many terms give the distribution function 12 digits. The kernel needs a multiple of 4.


def to_normal(u: Array) -> None:
    """Replace probabilities by their normal quantiles."""
    kernels.normal_quantile(quantile_table(), u)


def to_uniform(z: Array) -> None:
    """Replace normal deviates by their probabilities, strictly between 0 and 1."""
    kernels.normal_cdf(cdf_polynomial(), np.ones(1), z)


def signed_tails(z: Array) -> Array:
    """Return the probability below each negative deviate, and minus the probability above each other one."""
    kernels.normal_cdf(cdf_polynomial(), np.zeros(1), chances := np.array(z, float, order="C"))
    return chances


def tails(z: Array) -> Array:
    """Return the probability beyond each normal deviate, on its own side of 0."""
    return np.abs(signed_tails(z))


def scores_of_tails(chances: Array) -> Array:
    """Return the deviates above which these probabilities lie. It reaches 1e-290, where `to_normal` ends at 1e-16."""
    to_normal(z := np.array(chances, order="C"))
    if (deep := chances < 2.0**-50).any():
        z[deep] = -_solved_scores(np.maximum(chances[deep], 1e-290))
    return -z


def _solved_scores(chances: Array) -> Array:
    """Return the deviates above which probabilities of at most 1/2 lie, by Newton's method on the logarithms."""
    logs = log(chances)
    z = np.sqrt(-2 * log(2 * chances))
    for _ in range(5):
        beyond = tails(z)
        z = np.maximum(z + (log(beyond) - logs) * beyond * _inverse_density(z), 0)
    return z


def _inverse_density(z: Array) -> Array:
    kernels.exponential(values := z * z / 2 + LOG_ROOT_2PI)
    return values


@cache
def quantile_table() -> Array:
    """Return the quantile and its derivative at each knot, as `twins.normal_quantile` takes them."""
    knots = (np.arange(FIRST_KNOT, LAST_KNOT) << KNOT_SHIFT).view(np.float64)
    z = np.append(-_solved_scores(knots), 0.0)  # The last knot is 1/2.
    return np.column_stack([z, _inverse_density(z)])


@cache
def cdf_polynomial(count: int = CDF_TERMS) -> Array:
    """Return the polynomial through `_tail_factor` at Chebyshev's nodes, with the highest power first."""
    angles = [math.pi * (i + 0.5) / count for i in range(count)]
    values = [_tail_factor(math.cos(angle)) for angle in angles]
    total, before, basis = np.zeros(count), np.eye(count)[1], np.eye(count)[0]
    for degree in range(count):
        coefficient = math.fsum(value * math.cos(degree * angle) for value, angle in zip(values, angles, strict=True))
        total += (2 if degree else 1) / count * coefficient * basis
        before, basis = basis, 2 * np.append(0, basis[:-1]) - before
    return total[::-1].copy()


def _tail_factor(t: float) -> float:
    """Return what the polynomial of `twins.normal_cdf` must equal at t."""
    z = 10 / (1 - t) - 5
    if z < 4:
        return math.erfc(z / math.sqrt(2)) / 2 * math.exp(z * z / 2) * (z + 5)
    fraction = z
    for depth in range(80, 0, -1):  # Laplace's continued fraction for Mills' ratio
        fraction = z + depth / fraction
    return (z + 5) / (fraction * math.sqrt(2 * math.pi))
