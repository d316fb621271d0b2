"""Domains, channels and budgets as people really give them, under every method."""

import re

import numpy as np
import pytest
from awkward import DISCRETE, DOMAINS, SQUARE, UNIT
from hypothesis import given
from hypothesis import strategies as st
from judging import CHANNEL_METHODS, METHODS, assert_right, holds, integrate
from numpy import inf
from scipy import stats

import parallel_mc as pmc
from parallel_mc.problems.domain import Domain

every_method = pytest.mark.parametrize("method", METHODS)


def first(x):
    return x[:, 0]


@every_method
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", DOMAINS)
def test_the_value_is_right(name, method):
    DOMAINS[name].check(DOMAINS[name].solve(method))


@pytest.mark.parametrize("method", [method for method in METHODS if method not in CHANNEL_METHODS])
@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_distribution_is_an_axis(name, method):
    DISCRETE[name].check(DISCRETE[name].solve(method))


@pytest.mark.parametrize(
    "law", [stats.norm, stats.beta(0.5, 3), stats.rv_discrete(values=([1, 5], [0.3, 0.7])), stats.lognorm(1)]
)
def test_a_distribution_given_bare_has_its_mean(law):
    assert_right(integrate("auto", first, law, evals=2**12), law.mean(), scale=law.std())


@pytest.mark.parametrize("limit", [lambda x: 1 - x[0], lambda x: 1 - x[:, 0], lambda x: 1 - np.sum(x, axis=-1)])
def test_beside_a_function_of_one_point_a_limit_may_take_either_form(limit):
    assert_right(integrate("auto", lambda x: x[0], [(0, 1), (0, limit)], vectorized=False, evals=2**11), 1 / 6)


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        (lambda x: 1 - x[0], "returned shape"),
        (lambda x: 1 - np.sum(x), "returned one number"),
        (lambda x: np.where(x[:, 0] < 0.999, 1, np.nan), "returned nan at"),
        (lambda x: x[:, 1], "raised IndexError"),
    ],
)
def test_a_faulty_limit_is_named(limit, cause):
    with pytest.raises(pmc.IntegrandError, match=f"upper limit of axis 1 {cause}"):
        integrate("crude", first, [(0, 1), (0, limit)])


@every_method
def test_the_mean_of_1000_coordinates(method):
    result = integrate(method, lambda x: x.mean(axis=1), UNIT * 1000, stats.uniform(), evals=2**11)
    assert_right(result, 0.5)


@pytest.mark.parametrize("width", [1e-3, 1e3])
def test_a_volume_beyond_a_float_is_taken_in_logarithms(width):
    result = integrate("crude", lambda x: np.log(x[:, 0] / width), [(0, width)] * 300, log=True, evals=2**12)
    assert_right(result, 300 * np.log(width) + np.log(0.5), scale=1)


def test_the_limit_on_dimensions_is_4096():
    assert holds(integrate("auto", lambda x: x.mean(axis=1), UNIT * 4096, evals=100), 0.5)
    with pytest.raises(pmc.InputError, match="from 1 to 4096 dimensions, not 4097"):
        pmc.Integral(first, UNIT * 4097)


def left_bump(x):
    return np.maximum(0.4 - x[:, 0], 0)


@pytest.mark.parametrize("method", ["multichannel", "auto"])
def test_a_useless_channel_does_no_harm(method):
    result = integrate(method, left_bump, channels=[stats.uniform(0, 0.4), stats.uniform(0.6, 0.4)], evals=2**16)
    assert_right(result, 0.08)
    if method == "multichannel":
        assert 0 < result.details["weights"][1] < 0.02


@pytest.mark.parametrize("method", [*CHANNEL_METHODS, "auto"])
def test_the_defensive_share_covers_what_the_channels_miss(method):
    assert_right(integrate(method, lambda x: 1 - x[:, 0], channels=[stats.uniform(0, 0.5)], evals=2**16), 0.5)


@pytest.mark.parametrize("method", [pmc.Importance(defensive=0), pmc.MultiChannel(defensive=0)])
def test_without_a_defensive_share_what_the_channels_miss_is_warned_of(method):
    assert any("no channel reaches" in text for text in integrate(method, first, UNIT, stats.uniform(0, 0.5)).warnings)


@every_method
def test_a_tiny_budget_works_or_names_the_least_that_does(method):
    with pytest.raises(pmc.InputError, match=r"at least evals=\d+") as caught:
        integrate(method, first, SQUARE, evals=1)
    least = int(re.search(r"evals=(\d+)", str(caught.value))[1])
    for evals in (least, least + 1, 2 * least + 1, 257):
        result = integrate(method, first, SQUARE, evals=evals)
        assert result.evals <= evals and result.error > 0 and holds(result, 0.5), result


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"domain": [(0, np.nan)]}, "axis 0 .* NaN"),
        ({"domain": []}, "from 1 to 4096 dimensions"),
        ({"domain": 3}, "list of axes"),
        ({"domain": np.array(3)}, "list of axes"),
        ({"domain": [(0, 1), (0, 1, 2)]}, "axis 1 .* pair of limits"),
        ({"domain": [(0, None)]}, "pair of limits"),
        ({"domain": [("0", "1")]}, "pair of limits"),
        ({"domain": [(0, 1j)]}, "pair of limits"),
        ({"domain": [(-1e308, 1e308)]}, "wider than a float"),
        ({"domain": [(0, first)]}, "axis 0 must be numbers"),
        ({"domain": [stats.gamma]}, "frozen distribution"),
        ({"domain": [stats.norm([0, 1])]}, "of one variable"),
        ({"peaks": [[2]]}, "inside the domain"),
        ({"peaks": [[0.5, 0.5]]}, "1 finite coordinates"),
        ({"evals": -1}, "evals must be a whole number"),
        ({"evals": 1000.5}, "evals must be a whole number"),
        ({"evals": "1e6"}, "evals must be a whole number"),
        ({"evals": inf}, "evals must be a whole number"),
        ({"rtol": 0}, "rtol=0 can never be met"),
        ({"atol": 0}, "atol=0 can never be met"),
        ({"rtol": np.nan}, "rtol must be"),
        ({"atol": -1}, "atol must be"),
        ({"max_time": 0}, "max_time must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "vegaz"}, "did you mean 'vegas'"),
        ({"method": "importance"}, "needs the problem's channels"),
        ({"method": "branching"}, "cannot solve a problem of kind Integral"),
        ({"neval": 100}, "did you mean 'evals'"),
        ({"nan": "zeros"}, "did you mean 'zero'"),
        ({"log": "false"}, "log must be True or False"),
        ({"channels": [stats.norm()] * 1001}, "1000 channels"),
        ({"resume": True}, "resume needs the output"),
        ({"output": 3}, "name of a file"),
        ({"comm": "world"}, "comm must be"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_nonsense_is_refused_before_any_work(keywords, message):
    with pytest.raises(pmc.InputError, match=message):
        pmc.integrate(pytest.fail, **{"domain": UNIT, **keywords})


def test_an_unknown_option_is_refused_with_the_nearest():
    with pytest.raises(pmc.InputError, match="did you mean 'allocation'"):
        pmc.Stratified(alocation="equal")


LIMITS = st.one_of(st.sampled_from([-inf, inf]), st.integers(-400, 400).map(lambda quarters: quarters / 4))
AXES = st.tuples(LIMITS, LIMITS).filter(lambda ends: ends[0] != ends[1])
LATER_AXES = st.one_of(
    AXES, st.sampled_from([stats.norm(1, 2), stats.expon(), (first, inf), (first, lambda x: x[:, 0] - 2)])
)


@given(AXES, st.lists(LATER_AXES, max_size=5), st.integers(0, 2**32))
def test_points_placed_in_a_domain_are_recovered_with_the_inverse_of_their_weight(axis, later, seed):
    domain = Domain([axis, *later])
    u = np.random.default_rng(seed).uniform(0.01, 0.99, (domain.dimensions, 20))
    weights = domain.place(x := u.copy())
    recovered, density, weight = domain.recover(x)
    assert domain.contains(x).all()
    np.testing.assert_allclose(recovered, u, rtol=1e-7)
    np.testing.assert_allclose(
        weight / density, weights.factor * np.exp(0 if weights.log is None else weights.log), 1e-7
    )


@pytest.mark.parametrize("axis", [(0, np.inf), (-np.inf, 0)])
def test_a_peak_may_lie_on_the_finite_end_of_an_infinite_axis(axis):
    assert_right(integrate("auto", lambda x: np.exp(-np.abs(x[:, 0])), [axis], peaks=[0]), 1)


def test_crossed_limits_that_leave_no_logarithm_give_a_warning():
    result = integrate("crude", lambda x: np.zeros(len(x)), [(0, 1), (1, lambda x: x[:, 0])], log=True)
    assert np.isnan(result.value)
    assert any("no logarithm" in warning for warning in result.warnings)


@pytest.mark.parametrize("peak", [[0, 0], [1, 1], [1, 0], [0.3, 0.3**2], [1, 0.5]])
def test_a_peak_may_lie_on_dependent_limits(peak):
    assert_right(integrate("auto", lambda x: x[:, 0], [(0, 1), (0, lambda x: x[:, 0] ** 2)], peaks=[peak]), 0.25)
