"""Densities and quadrature rules that the suites of integrals share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from cases import Array
from scipy import integrate

LOG_2PI = math.log(2 * math.pi)


def quad(f: Callable[[float], Any], *edges: float) -> float:
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(f, a, b, epsabs=0, epsrel=1e-12, limit=200)[0] for a, b in pieces)


def gauss(low: float, high: float, panels: int = 1, order: int = 16) -> tuple[Array, Array]:
    """Nodes and weights of a composite Gauss-Legendre rule."""
    t, w = np.polynomial.legendre.leggauss(order)
    width = (high - low) / panels
    return (low + width * (np.arange(panels)[:, None] + (t + 1) / 2)).ravel(), np.tile(w * width / 2, panels)


def log_normal(x: Any, mean: Any, deviation: Any) -> Any:
    return -0.5 * ((x - mean) / deviation) ** 2 - np.log(deviation) - LOG_2PI / 2


def squares(x: Array) -> Array:
    return np.einsum("ij,ij->i", x, x)


def rotation(d: int, seed: int) -> Array:
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]
