"""The parts of the mixture's fit."""

import numpy as np
import pytest
from drawing import draw, some_triangular_map
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right, holds
from scipy import special, stats

import parallel_mc as pmc
from parallel_mc.kernels.twins.triangular import MEAN, PRODUCT
from parallel_mc.samplers.mixture.fitting import fitted
from parallel_mc.samplers.mixture.likelihood import Likelihood
from parallel_mc.samplers.mixture.ordering import PairGrids
from parallel_mc.samplers.mixture.sampler import MapsMixture
from parallel_mc.samplers.mixture.structure import improved
from parallel_mc.samplers.mixture.target import Target
from parallel_mc.samplers.mixture.triangular import TriangularMap
from parallel_mc.samplers.training_points import TrainingPoints

MAPS = given(seed=st.integers(0, 2**32), d=st.integers(1, 5))


def a_map_and_its_points(seed, d, count=300):
    rng = np.random.default_rng(seed)
    shape, v = some_triangular_map(rng, rng.normal(size=d), rng.uniform(0.5, 2, d)), rng.normal(size=(d, count))
    log_density = shape.push(v)
    # Where terms feed on each other, or a scale is tiny, rounding grows without bound.
    near = (np.abs(v).max(axis=0) < 100) & (shape.slopes(v).inverse_scales.max(axis=0) < 100)
    return shape, np.ascontiguousarray(v[:, near]), log_density[near]


@MAPS
def test_a_map_gives_its_points_the_same_density_forward_backward_and_in_the_fit(seed, d):
    shape, v, forward = a_map_and_its_points(seed, d)
    likelihood = Likelihood([shape], [v])
    assert np.allclose(shape.log_density(v), forward)
    assert np.allclose(likelihood.log_densities(likelihood.start), forward)


@settings(max_examples=20)
@MAPS
def test_the_gradient_is_that_of_the_likelihood(seed, d):
    maps, points, _ = zip(a_map_and_its_points(seed, d), a_map_and_its_points(seed + 1, d, 100), strict=True)
    likelihood, rng = Likelihood(maps, points), np.random.default_rng(seed)
    weights = rng.random(likelihood.spans[-1].stop)
    step = 1e-7 * rng.normal(size=len(likelihood.start)) * (likelihood.start != 0)
    low, high = (likelihood.log_densities(likelihood.start + side * step) @ weights for side in (-1, 1))
    assert (high - low) / 2 == pytest.approx(likelihood.gradient(likelihood.start, weights) @ step, rel=1e-4, abs=1e-10)


def test_a_funnel_is_learned_with_its_scale_as_the_last_axis():
    def funnel(x):
        level = np.clip(x[:, -1:], -100, 100)
        return stats.norm.logpdf(x[:, -1], 0, 2) + stats.norm.logpdf(x[:, :-1], 1, np.exp(level / 2)).sum(axis=1)

    # Up to one run in ten fits it poorly, as the processor's rounding decides. For the median of 7 that is one in 370.
    domain = [(-np.inf, np.inf)] * 6
    results = [pmc.integrate(funnel, domain, log=True, method="mixture", evals=2**18, seed=seed) for seed in range(7)]
    assert all(holds(result, 0.0) or result.warnings for result in results)
    assert_right(sorted(results, key=lambda result: result.error)[3], 0.0, scale=0.02)


def test_the_tails_of_a_student_density_are_learned():
    law = stats.multivariate_t(np.arange(8.0), 0.01 * (0.5 + 0.5 * np.eye(8)), df=4)
    result = pmc.integrate(law.logpdf, [(-np.inf, np.inf)] * 8, log=True, method="mixture", evals=2**18, seed=1)
    assert_right(result, 0.0, scale=0.1)


def test_a_correlated_gaussian_in_many_dimensions_is_found_in_a_short_run():
    d = 40
    law = stats.multivariate_normal(np.linspace(-1, 1, d), 0.04 * (0.3 + 0.7 * np.eye(d)))
    assert_right(pmc.integrate(law.logpdf, [(-4, 4)] * d, log=True, evals=2**16, seed=1), 0.0, scale=0.1)


def test_components_that_peak_apart_are_each_served():
    centres = np.array([[0.2, 0.3, 0.7], [0.8, 0.6, 0.2]])

    def f(x):
        return np.exp(-np.abs(x[:, None] - centres).sum(axis=2) / 0.01) * [1e-20, 1]

    exact = (0.01 * -(special.expm1(-centres / 0.01) + special.expm1((centres - 1) / 0.01))).prod(axis=1) * [1e-20, 1]
    assert_right(pmc.integrate(f, [(0, 1)] * 3, method="mixture", evals=2**17, seed=1), exact)


@settings(max_examples=20)
@given(order=st.permutations(range(6)))
def test_the_grids_put_a_chain_in_its_order_whatever_that_of_the_axes(order):
    def chain(x):
        return -((x[:, order[1:]] - x[:, order[:-1]] ** 2) ** 2).sum(axis=1)

    grids = PairGrids.on(TriangularMap.gaussian(np.zeros(6), np.ones((6, 1))), np.ones(6, bool))
    _, rows = draw(pmc.Integral(chain, [stats.norm()] * 6), grids, 0, grids.size)
    sample = TrainingPoints(
        rows["u"], rows["y"], rows["log_volume"], chain(rows["y"].T)[None], np.ones((1, grids.size))
    )
    assert grids.order(sample).tolist() == order


def fit_to(log_f, start, seed):
    """Fit one map, from the points of its inflated sampler, on a domain of two whole lines."""
    problem, mixture = pmc.Integral(log_f, [(-np.inf, np.inf)] * 2), MapsMixture((start,), np.ones(1), np.ones(2, bool))
    _, rows = draw(problem, mixture.inflated(problem.domain, 2.0, 0.5), seed, 2048)
    logs = log_f(rows["y"].T) - mixture.chart(problem).log_base(rows["y"]) + rows["log_volume"]
    sample = TrainingPoints(rows["u"], rows["y"], rows["log_volume"], logs[None], np.ones((1, len(logs))))
    target = Target.of(problem, sample, mixture)
    return improved(fitted(target, mixture.maps, np.array([0.0, -7.0])), most_maps=1)


@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), bend=st.floats(0.2, 0.5), offset=st.floats(-0.5, 0.5))
def test_a_gaussian_gains_the_term_that_bends_it_into_a_banana(seed, bend, offset):
    def banana(x):
        return -((x[:, 0] - offset) ** 2 + (x[:, 1] - bend * x[:, 0] ** 2) ** 2) / 2

    fit = fit_to(banana, TriangularMap.gaussian(np.zeros(2), np.eye(2)), seed)
    (shape,) = fit.maps
    assert fit.misfit < 0.01
    assert shape.coefficients[shape.terms.tolist().index([1, MEAN, PRODUCT, 0])] == pytest.approx(bend, abs=0.1)
