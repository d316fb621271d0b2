"""A function of the inner mean: its values, the bias in its error, and the choice of levels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from judging import CHANCE, holds
from scipy import stats
from walk_models import nested_functions, noisy_normal

import parallel_mc as pmc
from parallel_mc.methods.paths.levels import DIFFERENCE, Levels

FUNCTIONS = nested_functions()


@pytest.mark.parametrize(
    ("name", "evals", "error"), [("logarithm", 2**20, 0.003), ("kink", 2**20, 0.004), ("step", 2**24, 0.003)]
)
def test_the_known_values_are_found(name, evals, error):
    problem, exact = FUNCTIONS[name]
    result = pmc.solve(problem, evals=evals, seed=1)
    assert holds(result, exact) and result.error < error and result.details["chosen"] == "multilevel"


def test_intervals_hold_where_the_budget_leaves_a_bias():
    problem, exact = FUNCTIONS["logarithm"]
    intervals = [pmc.solve(problem, evals=2**13, seed=seed).interval() for seed in range(60)]
    assert sum(low <= exact <= high for low, high in intervals) >= stats.binom.ppf(CHANCE, 60, 0.95)


def test_a_tolerance_ten_times_tighter_costs_about_a_hundred_times_as_much():
    problem, exact = FUNCTIONS["logarithm"]
    loose, tight = (pmc.solve(problem, rtol=rtol, seed=1) for rtol in (1e-2, 1e-3))
    assert holds(tight, exact) and tight.evals < 200 * loose.evals and not tight.warnings


def test_noise_that_hides_the_inner_mean_at_every_level_is_in_the_error_and_a_warning():
    result = pmc.solve(noisy_normal(1000, lambda v: v > 0.5), evals=2**17, seed=1)
    assert holds(result, stats.norm.sf(0.5)) and "noise still biases `then`" in result.warnings[0]
    quieter = pmc.solve(noisy_normal(1, lambda v: v > 0.5), evals=2**17, seed=1)
    assert holds(quieter, stats.norm.sf(0.5)) and not quieter.warnings


def test_a_bias_that_falls_slowly_is_in_the_error():
    problem = pmc.Nested(lambda rng, n: np.zeros(n), lambda rng, x, m: rng.normal(size=(len(x), m)), then=np.abs)
    assert holds(pmc.solve(problem, evals=2**18, seed=1), 0)


def test_a_linear_function_needs_no_high_levels():
    result = pmc.solve(noisy_normal(1, lambda v: 2 * v + 1e9), evals=2**17, seed=1)
    assert holds(result, 1e9) and result.details["inner"].tolist() == [8, 16, 32] and result.error < 0.025


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_may_have_any_scale(scale):
    plain, scaled = (pmc.solve(noisy_normal(2, lambda v, s=s: s * v**2), evals=2**15, seed=1) for s in (1, scale))
    assert (scaled.value / scale, scaled.error / scale) == pytest.approx((plain.value, plain.error))


def test_means_and_values_may_be_arrays_and_states_objects():
    def inner(rng, states, m):
        return [state.pop("x") * np.array([1, 1j]) + rng.normal(size=(m, 2)) for state in states]

    def then(means):
        means **= 2
        return np.stack([means, 1j * means], axis=2)

    problem = pmc.Nested(lambda rng, n: [{"x": x} for x in rng.random(n)], inner, max_block=50, then=then)
    assert holds(pmc.solve(problem, evals=2**16, seed=1), np.outer([1, -1], [1, 1j]) / 3)


@pytest.mark.parametrize("inner", [1, 5, 100])
def test_a_pinned_number_is_that_of_the_first_level(inner):
    result = pmc.solve(noisy_normal(1, np.square), pmc.MultipleSampling(inner), evals=2**16, seed=1)
    assert holds(result, 1) and result.details["inner"][0] == inner


@pytest.mark.parametrize("evals", [152, 153, 300, 1000, 4001])
def test_a_small_budget_is_a_hard_cap(evals):
    assert evals / 2 < pmc.solve(FUNCTIONS["kink"][0], evals=evals, seed=1).evals <= evals


@pytest.mark.parametrize("then", [None, np.abs])
def test_a_run_cannot_resume_with_another_function(then, tmp_path):
    pmc.solve(noisy_normal(1, np.square), evals=1000, seed=1, output=tmp_path / "run.h5")
    with pytest.raises(pmc.InputError, match="another problem"):
        pmc.solve(noisy_normal(1, then), evals=2000, output=tmp_path / "run.h5", resume=True)


@given(st.floats(0.5, 0.85), st.sampled_from([-1, 1]), st.integers(3, 12))
def test_the_bias_is_the_sum_of_the_differences_beyond_the_last_level(fall, sign, last):
    known, count = Levels.about(8, np.ones((1, 1))), 1e12
    for level in range(1, last + 1):
        mean, deviation = sign * fall**level, 0.5**level
        known.sums[DIFFERENCE, :, level, 0] = count * np.array([1, mean, abs(mean), mean**2 + deviation**2])
    assert known.biases[last, 0] == pytest.approx(fall ** (last + 1) / (1 - fall), rel=1e-3)
