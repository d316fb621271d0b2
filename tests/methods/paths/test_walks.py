"""Walks of the kinds that users bring, under every method for them."""

import numpy as np
import pytest
from judging import bits, holds
from walk_models import BRANCHING_VARIANCES, fair_walk

import parallel_mc as pmc
from parallel_mc.examples import shield, slab, sphere

METHODS = ["weighted", "branching", "auto", pmc.Splitting(copies=3)]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: getattr(method, "name", method))


def zeros(rng, n):
    return np.zeros(n)


def ones(states):
    return np.ones(len(states))


def counting(factor, score):
    """The state counts the steps, and each has this factor."""
    return pmc.RandomWalk(zeros, lambda rng, x: (x + 1, factor * ones(x)), score)


def solve(problem, method="auto", evals=2**11):
    return pmc.solve(problem, method, evals=evals, seed=1)


@every_method
def test_a_vector_score_gives_what_the_slab_reflects_and_transmits(method):
    result = solve(slab.problem(0.5, 1), method, 2**15)
    assert holds(result, slab.exact(0.5, 1)) and not result.warnings
    assert result.covariance[0, 1] < 0


@every_method
def test_negative_factors_keep_their_sign(method):
    assert holds(solve(counting(-0.5, ones), method), 2 / 3)


@every_method
def test_factors_above_one_are_unbiased(method):
    def step(rng, x):
        return x + 1, rng.choice([-0.5, 2.7], len(x)) * (x < 3)

    assert holds(solve(pmc.RandomWalk(zeros, step, ones), method, 2**13), sum(1.1**n for n in range(4)))


@pytest.mark.parametrize("radius", BRANCHING_VARIANCES)
def test_branching_has_the_known_variance_on_the_sphere(radius):
    result = solve(sphere.problem(radius), "branching", 2**20)
    assert holds(result, sphere.exact(radius, "uniform")) and not result.warnings
    # The scores' kurtosis is under 100, so 2^20 of them give the variance to 1%.
    assert result.error**2 * result.evals == pytest.approx(BRANCHING_VARIANCES[radius], rel=0.05)


def test_auto_branches_only_where_weights_grow():
    fissile = solve(sphere.problem(), evals=2**16)
    assert holds(fissile, sphere.exact(1, "uniform")) and not fissile.warnings
    assert fissile.details["chosen"] == "branching"
    assert solve(slab.problem()).details["chosen"] == "weighted"


@pytest.mark.parametrize("method", ["splitting", "auto"])
def test_importance_carries_paths_through_a_thick_shield(method):
    result = solve(shield.problem(), method, 2**15)
    assert holds(result, shield.exact(0.9, 20))
    assert result.error < 0.1 * result.value  # the analogue walk would score about once


def test_a_wrong_importance_does_not_bias():
    walk = slab.problem(0.5, 1)
    misled = pmc.RandomWalk(walk.start, walk.step, walk.score, lambda states: 1e-30 * (1.1 + np.sin(9 * states[:, 0])))
    assert holds(solve(misled, "splitting", 2**14), slab.exact(0.5, 1))


@pytest.mark.parametrize("method", ["weighted", "auto", pmc.Splitting(copies=2)], ids=str)
def test_roulette_spares_paths_that_score_only_when_light(method):
    result = solve(counting(0.5, lambda x: 2.0**30 * (x == 30)), method)
    assert result.value == pytest.approx(1)


def test_roulette_ends_paths_that_never_end_by_themselves():
    result = solve(counting(0.5, ones), "weighted", 2**14)
    assert holds(result, 2) and result.details["steps_per_path"] < 12


def test_integer_states_stay_integers():
    def step(rng, x):
        return x + rng.choice([-1, 1], len(x)), (x > 0) & (x < 4)

    prizes = np.array([0, 0, 0, 0, 1])
    assert holds(solve(pmc.RandomWalk(lambda rng, n: np.ones(n, int), step, lambda x: prizes[x])), 1 / 4)


@pytest.mark.parametrize(
    ("start", "read"),
    [
        (lambda n: np.zeros(n, [("age", int), ("place", float, 2)]), lambda states: states["age"]),
        (lambda n: np.zeros((3, n)).T, lambda states: states[:, 1]),
        (lambda n: np.zeros((n, 2, 2), np.int8), lambda states: states[:, 1, 0]),
        (lambda n: np.broadcast_to(0.0, (n, 2)), lambda states: states[:, 0]),
    ],
    ids=["records", "column-major", "matrices", "read-only"],
)
def test_states_may_have_any_layout(start, read):
    def step(rng, states):
        read(states)[:] += 1
        return states, 2.0 * (read(states) < 4)

    assert solve(pmc.RandomWalk(lambda rng, n: start(n), step, read), "branching", 100).value == pytest.approx(34)


def test_copies_of_a_state_that_is_an_object_share_nothing():
    def step(rng, states):
        for state in states:
            state["age"] += 1
        return states, [2.0 * (state["age"] < 4) for state in states]

    walk = pmc.RandomWalk(lambda rng, n: [{"age": 0} for _ in range(n)], step, lambda x: [s["age"] for s in x])
    assert solve(walk, "branching", 40).value == pytest.approx(34)


def test_callbacks_may_change_their_arguments():
    walk, kept = shield.problem(thickness=2), shield.problem().start(None, 2**11)

    def spoiling(function):
        def spoil(*arguments):
            returned = function(*arguments)
            arguments[-1][:] = -7
            return returned

        return spoil

    rude = pmc.RandomWalk(lambda rng, n: kept[:n], *map(spoiling, (walk.step, walk.score, walk.importance)))
    assert bits(solve(rude)) == bits(solve(walk))


@pytest.mark.parametrize("method", ["auto", pmc.Splitting(copies=2)], ids=str)
@pytest.mark.parametrize(
    ("score", "exact"),
    [
        (lambda x: 1j**x, 1 / (1 - 0.5j)),
        (lambda x: ones(x)[:, None] * [1e-170, 1e170], [2e-170, 2e170]),
        (lambda x: np.minimum(x, 11)[:, None, None] == np.arange(12).reshape(3, 4), None),
    ],
    ids=["complex", "extreme", "histogram"],
)
def test_scores_may_be_of_any_kind(score, exact, method):
    if exact is None:
        exact = np.append(0.5 ** np.arange(11), 0.5**10).reshape(3, 4)
    result = solve(counting(0.5, score), method)
    assert np.shape(result.value) == np.shape(exact) and holds(result, exact)


@pytest.mark.parametrize("at", [0, 1, 2, 5])
def test_splitting_copies_the_state_after_the_chosen_step(at):
    """The one draw comes at the second step, so copies lower the variance only if they are made before it."""

    def step(rng, x):
        return np.where(x == 1, 2 + rng.random(len(x)), x + 1), x < 2

    result = solve(pmc.RandomWalk(zeros, step, lambda x: x), pmc.Splitting(at, copies=16), 2**12)
    assert holds(result, 3.5)
    assert result.error**2 * 2**12 == pytest.approx(1 / 12 / (16 if at < 2 else 1), rel=0.25)


def test_no_block_is_larger_than_max_block():
    sizes = []

    def start(rng, n):
        sizes.append(n)
        return np.zeros(n)

    solve(pmc.RandomWalk(start, lambda rng, x: (x, x), ones, max_block=40), evals=2**15)
    assert max(sizes) <= 40 and sum(sizes) == 2**15


@pytest.mark.parametrize("changed", [{"survival": 0.8}, {"thickness": 3}], ids=str)
def test_a_changed_walk_cannot_resume(changed, tmp_path):
    pmc.solve(slab.problem(), evals=100, seed=1, output=tmp_path / "run.h5")
    with pytest.raises(pmc.InputError, match="another problem"):
        pmc.solve(slab.problem(**changed), evals=200, output=tmp_path / "run.h5", resume=True)


def test_an_end_that_the_first_paths_never_reach_is_searched_for():
    def step(rng, x):
        return x + np.where(rng.random(len(x)) < 0.3, 1, -1), (x > 0) & (x < 8)

    walk = pmc.RandomWalk(lambda rng, n: np.ones(n), step, lambda x: np.column_stack([x == 0, x == 8]))
    result = pmc.solve(walk, rtol=0.1, seed=1)
    assert holds(result, [1 - 1.519214e-3, 1.519214e-3]) and 0 < result.error[1] <= 0.1 * result.value[1]


def test_long_paths_share_the_calls_of_step():
    walk, sizes = fair_walk(), []

    def step(rng, x):
        sizes.append(len(x))
        return walk.step(rng, x)

    assert holds(pmc.solve(pmc.RandomWalk(walk.start, step, walk.score), evals=1000, seed=1), 0.5)
    assert len(sizes) < 60_000  # for the probe and one block; a path outlasts 30,000 steps with a chance of 5e-7
