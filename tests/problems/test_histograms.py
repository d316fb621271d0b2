"""Histograms and covariances: what comes with the integral, from the same pass."""

import numpy as np
import pytest
from awkward import SQUARE
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import METHODS, assert_right, holds, integrate
from numpy import inf
from scipy import stats

import parallel_mc as pmc

EDGES = np.linspace(0, 1, 11)


def first(x):
    return x[:, 0]


def ramp(x):
    return 4 * x[:, 0] * x[:, 1]


@pytest.mark.parametrize("method", METHODS)
def test_bins_are_right_and_add_up_to_the_integral(method):
    covering = pmc.Histogram(lambda x: np.log(x[:, 1]), [-inf, -1, inf])
    result = integrate(method, ramp, SQUARE, histograms=[pmc.Histogram(first, EDGES), covering])
    for histogram, exact in zip(result.histograms, (np.diff(EDGES**2), np.diff([0, np.exp(-2), 1])), strict=True):
        assert holds(histogram, exact)
        assert histogram.value.sum() == pytest.approx(result.value, rel=1e-12)
    assert np.array_equal(result.histograms[0].edges, EDGES)


@pytest.mark.parametrize("method", ["auto", "adaptive", "multichannel"])
def test_the_intervals_of_bins_hold_the_exact_values(method):
    edges, runs = np.linspace(0, 1, 51), 16
    histogram, held = pmc.Histogram(first, edges), 0
    for seed in range(runs):
        low, high = integrate(method, ramp, SQUARE, histograms=[histogram], seed=seed).histograms[0].interval()
        held += ((low <= np.diff(edges**2)) & (np.diff(edges**2) <= high)).sum()
    assert held >= stats.binom.ppf(1e-4, 50 * runs, 0.95)  # about 92%


def test_bins_follow_the_shape_and_kind_of_the_values():
    factors, histogram = np.array([[1, 2j, 3]]), pmc.Histogram(first, [0.5, 0.75, 1, 2])
    result = integrate("auto", lambda x: np.ones((len(x), 1, 1)) * factors, histograms=histogram)
    assert_right(result.histograms[0], np.array([0.25, 0.25, 0])[:, None, None] * factors)


def test_with_logarithms_the_bins_are_logarithms_too():
    result = integrate("auto", lambda x: 2000 + np.log(x[:, 0]), log=True, histograms=pmc.Histogram(first, [0, 0.5, 1]))
    assert_right(result.histograms[0], 2000 + np.log([1 / 8, 3 / 8]), scale=1)


def test_beside_a_function_of_one_point_an_observable_takes_one_too():
    histogram = pmc.Histogram(lambda x: max(x), [0, 0.5])
    result = integrate("auto", lambda x: 1, SQUARE, vectorized=False, histograms=[histogram], evals=2**12)
    assert holds(result.histograms[0], [0.25])


@settings(max_examples=30)
@given(st.lists(st.integers(-3, 3), min_size=2, unique=True).map(sorted), st.lists(st.integers(-4, 4), min_size=1))
def test_values_on_edges_fall_as_in_numpy(edges, values):
    problem = pmc.Integral(first, (-5, 5), histograms=pmc.Histogram(first, edges))
    bins = problem.bins(np.array([values], float))[0]
    assert np.array_equal(np.bincount(bins[bins >= 0], minlength=len(edges) - 1), np.histogram(values, edges)[0])


@pytest.mark.parametrize("edges", [10, [0], [0, 1, 1], [1, 0], [0, np.nan], [[0, 1], [0, 1]], "auto"])
def test_edges_that_do_not_increase_are_refused(edges):
    with pytest.raises(pmc.InputError, match="increasing numbers"):
        pmc.Histogram(first, edges)


@pytest.mark.parametrize(
    ("observable", "cause"), [(lambda x: x, "returned shape"), (lambda x: x[:, 0] * np.nan, "returned nan")]
)
def test_a_faulty_observable_is_named(observable, cause):
    with pytest.raises(pmc.InputError, match=f"observable of histogram 1 {cause}"):
        integrate("crude", first, SQUARE, histograms=[pmc.Histogram(first, EDGES), pmc.Histogram(observable, EDGES)])


def test_the_limit_on_bins_is_100000_counting_components():
    most, more = (pmc.Histogram(first, np.linspace(0, 1, bins + 1)) for bins in (100_000, 100_001))
    assert integrate("crude", first, histograms=most).histograms[0].value.shape == (100_000,)
    for f, histogram in ((pytest.fail, more), (lambda x: x * [1, 2], most)):
        with pytest.raises(pmc.InputError, match="100,000 bins"):
            integrate("crude", f, histograms=histogram)


@pytest.mark.parametrize("method", ["crude", pmc.Crude(points="sobol")], ids=str)
def test_the_covariance_gives_the_error_of_a_ratio_of_correlated_components(method):
    def f(x):
        return np.exp(3 * x[:, :1]) * (1 + x[:, 1:] * [0, 0.05])

    ratios, variances, blind = np.empty((3, 200))
    for seed in range(len(ratios)):
        result = integrate(method, f, SQUARE, evals=2**9, seed=seed)
        slope = np.array([-result.value[1] / result.value[0], 1]) / result.value[0]
        ratios[seed], variances[seed] = result.value[1] / result.value[0], slope @ result.covariance @ slope
        blind[seed] = slope**2 @ result.error**2
    assert np.sqrt(variances.mean()) == pytest.approx(ratios.std(), rel=0.2)  # 4 errors of a spread over 200 seeds
    assert blind.mean() > 10 * variances.mean(), "the components are not correlated enough to test anything"
