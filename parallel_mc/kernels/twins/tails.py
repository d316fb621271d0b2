"""A curve that gives a normal variable e heavy or light tails, by turning it into w.

With t = k w^2, the ratio e^2 / w^2 is log(1 + t) / t for k > 0. Then w is close to Student's t with 1 / k degrees of
freedom (Wallace 1959). For k < 0 the ratio is (exp(-t) - 1) / -t, which makes the tails light. The curves for k and -k
are each other's inverse. A curve acts on one coordinate, or on the length of a whole point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...records import Array
from .normal import LN2, exp_parts, log


class Curve(NamedTuple):
    t: Array
    ratio: Array  # This is e^2 / w^2.
    log_rate: Array  # The rate is the derivative of e^2 by w^2.
    growth: Array  # This is 1 + t for a heavy tail, and exp(-t) for a light one.

    @property
    def rate(self) -> Array:
        return np.where(self.t < 0, self.growth, 1 / self.growth)

    def log_jacobian(self, dimensions: int) -> Array:
        """Return the logarithm of the Jacobian of e by w, for a curve on the length of so many coordinates."""
        return (dimensions / 2 - 1) * log(self.ratio) + self.log_rate

    def bend(self, dimensions: int) -> Array:
        """Return the derivative of `log_jacobian` by log w^2, which is also that by log k."""
        rate = self.rate
        return (dimensions / 2 - 1) * (rate / self.ratio - 1) + np.where(self.t < 0, self.log_rate, rate - 1)


def clipped(x: Array, least: float, most: float) -> Array:
    """Return x within the limits, with `least` for NaN as in the C kernels."""
    return np.minimum(np.fmax(x, least), most)


def _heavy(t: Array) -> Curve:
    growth = 1 + clipped(t, 2.0**-52, 1e300)
    logs = log(growth)
    return Curve(t, logs / (growth - 1), -logs, growth)


def _light(t: Array) -> Curve:
    log_rate = clipped(-t, 2.0**-52, 300)
    power, excess = exp_parts(log_rate)
    rise = power * excess + (power - 1)
    return Curve(t, rise / log_rate, log_rate, 1 + rise)


def curve_of_length(squares: Array, k: float) -> Curve:
    return (_heavy if k >= 0 else _light)(k * squares)


def curve_of_row(w: Array, below: float, above: float) -> Curve:
    """Return the curve of one coordinate, which has one k below 0 and another above."""
    t = np.where(w < 0, below, above) * (w * w)
    if below >= 0 and above >= 0:
        return _heavy(t)
    if below <= 0 and above <= 0:
        return _light(t)
    return Curve(*np.where(t < 0, _light(t), _heavy(t)))


def log_jacobian_of_rows(curves: list[Curve], count: int) -> Array:
    """Return the sum of `log_jacobian(1)` of curves at so many points, by one logarithm of a product of mantissas."""
    logs, mantissa = np.zeros(count), np.ones(count)
    for curve in curves:
        half, exponent = np.frexp(mantissa * curve.ratio)
        mantissa = 2 * half
        logs += curve.log_rate - (exponent - 1) * (LN2 / 2)
    return logs - log(mantissa) / 2
