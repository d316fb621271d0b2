"""When a run ends, and with what status."""

import time

import numpy as np
import pytest
from judging import SEEDS, assert_right, holds, integrate
from scipy import stats

import parallel_mc as pmc
from parallel_mc.engine.goal import UNLIMITED, Goal


def first(x):
    return x[:, 0]


@pytest.mark.parametrize(
    ("given", "cap"),
    [
        ({}, 2**20),
        ({"rtol": 0.1}, 10**9),
        ({"rtol": 0, "atol": 0.1}, 10**9),
        ({"max_time": 5}, UNLIMITED),
        ({"rtol": 0.1, "max_time": 5}, UNLIMITED),
        ({"evals": 3e9, "max_time": 5}, 3_000_000_000),
        ({"evals": 2**60 + 1}, 2**60 + 1),
        ({"evals": np.int32(7), "rtol": 0.1}, 7),
    ],
)
def test_the_cap_follows_from_the_goal(given, cap):
    goal = Goal.checked(**{"evals": None, "rtol": None, "atol": None, "max_time": None, **given})
    assert goal.cap == cap and type(goal.cap) is int


def test_with_no_goal_a_run_takes_2_to_the_20_evaluations_and_records_its_seed():
    result = pmc.integrate(first, (0, 1), method="crude")
    assert (result.evals, result.status) == (2**20, "done")
    assert pmc.integrate(first, (0, 1), method="crude", seed=result.seed).value == result.value
    assert pmc.integrate(first, (0, 1), evals=100).seed != result.seed


NEEDED = 1 / 12 / 1e-3**2  # crude evaluations for an error of 1e-3 in the mean of x, which each case below amounts to


@pytest.mark.parametrize(
    ("f", "keywords"),
    [
        (first, {"rtol": 2e-3}),
        (first, {"atol": 1e-3, "rtol": 1e-9}),
        (first, {"atol": 1e-9, "rtol": 2e-3}),
        (lambda x: x[:, 0] - 0.5, {"atol": 1e-3}),
        (lambda x: np.hstack([1e6 + x, 1e-200 * x]), {"rtol": 2e-3}),
        (lambda x: 1e-200 * x, {"atol": 1e-203}),
        (lambda x: 1 + 1j * (x[:, 0] - 0.5), {"rtol": 1e-3}),
        (lambda x: (3 + 4j) * x[:, 0], {"atol": 5e-3}),
        (lambda x: 2000 + np.log(x[:, 0]), {"rtol": 2e-3, "log": True}),
        (lambda x: np.log(2 * x[:, 0]), {"atol": 2e-3, "rtol": 1e-9, "log": True}),
    ],
    ids=["rtol", "looser atol", "looser rtol", "zero", "worst component", "tiny", "modulus of the value",
         "modulus of the error", "logarithm", "logarithm near zero"],
)  # fmt: skip
def test_a_tolerance_ends_the_run_soon_after_it_is_met(f, keywords):
    result = integrate("crude", f, evals=None, **keywords)
    assert result.status == "done" and 0.95 * NEEDED < result.evals < 1.5 * NEEDED


def test_a_cap_that_comes_first_is_reported_with_a_remedy():
    result = integrate("crude", first, evals=1000, rtol=1e-6)
    assert (result.status, result.evals) == ("tolerance_missed", 1000) and "raise evals" in result.warnings[-1]


def test_a_tolerance_is_not_met_by_a_few_samples_that_happen_to_agree():
    result = integrate("crude", lambda x: 1.0 + 1000 * (x[:, 0] > 0.9), evals=None, rtol=0.05)
    assert holds(result, 101)


@pytest.mark.parametrize(
    ("goal", "status"), [({}, "done"), ({"evals": 3e12}, "stopped"), ({"rtol": 1e-12}, "stopped")], ids=str
)
def test_the_clock_ends_a_run_as_done_only_if_it_is_the_only_goal(goal, status):
    result = integrate("crude", first, **{"evals": None, **goal}, max_time=0.1)
    assert result.status == status and holds(result, 0.5)


@pytest.mark.parametrize("method", ["auto", "crude", "adaptive"])
def test_under_the_clock_a_costly_integrand_still_gives_an_answer(method):
    result = integrate(method, lambda x: time.sleep(1e-3 * len(x)) or x[:, 0], evals=None, max_time=0.5)
    assert result.status == "done" and result.evals <= 1000 and holds(result, 0.5)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["auto", "crude", "stratified", "separation", "adaptive", "vegas", "mixture"])
def test_a_tolerance_is_not_met_by_samples_that_never_vary(method, seed):
    result = integrate(method, lambda x: 1 + stats.norm.pdf(x[:, 0], 0.3, 1e-5), evals=2**21, rtol=1e-3, seed=seed)
    assert holds(result, 2) or (result.warnings and method != "auto")


@pytest.mark.parametrize("method", ["auto", "crude", "vegas"])
def test_a_true_constant_ends_with_its_value_and_says_that_nothing_varied(method):
    result = integrate(method, lambda x: np.full(len(x), 3.0), evals=None, rtol=1e-3)
    assert result.status == "done" and holds(result, 3) and 2**18 <= result.evals < 2**21
    assert any("never varied" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["auto", "crude"])
def test_a_component_that_is_seldom_other_than_zero_is_searched_for(method):
    result = integrate(method, lambda x: np.column_stack([1 + x[:, 0], x[:, 0] > 0.9999]), evals=None, rtol=0.05)
    assert holds(result, np.array([1.5, 1e-4])) and result.value[1] > 0


def test_a_component_that_stays_zero_is_named_and_a_peak_is_the_remedy():
    def f(x):
        return np.column_stack([1 + x[:, 0], stats.norm.pdf(x, 0.3, 1e-7).prod(axis=1)])

    keywords = {"evals": None, "rtol": 1e-2}
    assert any(
        "component 1 was never other than zero" in w for w in integrate("auto", f, [(0, 1)] * 2, **keywords).warnings
    )
    assert_right(integrate("auto", f, [(0, 1)] * 2, peaks=[0.3, 0.3], **keywords), np.array([1.5, 1]))


def test_a_needle_on_a_constant_never_varies_and_a_peak_is_the_remedy():
    def f(x):
        return 1 + stats.norm.pdf(x, 0.3, 1e-7).prod(axis=1)

    keywords = {"evals": None, "rtol": 1e-2}
    assert any("never varied" in warning for warning in integrate("auto", f, [(0, 1)] * 2, **keywords).warnings)
    mended = integrate("auto", f, [(0, 1)] * 2, peaks=[0.3, 0.3], **keywords)
    assert holds(mended, 2) and not mended.warnings
