"""Numbers beyond a float's range, as values times 2 ** exponent with one exponent a component.

Exponents are multiples of STEP, so ordinary values have exponent 0 and are never rescaled, and rescaling is exact.
"""

from __future__ import annotations

import math

import numpy as np

from .records import Array, Integers

STEP = 256  # values then lie within 2 ** +-128, so their squares and fourth powers are safe
NOTHING = -(2**60)  # the exponent of a component that is all zeros: it yields to any other
LN2 = math.log(2)
ROUNDING = 2.0**-51  # the least error of a sum, relative to the sum of its terms' sizes


def exponent_for(log2_size: Array) -> Integers:
    """The exponents for values of size 2 ** log2_size."""
    return (np.rint(np.maximum(log2_size, NOTHING) / STEP) * STEP).astype(np.int64)


def shifted(values: Array, by: Integers, power: int = 1) -> Array:
    """values * 2 ** (power * by), with the components on the last axis."""
    if not np.count_nonzero(by):
        return values
    bounded = np.minimum(np.maximum(by, -4000), 4000)  # np.clip is far slower on small arrays
    with np.errstate(over="ignore"):
        return np.ldexp(values, (power * bounded).astype(np.int32))


def from_logs(logs: Array) -> tuple[Array, Integers]:
    """exp of the (components, n) logarithms, as values and exponents."""
    exponent = exponent_for(np.minimum(logs.max(axis=1) / LN2, -NOTHING))
    return np.exp(np.minimum(logs - (exponent * LN2)[:, None], STEP)), exponent
