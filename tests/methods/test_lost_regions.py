"""Regions that are easily missed are found, or a warning says so. PMC_SEEDS=20 repeats each test with more seeds."""

import field
import numpy as np
import pytest
from judging import SEEDS, assert_right, holds, integrate
from scipy import stats

import parallel_mc as pmc

pytestmark = pytest.mark.parametrize("seed", SEEDS)


def broad_and_narrow(d):
    centres = np.array([[5.0] * d, [-5.0] + [5.0] * (d - 1)])

    def f(x):
        return np.exp(-((x - centres[0]) ** 2).sum(axis=1)) + np.exp(-((x - centres[1]) ** 2).sum(axis=1) / 0.01)

    return f, centres, np.pi ** (d / 2) * (1 + 0.1**d)


def solve(case, **keywords):
    return pmc.integrate(case.f, case.domain, log=case.log, **keywords)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("d", [2, 3])
def test_a_narrow_peak_beside_a_broad_one_is_kept_under_a_tolerance(d, named, seed):
    f, centres, exact = broad_and_narrow(d)
    result = pmc.integrate(f, [(-10, 10)] * d, rtol=1e-3, peaks=centres if named else (), seed=seed)
    assert_right(result, exact)


@pytest.mark.parametrize(("d", "evals"), [(20, None), (30, None), (10, 2**16)])
def test_both_shells_are_found_or_a_warning_is_given(d, evals, seed):
    case = field.shells(d)
    result = solve(case, evals=evals, seed=seed)
    assert holds(result, case.exact) or (result.warnings and evals)


@pytest.mark.parametrize("rtol", [None, 1e-3])
@pytest.mark.parametrize("d", [10, 15, 20])
def test_a_spike_at_the_top_of_a_slab_is_found(d, rtol, seed):
    case = field.spike_and_slab(d)
    assert_right(solve(case, rtol=rtol, seed=seed), case.exact)


def test_a_narrow_mode_that_differs_from_a_broad_one_in_one_coordinate_is_found(seed):
    def mode(x, centre, width):
        return stats.logistic.logpdf(x[:, 0], centre, 0.05) + stats.logistic.logpdf(x[:, 1:], 1, width).sum(axis=1)

    def f(x):
        return np.logaddexp(mode(x, 2, 0.1), mode(x, -3, 0.025))

    assert_right(pmc.integrate(f, [(-5, 5)] * 10, log=True, rtol=1e-2, seed=seed), np.log(2))


def test_both_sides_of_a_rare_event_are_found(seed):
    result = pmc.integrate(lambda x: 1.0 * (np.abs(x.sum(axis=1)) > 4.5 * 10**0.5), [stats.norm()] * 10, seed=seed)
    assert holds(result, 2 * stats.norm.sf(4.5)) and result.error < 0.01 * result.value


def test_a_far_peak_on_the_line_is_found(seed):
    result = pmc.integrate(
        lambda x: stats.norm.pdf(x[:, 0]) + stats.norm.pdf(x[:, 0] - 800), (-np.inf, np.inf), seed=seed
    )
    assert_right(result, 2)


@pytest.mark.parametrize("method", ["auto", "mixture", "vegas", "adaptive"])
def test_more_peaks_than_the_budget_can_follow_are_counted_in_a_warning(method, seed):
    centres = np.random.default_rng(1).uniform(0.1, 0.9, (50, 3))

    def f(x):
        return np.exp(-((x[:, None] - centres) ** 2).sum(axis=2) / 1e-6).sum(axis=1)

    result = integrate(method, f, [(0, 1)] * 3, peaks=centres, evals=2**14, seed=seed)
    assert any("of the 50 peaks were used" in warning for warning in result.warnings)


def test_a_larger_budget_follows_them_all(seed):
    centres = np.random.default_rng(1).uniform(0.1, 0.9, (12, 3))

    def f(x):
        return np.exp(-((x[:, None] - centres) ** 2).sum(axis=2) / 1e-6).sum(axis=1)

    short, ample = (pmc.integrate(f, [(0, 1)] * 3, peaks=centres, evals=n, seed=seed) for n in (2**11, 2**13))
    assert "of the 12 peaks were used" in " ".join(short.warnings) and "peaks were used" not in " ".join(ample.warnings)
    assert_right(ample, 12 * (np.pi * 1e-6) ** 1.5)
