"""Represents numbers beyond the range of a float as values times 2 ** exponent, with one exponent for each component.

A likelihood such as exp(-5000) needs this. Scaling by a power of two is exact. Exponents are multiples of STEP, so
values of an ordinary size have the exponent 0 and are never rescaled.
"""

from __future__ import annotations

import math

import numpy as np

from .records import Array, Integers

STEP = 256  # The largest value then lies within 2 ** +-128, so even its fourth power fits in a float.
NOTHING = -(2**60)  # This is the exponent of a component that is all zeros. Any other exponent is larger.
LN2 = math.log(2)
ROUNDING = 2.0**-51  # A sum has at least this error, relative to the sum of its terms' absolute values.


def exponent_for(log2_size: Array) -> Integers:
    """Return the exponents for values of size 2 ** log2_size."""
    return (np.rint(np.maximum(log2_size, NOTHING) / STEP) * STEP).astype(np.int64)


def shifted(values: Array, by: Integers, power: int = 1) -> Array:
    """Return values * 2 ** (power * by), where `by` broadcasts against the values."""
    if not np.count_nonzero(by):
        return values
    bounded = np.minimum(np.maximum(by, -4000), 4000)  # np.clip is far slower on small arrays.
    with np.errstate(over="ignore"):
        return np.ldexp(values, (power * bounded).astype(np.int32))


def from_logs(logs: Array) -> tuple[Array, Integers]:
    """Return the exponentials of (components, n) logarithms, as values and an exponent for each component."""
    exponent = exponent_for(np.minimum(logs.max(axis=1) / LN2, -NOTHING))
    return np.exp(np.minimum(logs - (exponent * LN2)[:, None], STEP)), exponent
