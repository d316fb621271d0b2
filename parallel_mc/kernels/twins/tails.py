"""A curve that changes normal tails: with t = k w^2, e^2 / w^2 is log(1 + t) / t, or (exp(-t) - 1) / -t for k < 0.

For a normal e and k > 0, w is close to Student's t with 1 / k degrees of freedom (Wallace 1959). The curve for -k is
the inverse, and makes tails light. From e to w it acts first on a point's length, and then on each `tailed` coordinate.
`tails` is (2, d): k for a coordinate below and above 0. `radial` has the length's k, a stretch of the squared length
that is divided out, and the derivative of the stretch's logarithm by log k. `span` is (start, stop) among the points,
and `log_density` has the span's length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...records import Array, Integers
from .normal import exp, log


class _Curve(NamedTuple):
    ratio: Array  # e^2 / w^2
    log_jacobian: Array  # of e by w
    rate: Array  # the derivative of e^2 by w^2
    bend: Array  # that of the log Jacobian by log w^2, or by log k


def _curve(t: Array, count: int) -> _Curve:
    """For the length of `count` coordinates."""
    t, power = np.clip(t, -300, 1e300), count / 2 - 1
    logs = log(u := np.where(t < 0, exp(-t), 1 + t))
    ratio, rate = np.where(u == 1, 1, np.where(t < 0, (u - 1) / logs, logs / (u - 1))), np.where(t < 0, u, 1 / u)
    bend = power * (rate / ratio - 1) + np.where(t < 0, -t, rate - 1)
    return _Curve(ratio, power * log(ratio) + np.where(t < 0, logs, -logs), rate, bend)


def _curve_of_row(w: Array, tails: Array) -> _Curve:
    return _curve(np.where(w < 0, tails[0], tails[1]) * (w * w), 1)


def give_tails(tailed: Integers, tails: Array, radial: Array, span: Integers, e: Array, log_density: Array) -> None:
    """Turns e into w in place, and adds the logarithm of the density of w, but for a constant."""
    w = e[:, span[0] : span[1]]
    squares = np.cumsum(w * w, axis=0)[-1]
    log_density -= squares / 2
    with np.errstate(all="ignore"):
        if radial[0]:
            curve = _curve(-radial[0] * squares, len(w))
            log_density -= curve.log_jacobian
            w *= np.sqrt(curve.ratio / radial[1])
        for j in tailed:
            curve = _curve_of_row(w[j], -tails[:, j])
            log_density -= curve.log_jacobian
            w[j] *= np.sqrt(curve.ratio)


def _add_density(
    tailed: Integers, tails: Array, radial: Array, w: Array, log_density: Array
) -> tuple[list[_Curve], Array, _Curve | None]:
    """Returns the curves of the coordinates, the squared length after them, and its curve."""
    curves, squares = [_curve_of_row(w[j], tails[:, j]) for j in tailed], w * w
    for j, curve in zip(tailed, curves, strict=True):
        squares[j] *= curve.ratio
        log_density += curve.log_jacobian
    squares, of_length = np.cumsum(squares, axis=0)[-1], None
    if radial[0]:
        squares = squares * radial[1] + 1e-300
        of_length = _curve(radial[0] * squares, len(w))
        log_density += of_length.log_jacobian
    np.fmax(log_density - (squares * of_length.ratio if of_length else squares) / 2, -np.inf, out=log_density)
    return curves, squares, of_length


def tailed_density(tailed: Integers, tails: Array, radial: Array, span: Integers, w: Array, log_density: Array) -> None:
    """Adds the logarithm of the density of w, but for a constant. An overflow means that a point is far out."""
    with np.errstate(all="ignore"):
        _add_density(tailed, tails, radial, w[:, span[0] : span[1]], log_density)


def tailed_slopes(
    tailed: Integers,
    tails: Array,
    radial: Array,
    span: Integers,
    w: Array,
    log_density: Array,
    by_w: Array,
    by_tails: Array,
) -> None:
    """`tailed_density` with its derivatives: by w, and by log k for the tails below, those above, and the length."""
    w, by_w, by_tails = (each[:, span[0] : span[1]] for each in (w, by_w, by_tails))
    with np.errstate(all="ignore"):
        curves, squares, of_length = _add_density(tailed, tails, radial, w, log_density)
        by_square, by_tails[-1] = np.full(len(squares), -0.5), 0
        if of_length:
            by_log_square = of_length.bend - of_length.rate * squares / 2
            own = of_length.bend - squares * (of_length.rate - of_length.ratio) / 2
            by_square = by_log_square / squares * radial[1]
            by_tails[-1] = own + radial[2] * (by_log_square + len(w) / 2)
        by_w[...] = 2 * by_square * w
        for t, (j, curve) in enumerate(zip(tailed, curves, strict=True)):
            by_log_k = by_square * (w[j] * w[j] * (curve.rate - curve.ratio)) + curve.bend
            by_w[j] = 2 * (by_square * curve.rate + curve.bend / (w[j] * w[j] + 1e-300)) * w[j]
            by_tails[t], by_tails[len(tailed) + t] = np.where(w[j] < 0, by_log_k, 0), np.where(w[j] < 0, 0, by_log_k)
