"""How a result is read and printed."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from judging import bits, integrate
from scipy import stats

import parallel_mc as pmc
from parallel_mc.outputs.measured import with_error


def first(x):
    return x[:, 0]


def test_with_few_samples_the_interval_is_that_of_students_t():
    values = []
    result = integrate("crude", lambda x: values.extend(x[:, 0]) or x[:, 0], evals=12)
    low, high = result.interval(0.9)
    assert (type(result.value), type(result.error), type(result.evals)) == (float, float, int)
    assert (low + high) / 2 == pytest.approx(np.mean(values))
    assert (high - low) / 2 / result.error == pytest.approx(stats.t.ppf(0.95, 10.5), rel=0.01)


def test_with_sobol_points_the_interval_follows_the_replicates():
    result = integrate(pmc.Crude(points="sobol"), first)
    reach = stats.t.ppf(0.975, result.details["replicates"] - 1) * result.error
    assert result.interval() == pytest.approx((result.value - reach, result.value + reach), abs=reach / 100)


def test_a_complex_interval_has_a_reach_for_each_part():
    result = integrate("crude", lambda x: x[:, 0] * (1 + 10j))
    assert result.interval()[1] - result.value == pytest.approx(1.96 * result.error.real * (1 + 10j), rel=1e-3)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "0.9"])
def test_a_level_that_is_no_probability_is_refused(level):
    with pytest.raises(pmc.InputError, match="level"):
        integrate("crude", first, evals=10).interval(level)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 +- 0.012"),
        (6.2871, 0.6, "6.29 +- 0.60"),
        (-1234.6, 56, "-1235 +- 56"),
        (5.01234e169, 2.3e167, "5.012e+169 +- 2.3e+167"),
        (0, 0, "0 +- 0"),
        (-np.inf, 0, "-inf +- 0"),
        (1 + 2j, 0.1 + 0.01j, "(1.00 +- 0.10) + (2.000 +- 0.010)i"),
    ],
)
def test_a_value_is_shown_to_the_digits_of_its_error(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_showing_a_value_moves_it_by_far_less_than_its_error(value, error):
    shown, shown_error = map(float, with_error(value, error).split(" +- "))
    assert abs(shown - value) <= 0.06 * error and abs(shown_error - error) <= 0.06 * error


def test_the_summary_is_short_and_has_the_warnings():
    result = integrate("auto", lambda x: x * np.arange(1000), evals=256, rtol=1e-9)
    lines = str(result).splitlines()
    assert len(lines) < 15 and "1,000 components" in lines[8]
    assert lines[9].startswith(f"tolerance_missed: auto (chose {result.details['chosen']})")
    assert lines[-1] == f"warning: {result.warnings[-1]}"


def test_a_result_can_be_pickled_though_its_integrand_cannot():
    result = integrate("auto", lambda x: x, evals=2**12)
    assert bits(pickle.loads(pickle.dumps(result))) == bits(result)
