"""Axes of several coordinates give the integrand what the law's `rvs` gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right, bits, holds, integrate
from scipy import stats

import parallel_mc as pmc
from parallel_mc.problems.domain import Domain

MEAN, SHAPE = np.array([1.0, -2, 0.5]), np.array([[2, 0.9, -0.4], [0.9, 1, 0.2], [-0.4, 0.2, 0.5]])
ALPHA = np.array([0.7, 2, 3.5])
SINGULAR = np.outer([1.0, 2, -1], [1, 2, -1])
DIRICHLET = np.diag(ALPHA) + np.outer(ALPHA, ALPHA)
# The law, and the means of x and of x x^T.
LAWS = {
    "normal": (stats.multivariate_normal(MEAN, SHAPE), MEAN, SHAPE + np.outer(MEAN, MEAN)),
    "singular": (stats.multivariate_normal(MEAN, SINGULAR, allow_singular=True), MEAN, SINGULAR + np.outer(MEAN, MEAN)),
    "student": (stats.multivariate_t(MEAN, SHAPE, df=9), MEAN, SHAPE * 9 / 7 + np.outer(MEAN, MEAN)),
    "dirichlet": (stats.dirichlet(ALPHA), ALPHA / ALPHA.sum(), DIRICHLET / DIRICHLET.sum()),
    "direction": (stats.uniform_direction(3), np.zeros(3), np.eye(3) / 3),
}


def moments(x):
    return np.column_stack([x, (x[:, :, None] * x[:, None]).reshape(len(x), -1)])


@pytest.mark.parametrize("method", ["auto", "crude"])
@pytest.mark.parametrize("name", LAWS)
def test_the_first_two_moments_are_the_laws(name, method):
    law, mean, square = LAWS[name]
    assert_right(integrate(method, moments, law, evals=2**14), np.append(mean, square), scale=10)


def test_its_coordinates_take_their_place_among_the_others():
    domain = [(0, 2), LAWS["normal"][0], (0, lambda x: x[:, 1] ** 2)]
    assert_right(integrate("auto", lambda x: x[:, 0], domain, evals=2**15), 2 * (SHAPE[0, 0] + MEAN[0] ** 2))


def test_a_rare_event_under_a_correlated_normal_is_found():
    deviation = np.sqrt(SHAPE.sum())
    result = integrate(
        "auto", lambda x: 1.0 * (x.sum(axis=1) > MEAN.sum() + 7 * deviation), LAWS["normal"][0], evals=2**17
    )
    assert_right(result, stats.norm.sf(7))


@pytest.mark.parametrize("name", ["normal", "student", "dirichlet", "direction"])
def test_a_named_peak_is_found_at_the_users_coordinates(name):
    law = LAWS[name][0]
    centre = np.ravel(law.rvs(random_state=3))
    result = integrate(
        "auto", lambda x: np.exp(-((x - centre) ** 2).sum(axis=1) / 2e-8), law, peaks=centre, evals=2**17
    )
    surface = {"dirichlet": lambda: law.pdf(centre) / 3**0.5, "direction": lambda: 1 / (4 * np.pi)}
    exact = surface[name]() * 2 * np.pi * 1e-8 if name in surface else law.pdf(centre) * (2 * np.pi * 1e-8) ** 1.5
    assert result.value == pytest.approx(exact, rel=0.02)


def test_a_peak_off_the_simplex_is_refused():
    with pytest.raises(pmc.InputError, match="inside the domain"):
        pmc.Integral(moments, LAWS["dirichlet"][0], peaks=[0.5, 0.5, 0.5])


def test_channels_serve_a_law_with_a_density_and_are_refused_on_a_surface():
    law, channel = LAWS["normal"][0], stats.multivariate_normal(MEAN, 2 * SHAPE)
    assert_right(integrate("importance", lambda x: x[:, 0], law, channels=[channel], evals=2**14), MEAN[0], scale=3)
    with pytest.raises(pmc.InputError, match="surface"):
        pmc.Integral(moments, LAWS["direction"][0], channels=[channel])


@pytest.mark.parametrize("law", [stats.wishart(3, np.eye(2)), stats.multivariate_normal])
def test_another_multivariate_law_is_refused_by_name(law):
    with pytest.raises(pmc.InputError, match="frozen multivariate_normal, multivariate_t"):
        pmc.Integral(moments, [law])


def test_a_run_resumes_only_with_the_same_law(tmp_path):
    keywords = {"output": tmp_path / "run.h5", "resume": True, "evals": 2**12}
    first = integrate("crude", moments, LAWS["normal"][0], **keywords)
    assert bits(integrate("crude", moments, stats.multivariate_normal(MEAN, SHAPE), **keywords)) == bits(first)
    with pytest.raises(pmc.InputError):
        integrate("crude", moments, stats.multivariate_normal(MEAN, 2 * SHAPE), **keywords)


CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
SINGULAR = np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])
CENTRE = np.array([2.0, 2.0, -1.0])


def in_units(kind, units, correlation):
    """A Dirichlet law and a direction have no units, so these are all the joint axes that can be rescaled."""
    covariance = correlation * np.outer(units, units)
    if kind == "copula":
        return pmc.Copula([stats.norm(*pair) for pair in zip(CENTRE * units, units, strict=True)], correlation)
    if kind == "t":
        return stats.multivariate_t(CENTRE * units, covariance * 7 / 9, df=9, allow_singular=True)
    return stats.multivariate_normal(CENTRE * units, covariance, allow_singular=True)


@pytest.mark.parametrize("kind", ["normal", "t", "copula"])
@settings(max_examples=20)
@given(st.lists(st.floats(-12, 12), min_size=3, max_size=3), st.booleans())
def test_the_answer_does_not_depend_on_the_units_of_a_coordinate(kind, exponents, is_singular):
    units, correlation = 10.0 ** np.array(exponents), SINGULAR if is_singular else CORRELATION
    law, peak = in_units(kind, units, correlation), (CENTRE + correlation[0]) * units

    def products(x):
        return (x / units - CENTRE)[:, :, None] * (x / units - CENTRE)[:, None, :]

    result = pmc.integrate(products, law, peaks=[peak], method=pmc.Crude(points="sobol"), evals=2**12, seed=1)
    assert holds(result, correlation) and result.error.max() < 0.05
    plain, scaled = Domain(in_units(kind, np.ones(3), correlation)), Domain(law)
    assert scaled.has_density != is_singular == (not scaled.contains((peak + [0, 0.1, 0] * units)[:, None]))
    if not is_singular:
        density = plain.recover((peak / units)[:, None])[1]
        assert scaled.recover(peak[:, None])[1] * units.prod() == pytest.approx(density, rel=1e-6)


def test_a_stiffness_and_a_thickness_in_si_units_both_vary():
    law = stats.multivariate_normal([2.1e11, 0.01], stats.Covariance.from_diagonal([1e20, 1e-6]))
    assert holds(pmc.integrate(lambda x: x[:, 0] * x[:, 1] ** 3, law, evals=2**12, seed=1), 216_300)


@pytest.mark.parametrize("kind", ["normal", "t"])
def test_the_density_is_scipys(kind):
    law, x = in_units(kind, np.array([1, 2, 3]), CORRELATION), np.array([[0.5, 3], [1, -2], [4, 0]])
    assert Domain(law).recover(x)[1] == pytest.approx(law.pdf(x.T))
