"""`crude`, `stratified`, `separation` and `adaptive` against their theory."""

import h5py
import integrals
import numpy as np
import pytest
from judging import assert_right, holds, integrate

import parallel_mc as pmc


@pytest.mark.parametrize(
    ("method", "variance"),
    [
        (pmc.Crude(), 2.0280415e-4),
        (pmc.Stratified([[0, 1, 5]], "equal"), 4.81445e-5),
        (pmc.Stratified([[0, 1, 5]], "optimal"), 3.8978e-5),
    ],
    ids=["crude", "equal", "optimal"],
)
def test_the_variances_for_a_lorentzian_are_those_of_theory(method, variance):
    runs = [integrate(method, lambda x: 1 / (1 + x[:, 0] ** 2), [(0, 5)], evals=10_000, seed=s) for s in range(16)]
    assert np.mean([run.error**2 for run in runs]) == pytest.approx(variance, rel=0.03)
    assert_right(runs[0], np.arctan(5), scale=2)


def test_proportional_allocation_follows_the_volumes(tmp_path):
    method = pmc.Stratified([[0, 1, 5]], "proportional")
    integrate(method, lambda x: x[:, 0], [(0, 5)], evals=10_005, output=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        np.testing.assert_allclose(file["cells/evals"], [2000, 8000], atol=3)


@pytest.mark.parametrize("edges", [[[0, 2]], [[0, 0.7, 0.3, 1]], [[0, 1], [0, 1]], [[0.5]], "fine", [[0, np.nan, 1]]])
def test_edges_that_do_not_fit_the_domain_are_refused(edges):
    with pytest.raises(pmc.InputError, match="edges"):
        integrate(pmc.Stratified(edges), lambda x: x[:, 0])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_separation_converges_at_the_best_order(d):
    case, budgets = integrals.product_peak(d, d), 2 ** np.arange(11, 18, 2)
    runs = [integrate("separation", case.f, case.bounds, evals=int(evals)) for evals in budgets]
    assert all(holds(run, case.exact) for run in runs)
    slope = np.polyfit(np.log(budgets), np.log([run.error for run in runs]), 1)[0]
    assert slope == pytest.approx(-1 / 2 - 1 / d, abs=0.1)


def test_separation_has_under_half_the_error_of_an_equal_grid_on_a_peak():
    case, cells = integrals.peaks("peak", np.array([[0.3]]), 0.02), 2**15
    result = integrate("separation", case.f, evals=2 * cells)
    squared_slope = np.sqrt(np.pi) / (2 * 0.02)  # the integral of f'^2
    assert_right(result, case.exact)
    assert result.error < 0.5 * np.sqrt(squared_slope / (24 * cells**3))


@pytest.mark.parametrize(
    ("f", "d", "exact"),
    [
        (lambda x: np.maximum(x[:, 0] - 0.5, 0) * x[:, 1], 2, 1 / 16),
        (lambda x: np.cos(7 * x[:, 0]), 1, np.sin(7) / 7),
        (lambda x: (x**2).sum(axis=1), 30, 10),
    ],
    ids=["zeros", "signs", "30 dimensions"],
)
def test_separation_is_right_where_the_published_rule_fails(f, d, exact):
    assert_right(integrate("separation", f, [(0, 1)] * d), exact)


@pytest.mark.parametrize("method", ["separation", "auto", "vegas", pmc.Crude("sobol")], ids=str)
def test_a_jump_that_falls_in_one_cell_still_shows_in_the_error(method):
    misses = []
    for seed, edge in enumerate(np.random.default_rng(0).uniform(0.1, 0.9, 20)):
        result = integrate(method, lambda x, edge=edge: x[:, 0] < edge, seed=seed, evals=2**13)
        misses.append(abs(result.value - edge) > 10 * result.error and not result.warnings)
    assert sum(misses) <= 1


def test_adaptive_gathers_its_points_at_a_peak(tmp_path):
    centre = np.array([0.3, 0.6, 0.45])
    case = integrals.peaks("peak", centre[None], 0.02)
    result = integrate("adaptive", case.f, case.bounds, evals=2**20, output=tmp_path / "run.h5")
    assert_right(result, case.exact)
    assert 50 * result.error < np.sqrt(case.exact / 2**1.5 / 2**20)  # the error of crude sampling
    with h5py.File(tmp_path / "run.h5") as file:
        lower, upper, evals = (file["cells"][name][:] for name in ("lower", "upper", "evals"))
    near = np.abs((lower + upper) / 2 - centre).max(axis=1) < 0.08  # under 1% of the cube
    assert (upper - lower).prod(axis=1).sum() == pytest.approx(1)
    assert evals[near].sum() > 0.5 * evals.sum()
