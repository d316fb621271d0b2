"""A curve that gives normal tails a power law: the squares are related by e^2 = log(1 + k w^2) / k.

For a normal e, w is close to Student's t with 1 / k degrees of freedom (Wallace 1959). The curve acts on one
coordinate, or on the length of a vector. Each function takes the squares, and the number of coordinates in them.
"""

from __future__ import annotations

import numpy as np

from ...records import Array

SLIGHT = 1e-30  # keeps 0 / 0 away where a square or k is 0


def thickened(squares: Array, k: Array | float, count: int) -> tuple[Array, Array]:
    """From e^2: w / e, and the logarithm of the Jacobian of e by w."""
    logs = np.minimum(k * squares + SLIGHT, 600)
    ratio = np.expm1(logs) / logs
    return np.sqrt(ratio), (1 - count / 2) * np.log(ratio) - logs


def thinned(squares: Array, k: Array | float, count: int) -> tuple[Array, Array]:
    """From w^2: e^2 / w^2, and the logarithm of the Jacobian of e by w."""
    t = k * squares + SLIGHT
    logs = np.log1p(t)
    ratio = logs / t
    return ratio, (count / 2 - 1) * np.log(ratio) - logs


def slopes(squares: Array, ratio: Array, k: Array | float, count: int) -> tuple[Array, Array]:
    """With the ratio from `thinned`: the derivative of e^2 by w^2, and that of the log Jacobian by log w^2 or log k."""
    rate = 1 / (1 + k * squares)
    return rate, (count / 2 - 1) * (rate / ratio - 1) - (1 - rate)


def stretch(k: float, count: int) -> float:
    """The (w / e)^2 of a typical vector. Dividing it out lets k shape the tail and leave the size alone."""
    return float(np.expm1(k * count + SLIGHT) / (k * count + SLIGHT))
