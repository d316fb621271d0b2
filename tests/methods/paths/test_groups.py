"""Multiple sampling and splitting at a step: the variances, the costs and the size of group that they lead to."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from judging import bits, holds
from walk_models import RANDOM_MEDIUM, THREE_LAYERS, late_variance, outer_variance_only, three_layers

import parallel_mc as pmc
from parallel_mc.examples import random_medium
from parallel_mc.methods.paths import grouping, multiple, splitting
from parallel_mc.methods.paths.tradeoff import Costs, Stage, Variances, best_members, gain, next_weight


class Clock:
    """Stands in for `time` in the methods, so that costs are what the callbacks charge."""

    def __init__(self):
        self.now = 0.0

    def perf_counter(self):
        return self.now

    def charging(self, function, price):
        def charged(*arguments):
            self.now += price(*arguments)
            return function(*arguments)

        return charged


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (grouping, multiple, splitting):
        monkeypatch.setattr(module, "time", clock)
    return clock


def priced(clock, problem, outer, inner, set_up=0.0, call=2e-5):
    return pmc.Nested(
        clock.charging(problem.outer, lambda rng, n: call + outer * n),
        clock.charging(problem.inner, lambda rng, states, m: call + len(states) * (set_up + inner * m)),
    )


@pytest.mark.parametrize(
    ("problem", "inner", "evals", "known"),
    [(three_layers(), 36, 2**23, THREE_LAYERS), (random_medium.problem(), 2000, 2**26, RANDOM_MEDIUM)],
    ids=["three layers", "random medium"],
)
def test_the_mean_and_both_variances_are_the_known_ones(problem, inner, evals, known):
    result = pmc.solve(problem, pmc.MultipleSampling(inner), evals=evals, seed=1)
    assert holds(result, known[0]) and not result.warnings
    # V_X has a standard error of at most 1.3% here, and the variance of the mean one of 0.8%.
    assert result.details["outer_variance"] == pytest.approx(known[1], rel=0.06)
    assert result.details["inner_variance"] == pytest.approx(known[2], rel=0.01)
    assert result.error**2 * evals == pytest.approx(inner * known[1] + known[2], rel=0.04)


@pytest.mark.parametrize("costs", [{"outer": 1e-6}, {"outer": 0.0, "set_up": 1e-6}], ids=["in outer", "in inner"])
def test_the_number_of_inner_values_follows_variances_and_costs(costs, clock):
    details = pmc.solve(priced(clock, three_layers(), inner=1e-8, **costs), evals=2**22, seed=1).details
    assert 36 / 1.5 < details["inner"] < 36 * 1.2
    assert details["predicted_gain"] == pytest.approx(7.617, rel=0.1)
    assert (details["outer_seconds"], details["inner_seconds"]) == pytest.approx((1e-6, 1e-8), rel=0.01)


@pytest.mark.parametrize("goal", [{"evals": 2**15}, {"evals": 2**20}, {"rtol": 0.01}], ids=str)
@pytest.mark.parametrize("outer", [1e-8, 1e-4])
def test_a_large_cost_of_each_call_is_spread_over_large_blocks_and_the_gain_is_as_predicted(outer, goal, clock):
    def run(inner):
        begun = clock.now
        problem = priced(clock, three_layers(), outer, 2e-6, call=5e-3)
        result = pmc.solve(problem, pmc.MultipleSampling(inner), seed=1, **goal)
        return 1 / (result.error**2 * (clock.now - begun)), result.details["predicted_gain"]

    (auto, predicted), fixed = run("auto"), [run(inner)[0] for inner in (1, 4, 25)]
    assert auto > 0.8 * max(fixed) and 1 / 1.5 < predicted / (auto / fixed[0]) < 1.5


def test_one_inner_value_is_chosen_where_more_cannot_help(clock):
    result = pmc.solve(priced(clock, outer_variance_only(), 1e-7, 1e-8), evals=2**20, seed=1)
    assert result.details["inner"] == 1 and holds(result, 0)
    assert result.error**2 * result.evals < 1.1


def test_enough_groups_remain_where_the_outer_state_hardly_matters(clock):
    drawn = []

    def outer(rng, n):
        drawn.append(n)
        return np.zeros(n)

    problem = pmc.Nested(outer, lambda rng, x, m: rng.random((len(x), m)))
    result = pmc.solve(priced(clock, problem, 1.0, 1e-8), evals=2**18, seed=1)
    assert holds(result, 0.5) and 200 <= sum(drawn) < 500 and set(drawn[-200:]) == {1}


def test_a_rare_outer_state_that_the_pilot_missed_still_counts(clock):
    problem = pmc.Nested(
        lambda rng, n: rng.random(n) < 0.002, lambda rng, x, m: 500 * x[:, None] + rng.standard_normal((len(x), m))
    )
    result = pmc.solve(priced(clock, problem, 1e-7, 1e-8), evals=2**21, seed=1)
    assert holds(result, 1) and result.details["inner"] == 1


def test_the_number_of_copies_follows_variances_and_costs(clock):
    walk = late_variance(work=12)
    step = clock.charging(walk.step, lambda rng, x: 2e-5 + 1e-6 * (x < 0).sum() + 1e-8 * (x >= 0).sum())
    result = pmc.solve(pmc.RandomWalk(walk.start, step, walk.score), "splitting", evals=2**16, seed=1)
    before, after = 1 / 144, 1 / 4 - 1 / 144
    best = (after / before * 1e-6 / 2e-8) ** 0.5
    assert holds(result, 0.5) and best / 1.5 < result.details["copies"] < best * 1.2
    found = result.details["before_variance"], result.details["after_variance"]
    assert found == pytest.approx((before, after), rel=0.06)


def test_outer_states_may_be_objects_and_values_arrays():
    def inner(rng, states, m):
        return [state.pop("mean") + rng.standard_normal((m, 2, 1)) * [[1], [1j]] for state in states]

    problem = pmc.Nested(lambda rng, n: [{"mean": mean} for mean in rng.random(n)], inner)
    result = pmc.solve(problem, evals=2**14, seed=1)
    assert holds(result, np.full((2, 1), 0.5 + 0j)) and result.details["inner_variance"].shape == (2, 1)


def test_inner_may_change_an_array_that_outer_keeps():
    kept = np.ones(2**13)

    def inner(rng, states, m):
        states *= 2
        return states[:, None] * rng.random((len(states), m))

    results = [
        pmc.solve(pmc.Nested(outer, inner), pmc.MultipleSampling(3), evals=3000, seed=1)
        for outer in (lambda rng, n: kept[:n], lambda rng, n: np.ones(n))
    ]
    assert bits(results[0]) == bits(results[1])


def test_a_large_offset_does_not_spoil_the_inner_variance():
    problem = pmc.Nested(lambda rng, n: np.full(n, 1e9), lambda rng, x, m: x[:, None] + rng.random((len(x), m)))
    details = pmc.solve(problem, pmc.MultipleSampling(8), evals=2**15, seed=1).details
    assert details["inner_variance"] == pytest.approx(1 / 12, rel=0.03)


def test_large_states_come_in_small_blocks():
    drawn = []

    def outer(rng, n):
        drawn.append(n)
        return [{"grid": np.empty(2**17)} for _ in range(n)]

    pmc.solve(pmc.Nested(outer, lambda rng, x, m: rng.random((len(x), m))), pmc.MultipleSampling(4), evals=2**13)
    assert max(drawn[1:]) <= 4 and drawn[-1] <= 2


@pytest.mark.parametrize("evals", [62, 63, 100, 400, 1000, 4001])
def test_a_small_budget_is_a_hard_cap(evals):
    assert 0.9 * evals < pmc.solve(three_layers(), evals=evals, seed=1).evals <= evals


def test_a_changed_nested_problem_cannot_resume(tmp_path):
    pmc.solve(random_medium.problem(), evals=1000, seed=1, output=tmp_path / "run.h5")
    with pytest.raises(pmc.InputError, match="another problem"):
        pmc.solve(random_medium.problem(dense=0.31), evals=2000, output=tmp_path / "run.h5", resume=True)


def stage(groups, members, between, within, weight=1.0):
    return Stage(groups, members, weight, np.array([between]), np.array([within]), 1, 1.0, np.ones(2))


def test_the_published_ratios_give_the_published_gain():
    share, costs = THREE_LAYERS[1] / sum(THREE_LAYERS[1:]), Costs(100.0, 1.0)
    assert gain(share, costs, 36) == pytest.approx(7.617, abs=1e-3)


@given(st.floats(1e-5, 1), st.floats(1e-3, 1e5))
def test_the_chosen_size_is_nearly_the_best(share, ratio):
    costs = Costs(ratio, 1.0)
    best = gain(share, costs, np.arange(1, 10**4)).max()
    assert gain(share, costs, best_members(share, costs, 10**4)) >= 0.95 * best


def test_a_negative_estimate_of_the_outer_variance_gives_a_positive_bound():
    variances = Variances.of([stage(20, 100, between=0.008, within=1.0)])
    assert variances.outer == 0 and 1e-3 < variances.outer_share < 1e-2


@given(st.floats(1e-4, 1), st.integers(1, 1000), st.integers(1, 1000))
def test_rounds_are_weighted_by_their_predicted_precision(share, earlier, later):
    ratio = (share + (1 - share) / earlier) / (share + (1 - share) / later)
    stages = [stage(5, 2, 1.0, 1.0, weight=0.0), stage(63, earlier, 1.0, 1.0, weight=3.0)]
    assert next_weight(stages, share, later) == pytest.approx(3 * ratio)
