"""A curve that changes normal tails: with t = k w^2, e^2 / w^2 is log(1 + t) / t, or (exp(-t) - 1) / -t for k < 0.

For a normal e and k > 0, w is close to Student's t with 1 / k degrees of freedom (Wallace 1959). The curve for -k is
the inverse, and makes tails light. It acts on one coordinate, or on the length of a vector. Each function takes the
squares, and the number of coordinates in them.
"""

from __future__ import annotations

import numpy as np

from ...records import Array

SLIGHT = 1e-30  # keeps 0 / 0 away where a square or k is 0
STEEPEST = 300.0  # of -t, so that nothing overflows


def curve(squares: Array, k: Array | float, count: int) -> tuple[Array, Array]:
    """From w^2: e^2 / w^2, and the logarithm of the Jacobian of e by w. With -k it leads from e to w."""
    t = np.abs(k) * squares + SLIGHT
    if np.all(k >= 0):
        log_rate = -np.log1p(t)
        ratio = -log_rate / t
    else:
        t = np.where(k < 0, np.minimum(t, STEEPEST), t)
        log_rate = np.where(k < 0, t, -np.log1p(t))
        ratio = np.where(k < 0, np.expm1(log_rate), -log_rate) / t
    return ratio, (count / 2 - 1) * np.log(ratio) + log_rate


def slopes(squares: Array, ratio: Array, k: Array | float, count: int) -> tuple[Array, Array]:
    """With the ratio from `curve`: the derivative of e^2 by w^2, and that of the log Jacobian by log w^2 or log k."""
    t = np.maximum(k * squares, -STEEPEST)
    rate = np.where(t < 0, 1 - t * ratio, 1 / (1 + np.abs(t)))
    return rate, (count / 2 - 1) * (rate / ratio - 1) + np.where(t < 0, -t, rate - 1)


def stretch(k: float, count: int) -> float:
    """The (w / e)^2 of a typical vector, for k > 0. Dividing it out lets k shape the tail and leave the size alone."""
    return float(np.expm1(k * count + SLIGHT) / (k * count + SLIGHT))
