"""The measure of each kind of axis, with its orthogonal polynomials on any panel, and nodes to interpolate at.

Panels and nodes are in the train's coordinates, which `coordinates` describes.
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
from .coordinates import REACH, laws, quantiles
from .train import polynomials

MOST_NODES = 32  # of a panel: more suit entire functions, fewer make the train cheaper to evaluate
GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, spread evenly
QUADRATURE_NODES = 48  # for each unit of normal score, to integrate products of two polynomials
LIGHT_TAIL = 4.5  # the growth of a quantile from half the reach to all of it: 4 for an exponential tail
LEAST_REACH = 8.0  # to which a law's quantiles must work; the mass beyond is 6e-16
EXACT_MOMENTS = 2e-14  # by which two quadratures of a law's moments may differ


class Measure(ABC):
    """A probability measure on an interval of one of the train's coordinates."""

    ends: ClassVar[tuple[float, float]]
    in_user_units: ClassVar[bool] = False

    def variable(self, points: Array) -> Array:
        """What the polynomials are polynomials in."""
        return points

    @abstractmethod
    def middle(self, low: float, high: float) -> float:
        """Where to split a panel."""

    @abstractmethod
    def orthonormal(self, low: float, high: float) -> tuple[Array, Array]:
        """The (3, MOST_NODES + 1) recurrence of a panel's polynomials, and their integrals."""

    def locate(self, variable: Array, low: float, high: float) -> Array:
        """The inverse of `variable` on a panel, which need not be exact."""
        return variable


@dataclass(frozen=True)
class Uniform(Measure):
    """Legendre polynomials."""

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
    """Polynomials in the normal score, which any law has: Hermite's, if there is one panel."""

    ends = (-REACH, REACH)

    def middle(self, low: float, high: float) -> float:
        return 2 * math.tan((math.atan(low / 2) + math.atan(high / 2)) / 2)  # nearer to where the mass is

    def orthonormal(self, low: float, high: float) -> tuple[Array, Array]:
        return _stieltjes(self, low, high)


@dataclass(frozen=True)
class Law(Scores):
    """Polynomials in the user's coordinate: Jacobi's for a beta law, Laguerre's for a gamma law, and so on."""

    axis: Distributed

    in_user_units = True

    def variable(self, points: Array) -> Array:
        return quantiles(self.axis, points)

    def locate(self, variable: Array, low: float, high: float) -> Array:
        scores, _, known = _quadrature(self, low, high)
        return np.interp(variable, known, scores)


def measures(domain: Domain) -> list[Measure] | None:
    """One for each axis. None if a law is discrete, or if its quantiles do not reach its tails."""
    found: list[Measure] = [Uniform()] * domain.dimensions
    for axis in laws(domain):
        single = axis if isinstance(axis, Distributed) else None
        if min(map(abs, axis.reach)) < LEAST_REACH or (single and single.discrete):
            return None
        found[axis.rows] = [_measure_of(single) if single else Scores()] * (axis.rows.stop - axis.rows.start)
    return found


@lru_cache(maxsize=256)
def _measure_of(axis: Distributed) -> Measure:
    """A law gets its own polynomials if its tails are light enough for them to converge, and its moments are exact."""
    if axis.normal:
        return Scores()
    law = Law(axis)
    with np.errstate(all="ignore"):
        centre, half, whole = law.variable(REACH * np.array([[0.0, 0.0], [-0.5, 0.5], [-1.0, 1.0]]))
        if not (np.abs(whole - centre) <= LIGHT_TAIL * np.abs(half - centre)).all():
            return Scores()
        rules = [_quadrature(law, *law.ends, nodes) for nodes in (QUADRATURE_NODES, QUADRATURE_NODES // 2)]
        first, second = (np.array([weights @ (x - centre[0]) ** power for power in (1, 2)]) for _, weights, x in rules)
        exact = np.abs(first - second) <= EXACT_MOMENTS * first[1] ** np.array([0.5, 1])
    return law if exact.all() else Scores()


@dataclass(frozen=True)
class Rule:
    """Interpolation on one panel. Values are weighted: times `roots`, so that their norm is near the function's."""

    nodes: Array  # (m,)
    roots: Array  # (m,) square roots of the nodes' weights
    to_values: Array  # (m, m) from coefficients to weighted values
    to_coefficients: Array  # (m, m) from plain values
    at_ends: Array  # (2, m) the polynomials at the panel's ends
    recurrence: Array
    means: Array

    @property
    def mass(self) -> float:
        return float(self.means[0]) ** 2


@lru_cache(maxsize=2048)
def rule(measure: Measure, low: float, high: float, size: int, axis: int) -> Rule:
    """Gauss's nodes, moved a little, and differently on each axis.

    Random points never meet the centre of an axis or the diagonal x = y, so integrands are often undefined there.
    """
    recurrence, means = measure.orthonormal(low, high)
    centres, couplings, recurrence = recurrence[1, 1 : size + 1], 1 / recurrence[0, 1:size], recurrence[:, :size]
    gauss = np.linalg.eigvalsh(np.diag(centres) + np.diag(couplings, -1))
    gaps = np.diff(gauss)
    shift = 0.02 + 0.1 * (axis * GOLDEN % 1)
    nodes = measure.locate(gauss + shift * np.append(gaps, -gaps[-1] / 2), low, high)
    values = polynomials(recurrence, measure.variable(np.append(nodes, (low, high)))).T
    values, at_ends = values[:size], values[size:]
    roots = 1 / np.linalg.norm(values, axis=1)
    weighted = values * roots[:, None]
    return Rule(nodes, roots, weighted, np.linalg.inv(weighted) * roots, at_ends, recurrence, means[:size])


def _recurrence(root_mass: float, centres: Array, couplings: Array) -> Array:
    """From the Jacobi matrix: t p_j = b_(j+1) p_(j+1) + a_j p_j + b_j p_(j-1), with centres a and couplings b."""
    scale = 1 / np.append(root_mass, couplings)
    return np.array([scale, np.append(0, centres), np.append([0, 0], couplings[:-1]) * scale])


@cache
def _gauss_legendre(size: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(size)


@lru_cache(maxsize=256)
def _quadrature(measure: Scores, low: float, high: float, size: int = QUADRATURE_NODES) -> tuple[Array, Array, Array]:
    """Scores, their weights, and the variable there, for a panel."""
    edges = np.array([low, *range(math.floor(low) + 1, math.ceil(high)), high])
    nodes, weights = _gauss_legendre(size)
    halves = np.diff(edges)[:, None] / 2
    scores = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    return scores, (halves * weights).ravel() * density, measure.variable(scores)


@lru_cache(maxsize=256)
def _stieltjes(measure: Scores, low: float, high: float) -> tuple[Array, Array]:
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
