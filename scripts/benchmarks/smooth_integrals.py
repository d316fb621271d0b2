"""Smooth families with exact values, in any dimension and on every kind of axis, and blemishes to add to them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from cases import Array, Case, by_name
from scipy import integrate, special, stats


def _quad(f: Callable[[float], float], *edges: float) -> float:
    pieces = pairwise(edges)
    return math.fsum(integrate.quad(f, a, b, epsabs=0, epsrel=1e-13, limit=200)[0] for a, b in pieces)


def _slopes(d: int, total: float) -> Array:
    slopes = 1 / np.sqrt(np.arange(1, d + 1))
    return slopes * total / slopes.sum()


def reciprocal(d: int) -> Case:
    """1 / (1 + a.x) on the cube. Its Laplace transform gives the exact value."""
    a = _slopes(d, 5.0)
    exact = _quad(lambda t: math.exp(-t) * np.prod(-np.expm1(-a * t) / (a * t)), 0, 1, 10, 60)
    return Case(f"reciprocal_{d}", "smooth", lambda x: 1 / (1 + x @ a), [(0, 1)] * d, exact)


def multiquadric(d: int) -> Case:
    """1 / sqrt(1 + |x|^2) on (-1, 2)^d. Writing it as a mixture of Gaussians gives the exact value."""

    def gaussian(t: float) -> float:
        return math.exp(-t * t) * (math.sqrt(math.pi) * (math.erf(2 * t) + math.erf(t)) / (2 * t)) ** d

    exact = 2 / math.sqrt(math.pi) * _quad(gaussian, 0, 0.5, 2, 8)
    return Case(f"multiquadric_{d}", "smooth", lambda x: (1 + (x * x).sum(axis=1)) ** -0.5, [(-1, 2)] * d, exact)


def wave(frequency: float = 30.0) -> Case:
    """cos(k x y), whose rank grows with k."""
    exact = float(special.sici(frequency)[0]) / frequency
    return Case("wave_2", "smooth", lambda x: np.cos(frequency * x[:, 0] * x[:, 1]), [(0, 1)] * 2, exact)


def logistic_normal(d: int) -> Case:
    """The mean of a logistic function of a sum of normal variables."""
    a = np.sqrt(_slopes(d, 1.0))
    exact = _quad(lambda z: special.expit(0.5 + z) * math.exp(-z * z / 2), -12, 0, 12) / math.sqrt(2 * math.pi)
    return Case(f"logistic_normal_{d}", "smooth", lambda x: special.expit(0.5 + x @ a), [stats.norm()] * d, exact)


def discount(d: int) -> Case:
    """The mean of 1 / (1 + a.x) for gamma variables."""
    a = _slopes(d, 0.5)
    exact = _quad(lambda t: math.exp(-t) * np.prod((1 + a * t) ** -2.5), 0, 1, 10, 60)
    return Case(f"discount_gamma_{d}", "smooth", lambda x: 1 / (1 + x @ a), [stats.gamma(2.5)] * d, exact)


def mixed_laws() -> Case:
    """The mean of w^2 cos(x + y + z + v), for lognormal w and beta, exponential, normal and uniform others."""
    laws = [stats.lognorm(0.4), stats.beta(2, 0.5), stats.expon(scale=0.5), stats.norm(1, 0.7), stats.uniform(-1, 3)]
    beta = special.hyp1f1(2, 2.5, 1j)
    others = np.exp(1j - 0.7**2 / 2) * (np.exp(2j) - np.exp(-1j)) / 3j / (1 - 0.5j)
    exact = math.exp(2 * 0.4**2) * (beta * others).real
    return Case("mixed_laws_5", "smooth", lambda x: x[:, 0] ** 2 * np.cos(x[:, 1:].sum(axis=1)), laws, exact)


def simplex(d: int) -> Case:
    """exp(-3 s) / (1 + s) of the coordinates' sum s, over the simplex by dependent limits."""

    def profile(s: Any) -> Any:
        return np.exp(-3 * s) / (1 + s)

    exact = _quad(lambda s: profile(s) * s ** (d - 1), 0, 1) / math.factorial(d - 1)
    domain = [(0, 1)] + [(0, lambda x: 1 - x.sum(axis=1))] * (d - 1)
    return Case(f"simplex_{d}", "smooth", lambda x: profile(x.sum(axis=1)), domain, exact)


def damped_wave(d: int) -> Case:
    """exp(-|x|^2) cos(a.x) over all space."""
    a = _slopes(d, d)
    exact = math.pi ** (d / 2) * math.exp(-a @ a / 4)
    domain = [(-np.inf, np.inf)] * d
    return Case(f"damped_wave_{d}", "smooth", lambda x: np.exp(-(x * x).sum(axis=1)) * np.cos(x @ a), domain, exact)


FAMILIES = by_name(
    *(wave(), reciprocal(2), reciprocal(50), multiquadric(4)),
    *(logistic_normal(3), discount(6), mixed_laws(), simplex(5), damped_wave(4)),
)


def blemished(kind: str, size: float, d: int, seed: int, width: float = 0.02) -> Case:
    """Return `reciprocal(d)` plus a blemish of this size relative to its integral, at a place that the seed chooses."""
    base, rng = reciprocal(d), np.random.default_rng(seed)
    at, height = rng.uniform(0.2, 0.8, d), size * base.exact
    edge = at[0]

    def bump(x: Array) -> Array:
        return np.exp(((x - at) ** 2).sum(axis=1) / (-2 * width**2))

    name = f"{kind}_{size:.0e}_{d}"
    if kind == "float32":  # Rounding is as likely to go up as down, so the exact value stays.
        return replace(base, name=f"{kind}_{d}", f=lambda x: base.f(x).astype(np.float32))
    shape, mean = {
        "kink": (lambda x: np.abs(x[:, 0] - edge), (edge**2 + (1 - edge) ** 2) / 2),
        "oblique_kink": (lambda x: np.maximum(edge - x[:, 0] - x[:, -1], 0), edge**3 / 6),
        "step": (lambda x: x[:, 0] < edge, edge),
        "oblique_step": (lambda x: x[:, 0] + x[:, -1] < edge, edge**2 / 2),
        "bump": (bump, (width * math.sqrt(2 * math.pi)) ** d),
        "noise": (lambda x: rng.standard_normal(len(x)), 0.0),
    }[kind]
    return replace(base, name=name, f=lambda x: base.f(x) + height * shape(x), exact=base.exact + height * mean)


BLEMISHES = ("kink", "oblique_kink", "step", "oblique_step", "bump", "float32", "noise")
