"""Posteriors of awkward shapes, whose evidences, means and variances are known exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from cases import Array, Case, Integrand
from scipy import integrate, special, stats

BOX = 20.0  # The priors are uniform from -BOX to BOX, which cuts off no mass that matters.
PRIOR_WIDTH = 5.0  # Or they are normal, with this deviation.


@dataclass(frozen=True)
class Posterior:
    case: Case
    means: Array
    variances: Array


def _in_box(name: str, log_density: Integrand, means: Array, variances: Array) -> Posterior:
    """The likelihood is a density, so the evidence is one over the volume of the prior."""
    d = len(means)
    priors = [stats.uniform(-BOX, 2 * BOX)] * d
    case = Case(f"{name}_{d}", "bayes", log_density, priors, -d * math.log(2 * BOX), 1e-6, log=True)
    return Posterior(case, means, variances)


def _rotation(d: int, seed: int) -> Array:
    return np.linalg.qr(np.random.RandomState(seed).standard_normal((d, d)))[0]


def skewed(d: int = 6) -> Posterior:
    """Logarithms of gamma variables, which fall slowly on one side and very fast on the other, turned and shifted."""
    shapes, centre = np.linspace(1, 3, d), np.linspace(-6, 4, d)
    mixing = _rotation(d, 1) * np.geomspace(0.1, 0.6, d)

    def f(x: Array) -> Array:
        z = np.einsum("ij,nj->ni", np.linalg.inv(mixing), x - centre)
        logs = shapes * z - np.exp(np.minimum(z, 30)) - special.gammaln(shapes)
        return logs.sum(axis=1) - np.linalg.slogdet(mixing)[1]

    return _in_box("skewed", f, centre + mixing @ special.digamma(shapes), mixing**2 @ special.polygamma(1, shapes))


def _bent(x: Array, centre: Array, width: float, bend: float) -> Array:
    """The logarithm of a density in which each odd coordinate follows the square of the one before it."""
    z = (x - centre) / width
    along, across = z[:, ::2], (z[:, 1::2] - bend * (z[:, ::2] ** 2 - 1)) / 0.4
    return (stats.norm.logpdf(along) + stats.norm.logpdf(across) - math.log(0.4 * width**2)).sum(axis=1)


def bananas(name: str, centres: Array, weights: Sequence[float], widths: Sequence[float], bend: float) -> Posterior:
    def f(x: Array) -> Array:
        logs = [_bent(x, centre, width, bend) for centre, width in zip(centres, widths, strict=True)]
        return special.logsumexp(logs, axis=0, b=np.array(weights)[:, None])

    own = np.outer(np.square(widths), np.tile([1, 0.16 + 2 * bend**2], centres.shape[1] // 2))
    means = weights @ centres
    return _in_box(name, f, means, weights @ (own + (centres - means) ** 2))


def unequal_modes(d: int = 5) -> Posterior:
    """Three normal modes with 60%, 30% and 10% of the mass, of which the heaviest is the narrowest."""
    centres, weights = np.random.RandomState(3).uniform(-10, 10, (3, d)), np.array([0.6, 0.3, 0.1])
    widths = np.array([0.3, 0.6, 0.4])

    def f(x: Array) -> Array:
        logs = stats.norm.logpdf(x[:, None], centres, widths[:, None]).sum(axis=2)
        return special.logsumexp(logs, axis=1, b=weights)

    means = weights @ centres
    return _in_box("unequal_modes", f, means, weights @ (widths[:, None] ** 2 + (centres - means) ** 2))


def heavy_tailed(d: int = 7, freedom: float = 4.0, width: float = 0.15) -> Posterior:
    """Student's t as a likelihood, under normal priors. It is a mixture of normals, each of which is conjugate."""
    centre = np.linspace(-4, 5, d)
    law = stats.multivariate_t(centre, width**2 * np.eye(d), df=freedom)

    def moments(precision: float) -> Array:
        variance = width**2 / precision
        shrinkage = PRIOR_WIDTH**2 / (PRIOR_WIDTH**2 + variance)
        evidence = stats.norm.pdf(centre, 0, math.sqrt(PRIOR_WIDTH**2 + variance)).prod()
        mass = 1e9 * evidence * stats.gamma.pdf(precision, freedom / 2, scale=2 / freedom)
        return mass * np.concatenate([[1], shrinkage * centre, (shrinkage * centre) ** 2 + shrinkage * variance])

    total, firsts, seconds = np.split(integrate.quad_vec(moments, 0, 40, epsrel=1e-10)[0], [1, 1 + d])
    priors, exact = [stats.norm(0, PRIOR_WIDTH)] * d, math.log(total[0] / 1e9)
    case = Case(f"heavy_tailed_{d}", "bayes", lambda x: np.atleast_1d(law.logpdf(x)), priors, exact, 1e-8, log=True)
    return Posterior(case, firsts / total, seconds / total - (firsts / total) ** 2)


def hard_edge(d: int = 6) -> Posterior:
    """A normal density, which is cut off by two slanting planes near its centre."""
    centre, mixing = np.linspace(3, -5, d), _rotation(d, 2) * np.geomspace(0.8, 0.2, d)
    cuts = np.array([0.5, -0.3] + [-np.inf] * (d - 2))
    law = stats.truncnorm(cuts, np.inf)

    def f(x: Array) -> Array:
        z = np.einsum("ij,nj->ni", np.linalg.inv(mixing), x - centre)
        logs = (stats.norm.logpdf(z) - stats.norm.logsf(cuts)).sum(axis=1) - np.linalg.slogdet(mixing)[1]
        return np.where((z > cuts).all(axis=1), logs, -np.inf)

    return _in_box("hard_edge", f, centre + mixing @ law.mean(), mixing**2 @ law.var())


TUNED_ON = skewed(), bananas("curved", np.linspace(-5, 3, 8)[None], [1.0], [0.5], 0.6), unequal_modes()
UNSEEN = (
    heavy_tailed(),
    hard_edge(),
    bananas("two_bananas", np.random.RandomState(5).uniform(-9, 6, (2, 6)), [0.25, 0.75], [0.6, 0.4], 0.4),
)
SHAPED = {each.case.name: each for each in (*TUNED_ON, *UNSEEN)}
