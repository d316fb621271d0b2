"""Means under the integrand, and functions of a result's values."""

import numpy as np
import pytest
from contract import Counter
from judging import METHODS, bits, holds, integrate
from scipy import stats

import parallel_mc as pmc

SQUARE = [(0, 1), (0, 1)]


def slope(x):
    """The density of a Beta(2, 1) by a Beta(3, 1), over 6."""
    return x[:, 0] * x[:, 1] ** 2


def moments(x):
    return {"both": x - 1, "far": 1e12 + x[:, 0], "low": x[:, 1] < 0.5, "wave": 1j * x[:, 0]}


MOMENTS = {"both": np.array([-1 / 3, -1 / 4]), "far": 1e12 + 2 / 3, "low": 1 / 8, "wave": 2j / 3}


def assert_moments(means):
    for name, exact in MOMENTS.items():
        assert holds(means.derive(lambda v, name=name: v[name]), exact), name
        assert np.max(np.abs(means.error[name])) < 0.02


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_means_of_either_sign_and_any_size_under_logarithms(method):
    result = integrate(method, lambda x: np.log(slope(x)) - 5000, SQUARE, log=True, means=moments, evals=2**12)
    assert_moments(result.means)
    assert "mean both [0] -0.3" in repr(result)


@pytest.mark.parametrize(("method", "axes"), [("crude", 2), ("vegas", 2), ("stratified", 2), ("auto", 1)])
def test_the_errors_of_means_are_the_scatter_between_seeds(method, axes):
    def g(x):
        return np.column_stack([x[:, 0], x[:, 0] < 0.3])

    runs = [integrate(method, lambda x: x[:, 0], SQUARE[:axes], means=g, evals=500, seed=s).means for s in range(30)]
    misses = np.array([(means.value - [2 / 3, 0.09]) / means.error for means in runs])
    assert (np.sqrt((misses**2).mean(axis=0)) < 1.8).all() and np.abs(misses).max(axis=0).min() > 0.5


def test_means_leave_the_answer_as_a_histogram_does():
    histogram = pmc.Histogram(lambda x: x[:, 0], [0, 1])
    with_means = integrate("adaptive", slope, SQUARE, means=lambda x: 1e9 * x, evals=None, rtol=1e-2)
    with_histogram = integrate("adaptive", slope, SQUARE, histograms=histogram, evals=None, rtol=1e-2)
    assert (with_means.value, with_means.evals) == (with_histogram.value, with_histogram.evals)


def test_means_are_resumed_and_merged(tmp_path):
    def run(f=slope, method="vegas", **keywords):
        return integrate(method, f, SQUARE, **{"means": moments, "evals": 2**12} | keywords)

    file = {"output": tmp_path / "run.h5", "resume": True}
    assert run(Counter([100])(slope), **file).status == "stopped"
    with pytest.raises(pmc.InputError, match="its means differ"):
        run(means=None, **file)
    with pytest.raises(pmc.InputError, match="other values"):
        run(means=lambda x: moments(0.9 * x), **file)
    resumed, whole, other = run(**file), run(), run(method="crude", seed=2)
    assert bits(resumed) == bits(whole) and np.array_equal(resumed.means.covariance, whole.means.covariance)
    merged = pmc.merge([file["output"], other]).means
    assert_moments(merged)
    assert merged.error["low"] < other.means.error["low"]


def test_means_may_be_undefined_only_where_the_integrand_is_zero():
    def g(x):
        return np.where(x["a"] > 0.5, x["a"], np.nan)

    assert holds(integrate("crude", lambda x: x["a"] > 0.5, {"a": (0, 1)}, means=g, vectorized=False).means, 0.75)
    with pytest.raises(pmc.IntegrandError, match="means returned NaN"):
        integrate("auto", lambda x: x["a"] > 0.49, {"a": (0, 1)}, means=g)


def test_means_over_an_integral_of_zero_come_with_a_warning():
    result = integrate("crude", lambda x: x[:, 0] - 0.5, means=lambda x: x[:, 0])
    assert any("divided by an integral that may be zero" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("f", "means", "cause"),
    [
        (slope, 3, "means must be a function"),
        (slope, lambda x: x.T, "means returned shape"),
        (slope, lambda x: np.ones((len(x), 257)), "256 real components"),
        (lambda x: 1j * slope(x), slope, "must be real"),
    ],
)
def test_bad_means_are_refused(f, means, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.integrate(f, SQUARE, means=means)


@pytest.fixture(scope="module")
def powers():
    return integrate("crude", lambda x: {"first": x[:, 0], "rest": x ** [2, 3]}, stats.norm(1))


def test_a_derived_error_is_that_of_the_linear_form(powers):
    gradient = np.array([-2 * powers.value["first"], 1, 0])
    variance = powers.derive(lambda v: v["rest"][0] - v["first"] ** 2)
    assert variance.error == pytest.approx(np.sqrt(gradient @ powers.covariance @ gradient), rel=1e-3)
    assert holds(variance, 1) and float(variance) == variance.value
    same = powers.derive(lambda v: v)
    assert np.allclose(same.covariance, powers.covariance) and same.error["rest"].shape == (2,)


def test_a_stationary_function_still_has_an_error(powers):
    derived = powers.derive(lambda v: (v["first"] - powers.value["first"]) ** 2)
    assert 0.5 < derived.error / powers.error["first"] ** 2 < 2


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_errors_cancel_in_a_ratio_in_any_units(unit):
    result = integrate("crude", lambda x: unit * np.exp(x) * (1 + x * [0, 1e-3]), evals=999)
    ratio = result.derive(lambda v: v[1] / v[0])
    assert holds(ratio, 1 + 1e-3 / (np.e - 1)) and ratio.error < 2e-5


@pytest.mark.parametrize(
    ("g", "cause"),
    [(3, "takes a function"), (lambda v: "a", "must return numbers"), (lambda v: np.log(-v["first"]), "not finite")],
)
def test_a_bad_function_is_refused(powers, g, cause):
    with pytest.raises(pmc.InputError, match=cause):
        powers.derive(g)


def test_derive_needs_a_covariance():
    with pytest.raises(pmc.InputError, match="derive needs a covariance"):
        integrate("crude", lambda x: x * np.ones(257), evals=50).derive(np.sum)
