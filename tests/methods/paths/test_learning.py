"""Walks that learn their importance in the cells of an `ImportanceMap`."""

import numpy as np
import pytest
from contract import Counter
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import bits, holds
from walk_models import rare_walks, with_importance

import parallel_mc as pmc
from parallel_mc.examples import shield, slab
from parallel_mc.methods.paths.moves import BIRTH, DEPARTED, FIRST_SCORE, Moves
from parallel_mc.methods.paths.walker import CROWD, LEAST_CROWD

TOP, UP = 20, 0.25
ODDS = (1 - UP) / UP


def chance(x, top=TOP):
    """Of the gambler's reaching the top from x."""
    return (ODDS**x - 1) / (ODDS**top - 1)


def gambler(top=TOP, cell=lambda x: x, shape=TOP + 1, score=None, **keywords):
    def step(rng, x):
        return x + np.where(rng.random(len(x)) < UP, 1, -1), (x > 0) & (x < top)

    grid = pmc.ImportanceMap(cell, shape)
    return pmc.RandomWalk(lambda rng, n: np.ones(n, int), step, score or (lambda x: x == top), grid, **keywords)


def solve(problem, method="auto", **keywords):
    return pmc.solve(problem, method, **{"evals": 2**14, "seed": 1, **keywords})


def trained(result):
    return sum(step["evals"] for step in result.details["training"])


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["shield 0.5, 30", "tandem queues"])
def test_a_rare_score_is_found_from_a_plain_grid(name):
    walk, exact = rare_walks()[name]
    result = solve(walk, evals=2**15)
    assert holds(result, exact) and result.error < 0.1 * exact


@pytest.mark.parametrize("method", ["auto", "splitting"])
def test_the_map_is_the_score_that_is_yet_to_come(method):
    result = solve(gambler(), method, evals=None, rtol=0.05)
    assert holds(result, chance(1)) and not result.warnings and result.details["chosen"] == "splitting"
    x = np.arange(1, TOP)
    assert np.abs(np.log(result.details["importance"][x] * chance(1) / chance(x))).max() < 1  # of a range of 20
    assert result.details["importance"].min() > 0
    assert [sorted(step) for step in result.details["training"]][:1] == [["evals", "outcome", "step"]]


@pytest.mark.parametrize("goal", [{"rtol": 0.05}, {"max_time": 0.5}], ids=str)
def test_it_trains_under_a_tolerance_or_the_clock_alone(goal):
    result = solve(gambler(8), evals=None, **goal)
    assert result.status == "done" and holds(result, chance(1, 8))


def test_a_loose_tolerance_waits_until_enough_paths_have_scored():
    result = solve(gambler(), evals=None, rtol=0.5)
    assert holds(result, chance(1)) and result.error < 0.06 * result.value


@pytest.mark.parametrize(
    ("score", "exact"),
    [
        (lambda x: np.column_stack([1e30 * (x == 0), -1e-30 * (x == TOP)]), [1e30, -1e-30 * chance(1)]),
        (lambda x: (x == 0) * 1e-12 + 1j * (x == TOP), 1e-12 + 1j * chance(1)),
        (lambda x: (x == 0) + (x == TOP) / chance(1), 2),
        (lambda x: x[:, None] == np.append(np.zeros(49), TOP), np.append(np.ones(49), chance(1))),
    ],
    ids=["of other sizes", "complex", "hidden behind a common one", "one among many"],
)
def test_a_rare_score_counts_beside_others(score, exact):
    result = solve(gambler(score=score), evals=2**15)
    assert (np.abs(result.value - exact) <= 4 * np.abs(result.error)).all()
    assert (np.abs(result.error) < 0.15 * np.abs(exact)).all()


def test_a_mesh_is_right_far_out():
    mesh = pmc.Mesh(lambda x: (np.where(x == TOP, 1, np.where(x == 0, 0, -1)), np.ones(len(x))), 2)
    assert holds(solve(gambler(meshes=[mesh])).meshes[0], [1 - chance(1), chance(1)])


@pytest.mark.parametrize(
    ("cell", "shape"),
    [
        (lambda x: 7 * x % (TOP + 3), TOP + 3),
        (lambda x: np.where((x > 0) & (x < TOP), x, -1), TOP),
        (lambda x: (1001 * x).astype(np.uint32), (1000, 1000)),
        (lambda x: list(x // 2), TOP),
    ],
    ids=["in no order", "-1 at the ends", "a million", "coarse"],
)
def test_cells_may_be_laid_out_in_any_way(cell, shape):
    result = solve(gambler(cell=cell, shape=shape))
    assert holds(result, chance(1)) and result.error < 0.15 * chance(1)
    assert result.details["importance"].shape == np.empty(shape).shape


def test_cells_too_fine_to_resolve_share_an_importance():
    walk = with_importance(shield.problem(), shield.grid(20, 1000, 100))
    result = solve(walk)
    assert holds(result, shield.exact(0.9, 20)) and result.error < 0.1 * result.value
    depths = np.linspace(0, 20, 1000)[100:900]
    slope = np.polyfit(depths, np.log(result.details["importance"][100:900]).mean(axis=1), 1)[0]
    assert slope == pytest.approx(0.525, rel=0.1)


def test_where_nothing_is_rare_the_map_is_hardly_asked():
    counter, grid = Counter(), shield.grid(1)
    walk = with_importance(slab.problem(0.5, 1), pmc.ImportanceMap(counter(grid.cell), grid.shape))
    result = solve(walk, evals=2**16)
    assert holds(result, slab.exact(0.5, 1)) and result.details["chosen"] == "weighted"
    assert counter.count < result.evals / 8 and trained(result) < result.evals / 32


def test_start_from_keeps_a_map_that_suits_and_mends_one_that_does_not(tmp_path):
    first = solve(gambler(12), output=tmp_path / "first.h5")
    again = solve(gambler(12), seed=2, start_from=tmp_path / "first.h5")
    np.testing.assert_array_equal(again.details["importance"], first.details["importance"])
    assert holds(again, chance(1, 12)) and trained(again) < trained(first)
    further = solve(gambler(), seed=2, start_from=first)
    assert holds(further, chance(1)) and further.error < 0.15 * chance(1)


def test_start_from_needs_a_map_of_the_same_shape():
    with pytest.raises(pmc.InputError, match=r"shape \(21,\), not \(30,\)"):
        solve(gambler(shape=30), start_from=solve(gambler(), evals=100))
    with pytest.raises(pmc.InputError, match="learned an ImportanceMap"):
        solve(gambler(), start_from=solve(slab.problem(), evals=100))


def test_stopped_in_training_and_after_it_a_run_resumes_to_the_same_bits(tmp_path):
    walk, counter, legs = gambler(), Counter([500, 2500, 12_000]), []
    stopping = pmc.RandomWalk(counter(walk.start), walk.step, walk.score, walk.importance)
    while not legs or legs[-1].status == "stopped":
        legs.append(solve(stopping, output=tmp_path / "run.h5", resume=True))
    unbroken = solve(walk)
    assert len(legs) >= 3 and bits(legs[-1]) == bits(unbroken)
    np.testing.assert_equal(pmc.load(tmp_path / "run.h5").details, unbroken.details)


@pytest.mark.parametrize("changed", [{"cell": lambda x: x // 2}, {"shape": 30}], ids=["cell", "shape"])
def test_a_run_cannot_resume_with_other_cells(changed, tmp_path):
    solve(gambler(), evals=100, output=tmp_path / "run.h5")
    with pytest.raises(pmc.InputError, match="another problem"):
        solve(gambler(**changed), output=tmp_path / "run.h5", resume=True)


def test_workers_give_the_same_bits():
    assert bits(solve(gambler(), workers=2)) == bits(solve(gambler()))


def test_training_that_the_budget_cut_short_says_so_and_goes_on_with_more(tmp_path):
    short = solve(gambler(), evals=300, output=tmp_path / "run.h5")
    assert short.value == 0 and says(short, "cut short, so raise evals")
    resumed = solve(gambler(), output=tmp_path / "run.h5", resume=True)
    assert holds(resumed, chance(1)) and resumed.error < 0.15 * chance(1) and not resumed.warnings


def test_where_no_path_can_score_the_warning_says_how_far_the_front_got():
    result = solve(gambler(10, score=lambda x: x == TOP))
    assert result.value == 0 and says(result, "reached 11 of 21 cells, with the front at cell (10,)")
    assert says(result, "check that the score can be reached")


def test_the_population_stays_bounded_under_a_map_that_is_far_too_steep():
    steep, largest = solve(gambler()), [0]

    def upwards(rng, x):
        largest[0] = max(largest[0], len(x))
        return x + 1, x < TOP

    walk = gambler()
    easy = pmc.RandomWalk(walk.start, upwards, walk.score, walk.importance, max_block=256)
    assert holds(solve(easy, evals=2**12, start_from=steep), 1)
    assert largest[0] <= 2 * max(CROWD * 256, LEAST_CROWD)


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (lambda x: x + TOP, "cell returned the cell 22, which is out of range, for the state 2"),
        (lambda x: x - 3, "cell returned the cell -2, which is out of range"),
        (lambda x: x[:, None], r"cell returned shape \(32, 1\)"),
        (lambda x: 0, r"cell returned shape \(\)"),
        (lambda x: x / 2, "cell must return its cells as integers"),
        (lambda x: (x, x), "cell must return one array of flat indices"),
        (lambda x: x.depth, "cell raised AttributeError"),
    ],
    ids=["above", "below", "a column", "one number", "floats", "a tuple", "raises"],
)
def test_a_bad_cell_is_named(cell, words):
    with pytest.raises(pmc.IntegrandError, match=words):
        solve(gambler(cell=cell, shape=TOP + 2))


@pytest.mark.parametrize(
    ("cell", "shape", "words"),
    [
        (None, 5, "cell must be a function"),
        (abs, (3, 0), "shape of an importance map"),
        (abs, (3000, 3000), "4,000,000"),
    ],
)
def test_a_bad_map_is_refused(cell, shape, words):
    with pytest.raises(pmc.InputError, match=words):
        pmc.ImportanceMap(cell, shape)


@pytest.mark.parametrize("method", ["auto", pmc.Splitting(copies=2), "weighted"], ids=str)
def test_a_rare_walk_without_an_importance_is_told_of_the_map(method):
    result = solve(with_importance(shield.problem(), None), method)
    assert says(result, "pass importance=ImportanceMap(cell, shape)")
    assert not says(result, "weighted") and not says(result, "branching")


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 300), st.integers(0, 99))
def test_wider_boxes_keep_all_the_weight_and_cover_each_cell_once(shape, count, seed):
    rng, cells = np.random.default_rng(seed), np.prod(shape)
    targets = np.append(rng.integers(-1, cells, 200), [DEPARTED, FIRST_SCORE] * 50)
    sources, amounts = rng.integers(BIRTH, cells, 300), rng.random(300)
    fine = Moves(tuple(shape), np.ones(len(shape), int), sources, targets, amounts)
    moves = Moves.pooled([fine]).at_most(count)
    boxes = np.unique(moves.targets[moves.targets >= 0])
    assert np.count_nonzero(moves.targets > FIRST_SCORE) <= count or len(boxes) == 1
    for target in (*boxes, -1, DEPARTED, FIRST_SCORE):
        before = amounts[moves.box_of(targets) == target].sum()
        assert moves.amounts[moves.targets == target].sum() == pytest.approx(before)
    reached = targets[targets >= 0]
    np.testing.assert_array_equal(moves.spread(boxes, boxes + 1.0)[reached], moves.box_of(reached) + 1)
