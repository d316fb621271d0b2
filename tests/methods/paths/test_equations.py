"""Integral equations with known solutions."""

import numpy as np
import pytest
from judging import holds
from scipy import stats

import parallel_mc as pmc
from parallel_mc.examples import fredholm


def one(x):
    return 1


def first(x):
    return x[:, 0]


@pytest.mark.parametrize("method", ["weighted", "branching", "auto", pmc.Splitting(2, 3)], ids=str)
def test_a_signed_kernel_in_two_dimensions_is_solved_at_several_points(method):
    at = np.array([[1, 0.5], [0.2, 0], [0, 0.3], [-2, 1]])
    problem = pmc.IntegralEquation(lambda x, y: -0.4 * x[:, 0] * y[:, 1], lambda x: x[:, 1], [(0, 1), (0, 2)], at)
    result = pmc.solve(problem, method, evals=2**14, seed=1)
    assert holds(result, at[:, 1] - at[:, 0] * 0.4 * (8 / 3) / 1.4) and result.error.max() < 0.05


def test_a_nearly_critical_equation_has_its_known_value():
    result = pmc.solve(fredholm.problem(), evals=2**15, seed=1)
    assert fredholm.exact(0.9)[1] == pytest.approx(230 / 13) and holds(result, fredholm.exact(0.9))


@pytest.mark.parametrize(
    ("kernel", "source", "domain", "at", "exact"),
    [
        (lambda x, y: y < x, one, (0, 2), [0, 1, 2], np.exp([0, 1, 2])),
        (lambda x, y: 0.5 * stats.norm.pdf(y - x / 2), one, (-np.inf, np.inf), 0.0, 2.0),
        (lambda x, y: x * y / 6, first, [stats.uniform(0, 3)], [1.0], [2.0]),
        (lambda x, y: 1, one, [(0, 1), (0, first)], [0.5, 0.2], 2.0),
        (lambda x, y: 0.5, one, (1, 0), [0.5], [2 / 3]),
        (lambda x, y: 0, first, (0, 1), [0.25], [0.25]),
        (lambda x, y: 1, first, (1, 1), [0.25], [0.25]),
    ],
    ids=["Volterra", "infinite", "distribution", "triangle", "reversed", "no kernel", "empty"],
)
def test_any_domain_will_do(kernel, source, domain, at, exact):
    result = pmc.solve(pmc.IntegralEquation(kernel, source, domain, at), "branching", evals=2**11, seed=1)
    assert np.shape(result.value) == np.shape(exact) and holds(result, exact)


def test_a_part_that_the_points_do_not_depend_on_may_diverge():
    def kernel(x, y):
        return np.where(x[:, 0] < 1, 0.5 * (y[:, 0] < 1), 9.0)

    assert holds(pmc.solve(pmc.IntegralEquation(kernel, one, (0, 2), 0.5), evals=2**11, seed=1), 2)


def test_kernel_and_source_may_change_their_arguments():
    def kernel(x, y):
        x += y
        y[:] = 0
        return 0.5 * x

    def source(x):
        x *= 2
        return x / 2

    problem = pmc.IntegralEquation(kernel, source, (0, 1), fredholm.POINTS)
    rude, plain = (pmc.solve(each, evals=500, seed=1) for each in (problem, fredholm.problem(0.5)))
    assert np.array_equal(rude.value, plain.value)
