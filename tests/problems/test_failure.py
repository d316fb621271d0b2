"""A Failure gives exact probabilities under each rule for NaN, keeps its findings, and refuses bad input."""

import math

import numpy as np
import pytest
from judging import assert_right, bits, holds
from scipy import stats

import parallel_mc as pmc

NORMAL = stats.norm()
PAIR = [NORMAL] * 2


def solved(margin, domain=PAIR, *, method="auto", evals=2**13, seed=1, options=None, **keywords):
    return pmc.solve(pmc.Failure(margin, domain, **keywords), method, evals=evals, seed=seed, **options or {})


def resistance_less_load(x):
    return x[:, 0] - x[:, 1]


def crashing_beyond(edge, axis=0):
    return lambda x: np.where(x[:, axis] > edge, np.nan, 3 - x[:, 0])


def test_a_linear_margin_has_its_probability_index_and_design_point():
    result = solved(resistance_less_load, [stats.norm(10, 1), stats.norm(4, 1)], options={"samples": 50})
    assert_right(result, NORMAL.sf(6 / math.sqrt(2)))
    assert result.details["reliability_index"] == pytest.approx(-NORMAL.ppf(result.value), rel=1e-12)
    assert result.details["design_points"] == pytest.approx(np.array([[7, 7]]), abs=0.04)
    assert len(result.samples.x) == 50 and (resistance_less_load(result.samples.x) < 0).all()
    assert "nan_probability" not in result.details and not result.warnings


def test_several_margins_in_any_units_fail_together_and_each_has_its_design_point():
    result = solved(lambda x: ([4.2, 3.6, 3.9] - x[:, :3]) * [1e-9, 1e9, 1], [NORMAL] * 6, evals=2**14)
    assert_right(result, 1 - NORMAL.cdf([4.2, 3.6, 3.9]).prod())
    nearest_first = np.eye(6)[[1, 2, 0]] * [[3.6], [3.9], [4.2]]
    assert result.details["design_points"] == pytest.approx(nearest_first, abs=0.04)


def test_correlated_lognormals_have_their_probability_and_design_point():
    deviations, correlation = np.array([0.1, 0.3]), np.array([[1, 0.4], [0.4, 1]])
    inputs = pmc.Copula([stats.lognorm(0.1, scale=3e8), stats.lognorm(0.3, scale=1e8)], correlation)
    covariance, slope = correlation * np.outer(deviations, deviations), np.array([1, -1])
    variance = slope @ covariance @ slope  # The margin has the sign of a difference of logarithms, which is normal.
    result = solved(resistance_less_load, inputs)
    assert_right(result, NORMAL.sf(math.log(3) / math.sqrt(variance)))
    design_point = [3e8, 1e8] * np.exp(-math.log(3) / variance * covariance @ slope)
    assert result.details["design_points"] == pytest.approx(design_point[None], rel=0.01)


def test_design_points_are_found_when_an_emulator_draws_the_answer():
    result = solved(lambda x: [3, 3.3] - x, evals=700, options={"cost": 10})
    assert result.details["chosen"] == "emulator" and holds(result, 1 - NORMAL.cdf(3) * NORMAL.cdf(3.3))
    assert result.details["design_points"] == pytest.approx(np.diag([3, 3.3]), abs=0.04)


def test_named_intervals_and_periodic_axes_are_uniform():
    def margin(x, limit):
        return {"length": limit - x["length"], "angle": x["angle"] - 0.05}

    result = solved(margin, {"length": (10, 30), "angle": pmc.Periodic(0, 5)}, args=29.8)
    assert_right(result, 1 - 0.99**2)


def test_a_discrete_input_has_its_design_point_at_the_likeliest_failing_value():
    result = solved(lambda x: 7.5 - x[:, 0], [stats.poisson(2), NORMAL])
    assert_right(result, stats.poisson(2).sf(7))
    assert result.details["design_points"][0] == pytest.approx([8, 0], abs=0.3)


@pytest.mark.parametrize("method", ["crude", "adaptive", "surrogate"])
def test_other_methods_take_a_margin_of_one_point(method):
    result = solved(lambda x: [1 - x[0], 2 - x[1]], method=method, evals=2**12, vectorized=False)
    assert holds(result, 1 - NORMAL.cdf(1) * NORMAL.cdf(2)) and result.error < 0.01
    assert result.details["design_points"] == pytest.approx(np.array([[1, 0]]), abs=0.3)


def test_a_margin_of_zero_is_safe_and_an_infinite_one_counts_by_its_sign():
    result = solved(lambda x: np.select([x[:, 0] > 2, x[:, 0] > 0], [-np.inf, 0], np.inf))
    assert_right(result, NORMAL.sf(2))


def test_a_nan_raises_by_default_however_far_out_it_lies():
    with pytest.raises(pmc.IntegrandError, match=r'margin returned nan at x = .*nan="fails" or nan="safe"'):
        solved(lambda x: np.where(x[:, 0] > 6.3, np.nan, 6 - x[:, 0]))


@pytest.mark.parametrize(("nan", "exact"), [("fails", NORMAL.sf(3)), ("safe", NORMAL.sf(3) - NORMAL.sf(3.3))])
def test_a_nan_counts_as_told_and_warns_with_its_chance(nan, exact):
    result = solved(crashing_beyond(3.3), nan=nan)
    assert_right(result, exact)
    assert result.details["nan_probability"] == pytest.approx(NORMAL.sf(3.3), rel=0.25)
    assert [warning[:17] for warning in result.warnings] == ["the margin is NaN"]


def test_a_nan_too_rare_to_move_the_answer_gives_no_warning():
    result = solved(crashing_beyond(5.5), nan="safe")
    assert 0 < result.details["nan_probability"] < result.error and not result.warnings


def test_nans_that_only_training_met_still_warn():
    result = solved(lambda x: np.where(x[:, 1] > 2.5, np.nan, 4 - x[:, 0]), [NORMAL] * 2, nan="safe")
    assert_right(result, NORMAL.sf(4) * NORMAL.cdf(2.5))
    assert NORMAL.sf(2.5) / 3 < result.details["nan_probability"] < 3 * NORMAL.sf(2.5)
    assert any("margin is NaN" in warning for warning in result.warnings)


def test_a_nan_decides_nothing_where_another_margin_fails():
    result = solved(lambda x: np.column_stack([2 - x[:, 0], np.where(x[:, 0] > 2.5, np.nan, 1)]), nan="safe")
    assert_right(result, NORMAL.sf(2))
    assert result.details["nan_probability"] == 0


def test_findings_survive_the_file_and_a_merge(tmp_path):
    paths = [tmp_path / f"{seed}.h5" for seed in range(2)]
    margin = lambda x: np.where(x[:, 1] > 1, np.nan, 3 - np.abs(x[:, 0] - 0.2))  # noqa: E731
    runs = [solved(margin, seed=seed, nan="safe", options={"output": path}) for seed, path in enumerate(paths)]
    assert bits(pmc.load(paths[0])) == bits(runs[0])
    merged = pmc.merge(paths)
    assert_right(merged, (NORMAL.sf(3.2) + NORMAL.sf(2.8)) * NORMAL.cdf(1))
    assert merged.details["design_points"] == pytest.approx(np.array([[-2.8, 0], [3.2, 0]]), abs=0.1)
    assert merged.details["reliability_index"] == pytest.approx(-NORMAL.ppf(merged.value), rel=1e-12)
    assert sum("margin is NaN" in warning for warning in merged.warnings) == 1


def test_a_changed_margin_is_not_resumed_though_no_probe_point_fails(tmp_path):
    options = {"output": tmp_path / "a.h5", "resume": True}
    solved(lambda x: 5 - x[:, 0], evals=200, options=options)
    with pytest.raises(pmc.InputError, match="another problem"):
        solved(lambda x: 6 - x[:, 0], evals=400, options=options)


@pytest.mark.parametrize(
    ("margin", "keywords", "cause"),
    [
        (lambda x: x[:, 0] > 3, {}, "True or False"),
        (lambda x: x[0] > 3, {"vectorized": False}, "True or False"),
        (lambda x: {"a": x[:, 0], "b": x[:, 1] > 3}, {}, "True or False"),
        (lambda x: x[:, 0] + 1j, {}, "real numbers"),
        (lambda x: x[:, :, None] * np.ones(3), {}, r"\(2, k\) for k ways to fail"),
        (lambda x: np.array([x[:, 0], x[:, 1], x[:, 0]]), {}, "transpose"),
        (lambda x: x[:, :1] - x[:, 1], {}, "broadcasts"),
    ],
)
def test_a_margin_of_the_wrong_kind_is_refused_with_its_cause(margin, keywords, cause):
    with pytest.raises(pmc.IntegrandError, match=cause):
        solved(margin, **keywords)


@pytest.mark.parametrize(
    ("domain", "keywords", "cause"),
    [
        ([NORMAL, (0, np.inf)], {}, "axis 1 .* infinite interval"),
        ({"load": (-np.inf, np.inf)}, {}, "axis 'load' .* infinite interval"),
        ([(1, 1)], {}, "lower < upper"),
        ([(0, 1), (0, lambda x: x[:, 0])], {}, "limit that is a function"),
        (PAIR, {"nan": "zero"}, "fails"),
        (PAIR, {"log": True}, "log"),
    ],
)
def test_a_domain_or_setting_that_states_no_probability_is_refused(domain, keywords, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.Failure(resistance_less_load, domain, **keywords)
