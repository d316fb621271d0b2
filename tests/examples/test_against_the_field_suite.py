"""The examples `hierarchical` and `failure` agree with the field suite, whose values are computed in other ways."""

import numpy as np
import pytest
from field import eight_schools, four_branch

import parallel_mc as pmc
from parallel_mc.examples import failure, hierarchical


@pytest.fixture
def integrand_of(monkeypatch):
    monkeypatch.setattr(pmc, "Integral", lambda f, domain, log=False: f)
    return lambda example, *parameters: example.problem(*parameters)


def test_hierarchical_is_the_eight_schools(integrand_of):
    case, x = eight_schools(), np.random.default_rng(0).exponential(5, (100, 10))
    np.testing.assert_allclose(integrand_of(hierarchical)(x), case.f(x), rtol=1e-12)
    assert hierarchical.exact(5, 5) == pytest.approx(case.exact, abs=1e-10)


@pytest.mark.parametrize(("reserve", "published"), [(0, 4.46e-3), (4, 5.596e-9)])
def test_failure_is_the_four_branch_system(monkeypatch, reserve, published):
    x = np.random.default_rng(0).normal(0, 5, (1000, 2))
    monkeypatch.setattr(pmc, "Failure", lambda margins, domain: margins)
    np.testing.assert_array_equal((failure.problem(reserve)(x) < 0).any(axis=1), four_branch(reserve).f(x))
    assert failure.exact(reserve) == pytest.approx(published, rel=1e-3, abs=0)
