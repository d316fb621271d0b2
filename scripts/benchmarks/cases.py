"""An integral with a known value, and the forms of it that the benchmarks need."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Array = NDArray[np.float64]
Integrand = Callable[[Array], Array]

NORMAL = stats.norm()
LINE, HALF_LINE = (-np.inf, np.inf), (0.0, np.inf)


@dataclass(frozen=True)
class Case:
    """An integral whose value owes nothing to parallel_mc. Its name ends in the number of dimensions.

    f: takes (n, d) points, and returns (n,) values, or (n, k) if `exact` is (k,).
    domain: pairs of limits, which may be infinite or functions of the earlier coordinates, and scipy distributions.
    exact_rtol: bounds the relative error of the reference integral, with or without `log`.
    source: where the family is known from, and how its value is computed here.
    log: both `f` and `exact` are natural logarithms.
    """

    name: str
    kind: str
    f: Integrand
    domain: Sequence[Any]
    exact: Any
    exact_rtol: float = 1e-13
    source: str = ""
    log: bool = False

    @property
    def bounds(self) -> Sequence[Any]:
        """The domain, by the name that suits a box."""
        return self.domain

    @property
    def is_box(self) -> bool:
        return all(
            isinstance(axis, tuple) and not any(callable(end) or math.isinf(end) for end in axis)
            for axis in self.domain
        )

    def relative_miss(self, value: Any) -> Any:
        """Of the integral itself, also where `value` is its logarithm."""
        with np.errstate(over="ignore"):
            return np.expm1(value - self.exact) if self.log else value / self.exact - 1

    @property
    def has_fixed_order(self) -> bool:
        """Whether a limit depends on earlier axes."""
        return any(callable(end) for axis in self.domain if not hasattr(axis, "ppf") for end in axis)


def by_name(*cases: Case) -> dict[str, Case]:
    return {case.name: case for case in cases}


def shuffled(case: Case, seed: int) -> Case:
    """The same integral with its axes in a random order, where the domain allows."""
    if case.has_fixed_order:
        return case
    order = np.random.default_rng(seed).permutation(len(case.domain))
    back = np.argsort(order)
    return replace(case, f=lambda x: case.f(x[:, back]), domain=[case.domain[j] for j in order])


def on_cube(case: Case, shift: float = 0.0) -> Integrand:
    """The plain integrand on the unit cube. It integrates to `exact`, or for a log case to exp(exact - shift)."""

    def g(u: Array) -> Array:
        x = np.array(u, order="F")
        np.clip(x, 1e-100, 1 - 2e-16, out=x)
        jacobian = np.ones(len(x))
        for j, axis in enumerate(case.domain):
            x[:, j], slope = _place(axis, x[:, j], x[:, :j])
            jacobian *= slope
        return np.exp(case.f(x) + np.log(jacobian) - shift) if case.log else (case.f(x).T * jacobian).T

    return g


def _place(axis: Any, u: Array, earlier: Array) -> tuple[Array, Array | float]:
    """One coordinate in the domain, and its Jacobian. An infinite axis is the whole line, or has a lower limit."""
    if hasattr(axis, "ppf"):
        return special.ndtri(u) if axis is NORMAL else axis.ppf(u), 1.0
    low, high = (end(earlier) if callable(end) else end for end in axis)
    if callable(axis[1]) or math.isfinite(high):
        return low + (high - low) * u, high - low
    t, start, length = (u, low, 1) if math.isfinite(low) else (np.maximum(2 * u - 1, 2e-16 - 1), 0, 2)
    gap = (1 - t) * (1 + t)
    return start + t / gap, length * (1 + t * t) / gap**2
