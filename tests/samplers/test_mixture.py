"""The parts of the mixture's fit."""

from dataclasses import replace

import numpy as np
import pytest
from drawing import draw, some_triangular_map
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right, holds
from scipy import special, stats

import parallel_mc as pmc
from parallel_mc.samplers.mixture.likelihood import Likelihood
from parallel_mc.samplers.mixture.ordering import PairGrids
from parallel_mc.samplers.mixture.sampler import MapsMixture
from parallel_mc.samplers.mixture.triangular import LINEAR, SHIFT, TriangularMap
from parallel_mc.samplers.sample import Sample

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

    # One run in five fits it poorly, as the processor's rounding decides. For the median of 15 that is one in 240.
    domain = [(-np.inf, np.inf)] * 6
    results = [pmc.integrate(funnel, domain, log=True, method="mixture", evals=2**18, seed=seed) for seed in range(15)]
    assert all(holds(result, 0.0) or result.warnings for result in results)
    assert_right(sorted(results, key=lambda result: result.error)[7], 0.0, scale=0.02)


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
    sample = Sample(rows["u"], rows["y"], rows["log_volume"], chain(rows["y"].T)[None], np.ones((1, grids.size)))
    assert grids.order(sample).tolist() == order


@pytest.mark.parametrize("log_scale", [0.0, -800.0])
def test_a_funnel_is_set_apart_from_a_far_mode_even_where_its_scale_underflows(log_scale):
    far, near = (TriangularMap.gaussian(np.full(2, centre), np.ones((2, 1))) for centre in (50.0, 0.0))
    funnel = near.with_terms(np.array([[1, SHIFT, LINEAR, 0]]))
    funnel = replace(funnel, constants=np.array([[0, 0], [0, log_scale]]))
    with np.errstate(all="ignore"):
        (kept,) = MapsMixture((far, funnel), np.full(2, 0.5), np.ones(2, bool)).around_funnel().maps
    assert kept is funnel
