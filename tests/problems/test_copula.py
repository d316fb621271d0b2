"""A Copula has its marginals and its correlation, in any units, and refuses what is no correlation matrix."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right
from scipy import stats

import parallel_mc as pmc
from parallel_mc.problems.domain import Domain

PAIR = [stats.lognorm(0.3), stats.lognorm(0.5)]


def matrix(rho):
    return [[1, rho], [rho, 1]]


@pytest.mark.parametrize("rho", [-1, -0.6, 0, 0.8, 1])
def test_the_product_of_lognormals_has_its_exact_mean(rho):
    result = pmc.integrate(lambda x: x.prod(axis=1), pmc.Copula(PAIR, matrix(rho)), evals=2**12, seed=1)
    assert_right(result, math.exp((0.3**2 + 0.5**2) / 2 + rho * 0.3 * 0.5))


def test_units_do_not_matter():
    def mean_product(big, small):
        law = pmc.Copula([stats.norm(21 * big, big), stats.norm(10 * small, small)], matrix(0.5))
        result = pmc.integrate(lambda x: x.prod(axis=1), [law], method="crude", evals=2**12, seed=1)
        assert_right(result, 210.5 * big * small)
        return result.value / (big * small)

    assert mean_product(1e10, 1e-12) == pytest.approx(mean_product(1, 1), rel=1e-12)


def test_it_stands_among_other_axes_and_takes_discrete_marginals():
    law = pmc.Copula([stats.bernoulli(0.5), stats.uniform()], matrix(0.5))
    result = pmc.integrate(
        lambda x: x[:, 0] * x[:, 1] * (x[:, 2] > 0.5), [(0, 2), law], peaks=[[1, 1, 0.9]], evals=2**13, seed=1
    )
    assert_right(result, 2 * (1 / 4 + math.asin(0.5) / (2 * math.pi)))  # Both scores are positive, by Sheppard.


def test_a_channel_is_weighed_by_its_density():
    law, channel = pmc.Copula(PAIR, matrix(0.7)), [stats.lognorm(0.4, scale=1.5), stats.lognorm(0.6, scale=2)]
    options = {"method": "multichannel", "evals": 2**13, "seed": 1}
    result = pmc.integrate(lambda x: x.prod(axis=1) ** 2, law, channels=[channel], **options)
    assert_right(result, math.exp(2 * (0.3**2 + 0.5**2 + 2 * 0.7 * 0.3 * 0.5)))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-0.99, 0.99), st.lists(st.floats(-6, 6), min_size=2, max_size=2))
def test_scores_come_back_from_far_out_in_both_tails(rho, scores):
    (axis,) = Domain(pmc.Copula([stats.gumbel_r(1e6, 1e5), stats.weibull_min(3, scale=1e-6)], matrix(rho))).special
    axis.place_open(x := np.array(scores)[:, None])
    assert axis.scores(x)[:, 0] == pytest.approx(scores, abs=1e-6)


def test_a_peak_outside_a_marginal_is_refused():
    with pytest.raises(pmc.InputError, match="peaks must lie inside"):
        pmc.Integral(np.sum, pmc.Copula(PAIR, matrix(0.5)), peaks=[[-1, 1]])


def test_another_correlation_is_another_problem():
    runs = [
        pmc.integrate(lambda x: x[:, 0], pmc.Copula(PAIR, matrix(rho)), evals=200, seed=seed)
        for seed, rho in enumerate([0.5, 0.5, 0.6])
    ]
    assert pmc.merge(runs[:2]).evals == runs[0].evals + runs[1].evals
    with pytest.raises(pmc.InputError, match="another problem"):
        pmc.merge(runs)


@pytest.mark.parametrize(
    ("marginals", "correlation", "cause"),
    [
        (PAIR, 0.5, r"shape \(2, 2\)"),
        (PAIR, np.eye(3), r"shape \(2, 2\)"),
        (PAIR, [[4, 1], [1, 9]], "covariance"),
        (PAIR, [[1, 0.5], [0, 1]], "not symmetric"),
        (PAIR, matrix(1.2), "outside -1 to 1"),
        (PAIR, matrix(np.nan), "NaN"),
        (PAIR, matrix(0.5j), "real numbers"),
        ([stats.norm()] * 3, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semidefinite"),
        ([stats.norm(), (0, 1)], np.eye(2), "marginal 1"),
        ([stats.lognorm, stats.norm()], np.eye(2), "marginal 0"),
        ([stats.norm(0, -1)], np.eye(1), "valid parameters"),
        (stats.norm(), np.eye(1), "must be a list"),
        ([], [], "must be a list"),
    ],
)
def test_bad_input_is_refused_with_its_cause(marginals, correlation, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.Copula(marginals, correlation)
