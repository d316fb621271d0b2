"""`auto` follows a margin to every region of failure, finds its design point, and goes no further than it must."""

import numpy as np
import pytest
from drawing import draw
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right, bits, holds
from limit_states import LIMIT_STATES
from scipy import stats

import parallel_mc as pmc
from parallel_mc.samplers.failure.design_point import next_step
from parallel_mc.samplers.failure.region import Region
from parallel_mc.samplers.failure.sampler import Outskirts, Regions

NORMAL = stats.norm()


def design_point(margin, start):
    known, none = (), np.zeros((len(start), 0))
    while (step := next_step(np.array(start, float), known, none, seed=0)).wanted is not None:
        known += ((step.wanted, margin(step.wanted)[None]),)
    return step.nearest, sum(points.shape[1] for points, _ in known)


@pytest.mark.parametrize(
    ("name", "regions"),
    [("RP110", 2), ("series_10_in_50", 10), ("convex_4_in_20", 4), ("stairs_in_10", 3), ("trapdoor_in_8", 2)],
)
def test_every_region_is_found_though_the_slope_leads_to_the_least_likely(name, regions):
    case = LIMIT_STATES[name]
    result = pmc.solve(pmc.Failure(case.margin, case.domain), evals=2**14, seed=1)
    assert holds(result, case.exact) and result.error < 0.03 * case.exact
    assert len(result.details["design_points"]) == regions


def test_the_descent_reaches_a_region_that_no_wider_density_meets():
    case = LIMIT_STATES["ordered_10"]
    result = pmc.solve(pmc.Failure(case.margin, case.domain), evals=2**17, seed=1)
    assert case.exact / 2 < result.value < 2 * case.exact


@pytest.mark.parametrize("dimensions", [2, 20])
def test_no_input_lies_further_out_than_could_change_the_answer(dimensions):
    def margin(x):
        assert np.abs(x).max() < 9  # The chance beyond is 1e-16 of the probability.
        return 3 - x[:, 0]

    assert_right(pmc.solve(pmc.Failure(margin, [NORMAL] * dimensions), evals=2**15, seed=1), NORMAL.sf(3))


def test_a_given_failing_point_shows_an_island_that_no_slope_leads_to():
    def margin(x):
        return np.where(np.square(x - 1.5).sum(axis=1) < 0.5**2, -1.0, 1.0)

    result = pmc.solve(pmc.Failure(margin, [NORMAL] * 5, peaks=[[1.5] * 5, [0] * 5]), evals=2**14, seed=1)
    exact = stats.ncx2(5, 5 * 1.5**2).cdf(0.5**2)
    assert holds(result, exact) and result.error < 0.1 * exact


def test_a_margin_that_never_fails_gives_zero_and_says_so():
    result = pmc.solve(pmc.Failure(lambda x: 1 + x[:, 0] ** 2, [NORMAL] * 2), evals=2**12, seed=1)
    assert result.value == 0 and result.details["reliability_index"] == np.inf
    assert result.details["design_points"].shape == (0, 2)
    assert any("no non-zero value" in warning for warning in result.warnings)


def test_a_run_that_a_crash_ended_during_the_searches_resumes_to_the_same_bits(tmp_path):
    case, sizes = LIMIT_STATES["four_branch"], []

    def crashing(x):
        sizes.append(len(x))
        if len(sizes) > 12 and len(x) < 32:
            raise RuntimeError("lost the licence")
        return case.margin(x)

    def solved(margin, **options):
        return pmc.solve(pmc.Failure(margin, case.domain), evals=2**12, seed=1, **options)

    with pytest.raises(pmc.IntegrandError, match="licence"):
        solved(crashing, output=tmp_path / "a.h5")
    assert 0 < pmc.load(tmp_path / "a.h5").evals < 2**11
    resumed, whole = solved(case.margin, output=tmp_path / "a.h5", resume=True), solved(case.margin)
    assert bits(resumed) == bits(whole)
    np.testing.assert_array_equal(resumed.details["design_points"], whole.details["design_points"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-0.08, 0.5), st.floats(-2, 2), st.floats(1e-9, 1e9))
def test_a_search_finds_the_vertex_of_a_parabola_in_any_units_with_few_calls(curvature, aside, unit):
    point, calls = design_point(lambda z: unit * (3 + curvature * z[1] ** 2 - z[0]), [6, aside, 1])
    assert point == pytest.approx([3, 0, 0], abs=0.15) and point[0] > 3 + curvature * point[1] ** 2
    assert calls < 100


def test_a_search_finds_the_corner_where_three_members_fail_together():
    point, _ = design_point(lambda z: (np.array([[2], [1.5], [1]]) - z[:3]).max(axis=0), [4, 2, 3, 1, -2, 1])
    assert point == pytest.approx([2, 1.5, 1, 0, 0, 0], abs=0.1)


def test_a_search_from_a_near_miss_enters_a_narrow_region():
    point, _ = design_point(lambda z: 3 + 0.15 * np.square(z[1:]).sum(axis=0) - z[0], [2, 1, -1, 1, -1, 1])
    assert point == pytest.approx([3, 0, 0, 0, 0, 0], abs=0.1)


def test_a_search_by_signs_alone_finds_a_plane():
    normal = np.full(9, 1 / 3)
    point, _ = design_point(lambda z: np.sign(4 - normal @ z), 5 * normal + 2 * np.cos(np.arange(9) * np.pi / 4))
    assert 4 < np.linalg.norm(point) < 4.4


@pytest.mark.parametrize("dimensions", [1, 3, 14])
def test_a_fitted_density_is_the_one_that_its_points_follow(dimensions):
    """The weights of any normalised density have the mean 1, which a wrong constant or shape would break."""
    rng = np.random.default_rng(0)
    points = 0.5 + np.linspace(0.5, 1.3, dimensions)[:, None] * rng.standard_normal((dimensions, 4000))
    fitted = Region.around_origin(dimensions, 1.0).fitted(points, np.ones(4000))
    sampler = Regions((fitted, fitted.halo(), Region.around_origin(dimensions, 1.0)), np.array([0.5, 0.25, 0.25]))
    for each in (sampler, Outskirts(1.2, bound=5.0)):
        _, rows = draw(pmc.Failure(np.sum, [NORMAL] * dimensions), each, seed=1, size=20_000)
        weights = np.exp(rows["log_volume"])
        assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(weights))
