"""Both ends of every kind of axis are treated alike, and where floats run out a warning says so."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right, holds, integrate
from scipy import special, stats

import parallel_mc as pmc

pytestmark = pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning", "ignore:invalid:RuntimeWarning")

INF, NORMAL = np.inf, stats.norm()
OTHERS = ["crude", "stratified", "separation", "adaptive", "vegas", "mixture"]
BEYOND_FLOATS = "nearer to a limit than a float can get"


def of_x(f):
    return lambda x: f(x[:, 0])


def datum(value, error):
    return of_x(lambda x: stats.norm.logpdf(value, x, error)), stats.norm.logpdf(value, 0, np.hypot(1, error))


def planck(x):
    return x[:, 0] ** 3 / np.expm1(x[:, 0] / 1e14)


def gap_power(x):
    return (x[:, 1] - x[:, 0]) ** -0.9


# name: f, domain, exact, keywords
WITHIN_REACH = {
    "lower exponential": (of_x(lambda x: np.exp(-6 * x)), NORMAL, np.exp(18), {}),
    "upper exponential": (of_x(lambda x: np.exp(6 * x)), NORMAL, np.exp(18), {}),
    "low datum": (datum(-10, 0.5)[0], NORMAL, datum(-10, 0.5)[1], {"log": True}),
    "high datum": (datum(12, 0.1)[0], NORMAL, datum(12, 0.1)[1], {"log": True}),
    "above 9": (of_x(lambda x: 1.0 * (x > 9)), NORMAL, special.ndtr(-9), {}),
    "below -9": (of_x(lambda x: 1.0 * (x < -9)), NORMAL, special.ndtr(-9), {}),
    "below -30": (of_x(lambda x: 1.0 * (x < -30)), NORMAL, special.ndtr(-30), {}),
    "far in a gamma's tail": (of_x(lambda x: 1.0 * (x > 80)), stats.gamma(3), stats.gamma(3).sf(80), {}),
    "slow tail": (of_x(lambda x: np.abs(x) ** -1.2), (-INF, -1), 5, {}),
    "large scale": (planck, (0, INF), np.pi**4 / 15 * 1e56, {}),
    "large scale, named": (planck, (0, INF), np.pi**4 / 15 * 1e56, {"peaks": [3e14]}),
    "small scale": (of_x(lambda x: np.exp(x / 1e-14)), (-INF, 0), 1e-14, {}),
    "large scale on the line": (of_x(lambda x: np.exp(-((x / 1e12) ** 2))), (-INF, INF), np.pi**0.5 * 1e12, {}),
    "singular at an upper limit of 0": (of_x(lambda x: (-x) ** -0.9), (-1, 0), 10, {}),
}
BEYOND_REACH = {
    "singular end of a half line": (of_x(lambda x: (x - 1) ** -0.9 * np.exp(1 - x)), (1, INF), special.gamma(0.1)),
    "singular dependent limit": (gap_power, [(0, 1), (lambda x: x[:, 0], 2)], (2**1.1 - 1) / 0.11),
    "limits that meet": (gap_power, [(0, 1), (lambda x: x[:, 0], 1)], 1 / 0.11),
    "singular end of a distribution": (of_x(lambda x: (1 - x) ** -1.9), stats.beta(1, 2), 20),
    "divergent tail": (of_x(lambda x: 1 / np.abs(x)), (-INF, -1), INF),
    "divergent end": (of_x(lambda x: np.exp(1 - x) / (x - 1)), (1, INF), INF),
}


@pytest.mark.parametrize("name", WITHIN_REACH)
def test_auto_reaches_the_far_ends(name):
    f, domain, exact, keywords = WITHIN_REACH[name]
    result = pmc.integrate(f, domain, seed=1, **keywords)
    assert_right(result, exact)
    assert result.error < 2e-3 * (1 if keywords.get("log") else exact)


@pytest.mark.parametrize("method", OTHERS)
@pytest.mark.parametrize("name", WITHIN_REACH)
def test_other_methods_reach_them_or_warn(name, method):
    f, domain, exact, keywords = WITHIN_REACH[name]
    result = integrate(method, f, domain, evals=2**17, **keywords)
    assert result.warnings or holds(result, exact)


@pytest.mark.parametrize("name", BEYOND_REACH)
def test_auto_says_where_floats_run_out(name):
    f, domain, _ = BEYOND_REACH[name]
    assert any(BEYOND_FLOATS in warning for warning in pmc.integrate(f, domain, evals=2**18, seed=1).warnings)


@pytest.mark.parametrize("method", OTHERS)
@pytest.mark.parametrize("name", BEYOND_REACH)
def test_other_methods_are_right_or_warn_there(name, method):
    f, domain, exact = BEYOND_REACH[name]
    result = integrate(method, f, domain, evals=2**17)
    assert result.warnings or holds(result, exact)


def test_the_remedy_is_to_move_the_singularity_to_0():
    assert_right(pmc.integrate(of_x(lambda t: t**-0.9 * np.exp(-t)), (0, INF), evals=2**18, seed=1), special.gamma(0.1))


def test_the_remedy_for_a_slow_tail_is_to_make_it_fall_faster():
    slow = pmc.integrate(of_x(lambda x: x**-1.005), (1, INF), evals=2**18, seed=1)
    assert any(BEYOND_FLOATS in warning for warning in slow.warnings)
    mended = pmc.integrate(of_x(lambda t: np.exp(-0.005 * t)), (0, INF), evals=2**18, seed=1)  # x = exp(t)
    assert holds(mended, 200) and not mended.warnings


@pytest.mark.parametrize("method", ["auto", *OTHERS])
def test_a_discrete_law_whose_quantiles_scipy_cannot_find_is_right_or_warned(method):
    law = stats.zipf(6.5)
    mean, values = law.mean(), np.arange(1.0, 10**6)
    exact = law.pmf(values) @ (values - mean) ** 4
    result = integrate(method, of_x(lambda x: (x - mean) ** 4), law, evals=2**14 if method == "auto" else 2**11, seed=2)
    assert result.warnings or holds(result, exact)


def test_a_formula_that_overflows_far_out_counts_as_zero_there():
    assert_right(pmc.integrate(of_x(lambda x: x**40 * np.exp(-x)), (0, INF), evals=2**16, seed=1), special.gamma(41))


# Each kind of axis, with an integrand of t that has mass near an end, and the axis for t = (x - shift) / scale.
KINDS = {
    "finite": (lambda t: t**-0.4 * np.exp(-3 * t), lambda at: sorted((at(0), at(1)))),
    "half line": (lambda t: t**0.5 / (1 + t) ** 3, lambda at: sorted((at(0), at(INF)))),
    "line": (lambda t: np.exp(t - np.exp(np.minimum(t, 700))), lambda at: (-INF, INF)),
    "dependent": (lambda t: t**-0.3, None),
    "normal": (lambda t: special.expit(3 * (t - 7)) ** 4, lambda at: stats.norm(at(0), abs(at(1) - at(0)))),
    "logistic": (lambda t: 1.0 * (t > 45), lambda at: stats.logistic(at(0), abs(at(1) - at(0)))),
}


def in_a_frame(kind, shift, scale, seed):
    g, axis = KINDS[kind]

    def at(t):
        return shift + scale * t

    def f(x):
        return g((x[:, -1] - shift) / scale) / (1 if kind in ("normal", "logistic") else abs(scale))

    ends = [shift, lambda x: at(1 + x[:, 0])][:: 1 if scale > 0 else -1]
    return pmc.integrate(f, [axis(at)] if axis else [(0, 1), ends], evals=2**16, seed=seed)


def test_mirrored_shifted_and_rescaled_integrals_agree_and_seldom_warn():
    warned = []

    @settings(max_examples=40)
    @given(st.sampled_from(list(KINDS)), st.floats(-5, 5), st.floats(-8, 8), st.booleans(), st.integers(0, 99))
    def agree(kind, shift, log_scale, mirrored, seed):
        scale = (-1) ** mirrored * 10**log_scale
        plain, moved = in_a_frame(kind, 0.0, 1.0, seed), in_a_frame(kind, shift * abs(scale), scale, seed + 100)
        warned.append(bool(plain.warnings or moved.warnings))
        assert warned[-1] or abs(plain.value - moved.value) <= 6 * np.hypot(plain.error, moved.error)

    agree()
    assert np.mean(warned) < 0.1


@pytest.mark.parametrize(
    ("f", "domain"),
    [(lambda x: -((x - 1) ** 2).sum(axis=1) / 2e-12, [(0, 1)] * 3), (datum(-35, 0.1)[0], NORMAL)],
    ids=["peak at a corner", "datum far out"],
)
def test_mass_that_lies_deep_but_ends_before_the_floats_do_gets_no_warning(f, domain):
    assert not pmc.integrate(f, domain, log=True, evals=2**17, seed=1).warnings
