"""Draws from a sampler without the engine."""

from dataclasses import replace

import numpy as np

from parallel_mc.problems.chart import open_of_unit
from parallel_mc.samplers.mixture.triangular import TriangularMap
from parallel_mc.samplers.sampler import Layout
from parallel_mc.samplers.training_points import TrainingPoints


def draw(problem, sampler, seed, size):
    """Random points, and their rows for training. Each cell is taken to have exactly its share."""
    shares = sampler.shares / sampler.shares.sum()
    counts = np.ceil(shares * size).astype(np.int64)
    u = np.random.default_rng(seed).random((problem.domain.dimensions + sampler.extra_dimensions, counts.sum()))
    drawn = sampler.draw(
        problem, u, Layout(0, 0, np.arange(len(counts)), np.append(0, np.cumsum(counts)), shares), True
    )
    return drawn, drawn.rows


def integrate_and_compare(problem, sampler, seed, size=20_000):
    """The terms of an estimate. Asserts that the density at its own points is the one that weighs them."""
    drawn, rows = draw(problem, sampler, seed, size)
    counted = rows["log_volume"] > -np.inf
    y = rows["y"] if "y" in rows else open_of_unit(problem.domain, rows["u"])
    points = TrainingPoints(rows["u"], y, rows["log_volume"], *np.zeros((2, 1, len(counted)))).pick(counted)
    misses = np.abs(sampler.log_density(problem, points) + points.log_volume)
    assert np.quantile(misses, 0.995) < 1e-5  # rounding may carry a point across the edge of a bin
    assert problem.domain.contains(drawn.x).all()
    log_weights = 0 if drawn.weights.log is None else drawn.weights.log
    values = problem.integrand.function(drawn.x.T)
    return drawn.weights.factor * (
        np.exp(values + log_weights) if problem.integrand.log else values * np.exp(log_weights)
    )


def some_triangular_map(rng, centre, width):
    """With terms of every kind, and every kind of tail."""
    d = len(centre)
    terms = np.array(
        [(j, part, kind, k) for j in range(d) for part in range(3) for k in range(j) for kind in range(-1, 3 + k)]
    )
    shape = TriangularMap.gaussian(centre, np.diag(width**2), rng.permutation(d)).with_terms(
        terms.reshape(-1, 4).astype(np.int64)
    )
    return replace(
        shape,
        constants=rng.normal(0, 0.1, (2, d)),
        coefficients=rng.normal(0, 0.02, len(terms)),
        tails=rng.uniform(0.02, 0.2, (2, d)) * rng.choice([-0.3, 1], (2, d)) * (rng.random(d) < 0.5),
        radial_tail=rng.choice([0, 0.1 / d]),
    )
