"""Integral equations with known solutions."""

import numpy as np
import pytest
from judging import holds
from scipy import stats
from walk_models import love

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


def normal_steps(width):
    def step(rng, x):
        moves = rng.normal(0, width, x.shape)
        x += moves  # the solver keeps its own copy
        return x, np.exp(-0.5 * (moves / width) ** 2).prod(axis=1) / (width * np.sqrt(2 * np.pi)) ** x.shape[1]

    return step


def test_cauchy_steps_solve_the_equation_of_two_close_discs():
    result = pmc.solve(love(0.01, cauchy_steps=True), rtol=0.005, seed=1)
    assert holds(result, 101.52) and not result.warnings


def test_uniform_steps_on_that_equation_warn_and_name_the_remedy():
    assert "step=" in pmc.solve(love(0.01, cauchy_steps=False), evals=2**12, seed=1).warnings[0]


@pytest.mark.parametrize(
    ("kernel", "source", "domain", "at", "exact"),
    [
        (lambda x, y: np.sqrt(y) < np.sqrt(x), one, (0, 2), [0, 1, 2], np.exp([0, 1, 2])),
        (lambda x, y: 0.5 * np.exp(-((y - x) ** 2)) / np.pi**0.5, one, (-np.inf, np.inf), 0.0, 2.0),
        (lambda x, y: x * y / 6, first, [stats.uniform(0, 3)], [1.0], [2.0]),
        (lambda x, y: 1, one, [(0, 1), (0, first)], [0.5, 0.2], 2.0),
        (lambda x, y: 0.5, one, (1, 0), [0.5], [2 / 3]),
        (lambda x, y: 1, first, (1, 1), [0.25], [0.25]),
    ],
    ids=["Volterra", "infinite", "distribution", "triangle", "reversed", "empty"],
)
def test_steps_of_the_users_own_end_outside_any_domain(kernel, source, domain, at, exact):
    problem = pmc.IntegralEquation(kernel, source, domain, at, step=normal_steps(1.2))
    result = pmc.solve(problem, "branching", evals=2**11, seed=1)
    assert np.shape(result.value) == np.shape(exact) and holds(result, exact)


@pytest.mark.parametrize("method", ["weighted", "branching", pmc.Splitting(2, 3)], ids=str)
@pytest.mark.parametrize("step", [None, normal_steps(0.7)], ids=["uniform", "own"])
@pytest.mark.parametrize(("strength", "size"), [(0.3 + 0.6j, 1), (0.5, 2j)], ids=["kernel", "source"])
def test_kernel_and_source_may_be_complex(strength, size, step, method):
    at = np.array([0.2, 1.0])
    problem = pmc.IntegralEquation(lambda x, y: strength * x * y, lambda x: size * x, (0, 1), at, step=step)
    assert holds(pmc.solve(problem, method, evals=2**11, seed=1), size * at / (1 - strength / 3))


def narrow(step):
    """A Gaussian kernel of mass 1/2 and width 0.01, in the unit cube: u = 2 at its centre."""

    def kernel(x, y):
        return 0.5 * np.exp(-0.5 * ((x - y) ** 2).sum(axis=1) / 0.01**2) / (0.01 * np.sqrt(2 * np.pi)) ** 3

    return pmc.IntegralEquation(kernel, lambda x: np.ones(len(x)), [(0, 1)] * 3, [0.5] * 3, step=step)


def test_a_kernel_that_uniform_steps_seldom_meet_does_not_end_a_run_in_silence():
    for seed in range(3):
        result = pmc.solve(narrow(None), rtol=1e-2, evals=2**20, seed=seed)
        assert any("step=" in warning for warning in result.warnings)
    assert holds(pmc.solve(narrow(normal_steps(0.01)), rtol=1e-2, seed=1), 2)


def test_steps_that_find_the_first_term_of_the_series_but_not_the_later_ones_warn():
    assert "lands where the kernel matters" in " ".join(pmc.solve(narrow(None), evals=2**21, seed=1).warnings)
