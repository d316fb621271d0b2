"""Orthonormal polynomials for each kind of axis, and interpolation at their Gauss nodes.

A tensor train is integrated exactly, so its polynomials must be orthonormal under the probability measure of their
axis, on any panel (subinterval) of it. An interval has Legendre's polynomials. For a distribution, the Stieltjes
procedure finds their recurrence by quadrature. The nodes are the eigenvalues of its Jacobi matrix, as in the method of
Golub and Welsch.

Panels and nodes are given in normal scores on the axis of a distribution, and in unit coordinates on any other.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np

from ...problems.axes.distributed import Distributed
from ...problems.domain import Domain
from ...records import Array
from .coordinates import LARGEST_SCORE, distributions, quantiles
from .train import polynomials

MOST_NODES = 32  # A panel has at most this many nodes. More suit very smooth functions, but slow every sample.
GOLDEN = (math.sqrt(5) - 1) / 2  # The multiples of this number spread evenly, modulo 1.
QUADRATURE_NODES = 48  # So many nodes for each unit of normal score integrate the product of two polynomials.
LIGHT_TAIL = 4.5  # In a light tail, doubling the score multiplies the quantile by less. An exponential tail has 4.
LEAST_REACH = 8.0  # A distribution's quantiles must work up to this score. The probability beyond it is 6e-16.
EXACT_MOMENTS = 2e-14  # Moments count as exact if two quadratures agree to this relative error.


class Measure(ABC):
    """A probability measure on one axis."""

    ends: ClassVar[tuple[float, float]]
    in_user_units: ClassVar[bool] = False

    def variable(self, points: Array) -> Array:
        """Return the argument of the polynomials at these coordinates."""
        return points

    @abstractmethod
    def middle(self, low: float, high: float) -> float:
        """Return the point at which to halve a panel."""

    @abstractmethod
    def orthonormal(self, low: float, high: float) -> tuple[Array, Array]:
        """Return the (3, MOST_NODES + 1) recurrence of a panel's polynomials, and their integrals."""

    def locate(self, variable: Array, low: float, high: float) -> Array:
        """Invert `variable` on a panel. This only places nodes, so it need not be exact."""
        return variable


@dataclass(frozen=True)
class Uniform(Measure):
    """The uniform measure on the unit interval, with Legendre's polynomials."""

    ends = (0.0, 1.0)

    def middle(self, low: float, high: float) -> float:
        return (low + high) / 2

    def orthonormal(self, low: float, high: float) -> tuple[Array, Array]:
        degrees, means = np.arange(1, MOST_NODES + 1), np.zeros(MOST_NODES + 1)
        couplings = (high - low) / 2 * degrees / np.sqrt(4 * degrees**2 - 1)
        means[0] = math.sqrt(high - low)
        return _recurrence(means[0], np.full(MOST_NODES, (low + high) / 2), couplings), means


@dataclass(frozen=True)
class Scores(Measure):
    """Any continuous distribution, with polynomials in its normal score. On a single panel they are Hermite's."""

    ends = (-LARGEST_SCORE, LARGEST_SCORE)

    def middle(self, low: float, high: float) -> float:
        return 2 * math.tan((math.atan(low / 2) + math.atan(high / 2)) / 2)  # This leans towards the mass at 0.

    def orthonormal(self, low: float, high: float) -> tuple[Array, Array]:
        return _stieltjes(self, low, high)


@dataclass(frozen=True)
class Law(Scores):
    """A distribution with polynomials in its own variable, such as Jacobi's for a beta or Laguerre's for a gamma."""

    axis: Distributed

    in_user_units = True

    def variable(self, points: Array) -> Array:
        return quantiles(self.axis, points)

    def locate(self, variable: Array, low: float, high: float) -> Array:
        scores, _, known = _quadrature(self, low, high)
        return np.interp(variable, known, scores)


def measures_of(domain: Domain) -> list[Measure] | None:
    """Return the measure of each axis, or None if a distribution is discrete or its quantiles fail in its tails."""
    found: list[Measure] = [Uniform()] * domain.dimensions
    for axis in distributions(domain):
        single = axis if isinstance(axis, Distributed) else None
        if min(map(abs, axis.reach)) < LEAST_REACH or (single and single.discrete):
            return None
        found[axis.rows] = [_measure_of(single) if single else Scores()] * (axis.rows.stop - axis.rows.start)
    return found


@lru_cache(maxsize=256)
def _measure_of(axis: Distributed) -> Measure:
    """Prefer a distribution's own polynomials. They need light tails to converge, and moments that are exact."""
    if axis.normal:
        return Scores()
    law = Law(axis)
    with np.errstate(all="ignore"):
        centre, half, whole = law.variable(LARGEST_SCORE * np.array([[0.0, 0.0], [-0.5, 0.5], [-1.0, 1.0]]))
        if not (np.abs(whole - centre) <= LIGHT_TAIL * np.abs(half - centre)).all():
            return Scores()
        rules = [_quadrature(law, *law.ends, nodes) for nodes in (QUADRATURE_NODES, QUADRATURE_NODES // 2)]
        fine, coarse = (np.array([weights @ (x - centre[0]) ** power for power in (1, 2)]) for _, weights, x in rules)
        scales = fine[1] ** np.array([0.5, 1])
        exact = np.abs(fine - coarse) <= EXACT_MOMENTS * scales
    return law if exact.all() else Scores()


@dataclass(frozen=True)
class Rule:
    """Interpolation at m nodes on one panel."""

    nodes: Array  # (m,)
    root_weights: Array  # (m,) These are the square root_weights of the nodes' quadrature weights.
    to_values: Array  # (m, m) This turns coefficients into values at the nodes, each times its root weight.
    to_coefficients: Array  # (m, m) This turns plain values at the nodes into coefficients.
    at_ends: Array  # (2, m) These are the polynomials' values at the ends of the panel.
    recurrence: Array  # (3, m)
    means: Array  # (m,) These are the polynomials' integrals.

    @property
    def mass(self) -> float:
        """The probability of the panel."""
        return float(self.means[0]) ** 2


@lru_cache(maxsize=2048)
def rule(measure: Measure, low: float, high: float, size: int, axis: int) -> Rule:
    """Return the rule whose nodes are Gauss's, moved a little and by a different amount on each axis.

    Random points never meet the centre of an axis or the diagonal x = y, so users' integrands are often undefined
    there. Gauss's own nodes would meet both.
    """
    recurrence, means = measure.orthonormal(low, high)
    centres, couplings = recurrence[1, 1 : size + 1], 1 / recurrence[0, 1:size]
    recurrence = recurrence[:, :size]
    gauss = np.linalg.eigvalsh(np.diag(centres) + np.diag(couplings, -1))
    gaps = np.diff(gauss)
    shift = 0.02 + 0.1 * (axis * GOLDEN % 1)
    nodes = measure.locate(gauss + shift * np.append(gaps, -gaps[-1] / 2), low, high)
    values = polynomials(recurrence, measure.variable(np.append(nodes, (low, high)))).T
    values, at_ends = values[:size], values[size:]
    root_weights = 1 / np.linalg.norm(values, axis=1)
    weighted = values * root_weights[:, None]
    to_coefficients = np.linalg.inv(weighted) * root_weights
    return Rule(nodes, root_weights, weighted, to_coefficients, at_ends, recurrence, means[:size])


def _recurrence(root_mass: float, centres: Array, couplings: Array) -> Array:
    """Return the recurrence in the form that evaluates a train, given the centres a and couplings b of a Jacobi matrix.

    The polynomials satisfy t p_j = b_(j+1) p_(j+1) + a_j p_j + b_j p_(j-1), and p_0 is 1 / root_mass.
    """
    scale = 1 / np.append(root_mass, couplings)
    return np.array([scale, np.append(0, centres), np.append([0, 0], couplings[:-1]) * scale])


@cache
def _gauss_legendre(size: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(size)


@lru_cache(maxsize=256)
def _quadrature(measure: Scores, low: float, high: float, size: int = QUADRATURE_NODES) -> tuple[Array, Array, Array]:
    """Return the scores and weights of a quadrature for the normal density on a panel, and the variable at each."""
    edges = np.array([low, *range(math.floor(low) + 1, math.ceil(high)), high])
    nodes, weights = _gauss_legendre(size)
    halves = np.diff(edges)[:, None] / 2
    scores = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    return scores, (halves * weights).ravel() * density, measure.variable(scores)


@lru_cache(maxsize=256)
def _stieltjes(measure: Scores, low: float, high: float) -> tuple[Array, Array]:
    """Return a panel's recurrence and integrals, by making each polynomial orthogonal to the two before it."""
    _, weights, t = _quadrature(measure, low, high)
    root_mass = math.sqrt(weights.sum())
    centres, couplings = np.zeros((2, MOST_NODES))
    before, p = np.zeros(len(t)), np.sqrt(weights) / root_mass
    for j in range(MOST_NODES):
        centres[j] = (t * p) @ p
        following = (t - centres[j]) * p - couplings[j - 1] * before
        couplings[j] = np.linalg.norm(following)
        before, p = p, following / couplings[j]
    recurrence = _recurrence(root_mass, centres, couplings)
    # The means are measured, not taken as 0, so the train's integral holds even if rounding spoils orthogonality.
    return recurrence, (polynomials(recurrence, t) * weights).sum(axis=1)
