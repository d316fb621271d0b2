"""Mesh tallies: their values and errors, under every method for walks, in the file and in the picture."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from judging import bits, holds
from walk_models import meshed_slab

import parallel_mc as pmc
from parallel_mc.examples import tissue
from parallel_mc.methods.paths import deposits
from parallel_mc.outputs.collector import Reading, Terms
from parallel_mc.outputs.meshes import Meshes
from parallel_mc.report.contents import Contents
from parallel_mc.report.drawing import as_text
from parallel_mc.report.plot import figure
from parallel_mc.report.text import explanation

CELLS = 6


def hopping(score=lambda x: x == 0, importance=None, meshes=None, amount=1.0):
    """Hops between cells, with factors of either sign and above 1, so that paths return, branch and play roulette."""

    def step(rng, x):
        return rng.integers(0, CELLS, len(x)), rng.choice([0, 0, 0, 0, 0.2, 0.7, -0.5, 2.5], len(x))

    if meshes is None:
        meshes = [pmc.Mesh(lambda x: (x - 1, amount * x), CELLS - 1)]
    return pmc.RandomWalk(lambda rng, n: rng.integers(0, CELLS, n), step, score, importance, meshes=meshes)


HOPPING = np.arange(1, CELLS) / CELLS / (1 - 2.9 / 8)


@pytest.mark.parametrize(
    ("method", "importance"),
    [
        ("weighted", None),
        ("branching", None),
        ("auto", None),
        (pmc.Splitting(1, 3), None),
        ("splitting", None),
        ("splitting", lambda x: 1.0 + x),
    ],
    ids=lambda value: "importance" if callable(value) else str(value),
)
def test_a_mesh_has_the_value_and_error_that_a_score_for_each_cell_has(method, importance):
    walk = hopping(lambda x: x[:, None] * (x[:, None] == np.arange(1, CELLS)), importance)
    result = pmc.solve(walk, method, evals=2**13, seed=1)
    (mesh,) = result.meshes
    assert holds(mesh, HOPPING)
    assert mesh.value == pytest.approx(result.value, rel=1e-12) and mesh.error == pytest.approx(result.error, rel=0.02)


def test_a_mesh_has_no_say_in_roulette_stopping_or_warnings():
    faint = pmc.Mesh(lambda x: (np.arange(len(x)) % 2000, 1e-30 * (np.arange(len(x)) % 97 == 0)), 10**4)
    plain, meshed = (pmc.solve(hopping(meshes=meshes), rtol=0.02, seed=1) for meshes in ([], [faint]))
    assert (plain.value, plain.error, plain.evals, plain.details) == (
        meshed.value, meshed.error, meshed.evals, meshed.details,
    )  # fmt: skip
    assert not meshed.warnings and plain.meshes == []


def test_several_meshes_take_several_cells_a_state():
    def both(x):
        x += 1  # no other callback sees this
        return np.column_stack([x - 1, x + CELLS - 1, x - 1]), np.tile([1.0, -2.0, 3.0], (len(x), 1))

    meshes = [pmc.Mesh(both, (2, CELLS), "both"), pmc.Mesh(lambda x: (x, np.ones(len(x))), CELLS)]
    pair, visits = pmc.solve(hopping(meshes=meshes), evals=2000, seed=1).meshes
    assert (pair.name, visits.name) == ("both", "")
    assert pair.value == pytest.approx(np.outer([4, -2], visits.value))
    assert pair.error == pytest.approx(np.outer([4, 2], visits.error))


@pytest.mark.parametrize("amount", [1e-200, 1e200])
def test_deposits_may_have_any_scale(amount):
    plain, scaled = (pmc.solve(hopping(amount=each), evals=2000, seed=1).meshes[0] for each in (1.0, amount))
    assert scaled.value / amount == pytest.approx(plain.value) and scaled.error / amount == pytest.approx(plain.error)


def test_adding_up_the_repeats_of_a_long_log_changes_nothing(monkeypatch):
    whole = pmc.solve(meshed_slab(3), evals=2**12, seed=1).meshes[0]
    monkeypatch.setattr(deposits, "FIRST_ROOM", 1)
    monkeypatch.setattr(deposits, "LONG_LOG", 8)
    compacted = pmc.solve(meshed_slab(3), evals=2**12, seed=1).meshes[0]
    assert np.array_equal([whole.value, whole.error], [compacted.value, compacted.error])


@given(st.integers(0, 2**32), st.integers(1, 200), st.lists(st.integers(2, 40), min_size=1, max_size=6))
def test_sparse_and_dense_parts_merge_into_the_mean_and_its_error(seed, cells, blocks):
    rng, collector, totals, part = np.random.default_rng(seed), Meshes(((cells,),), ("",)), [], None
    for paths in blocks:
        totals.append(rng.normal(size=(paths, cells)) * (rng.random((paths, cells)) < 0.03))
        observed = totals[-1].nonzero()[1].astype(np.int32), totals[-1][totals[-1] != 0]
        new = collector.block(Terms(np.zeros((1, paths)), None, observed, 0, None, None, False, (), None))
        part = new if part is None else collector.merge(part, new)
    part = collector.rescale(part, 1 / sum(blocks), np.zeros(1, int))
    (mesh,) = collector.result(part, Reading(None, 1.0, None, None))["meshes"]
    assert mesh.value == pytest.approx(np.vstack(totals).mean(axis=0))
    assert mesh.error == pytest.approx(np.vstack(totals).std(axis=0, ddof=1) / sum(blocks) ** 0.5)


def test_tissue_absorbs_all_that_it_neither_reflects_nor_transmits():
    result = pmc.solve(tissue.problem(depths=300, rings=400), evals=2**16, seed=1)
    assert holds(result, tissue.exact(0.9, 2, 0.75)) and not result.warnings
    # Only roulette upsets the balance. Few paths play it, and each for under 1/4.
    assert result.value.sum() + result.meshes[0].value.sum() == pytest.approx(1, abs=4 * 0.05 / 2**8)


@pytest.mark.parametrize("shape", [CELLS, 10**5, (1, 2, 3), (2, 3, 4), (2, 1000)], ids=str)
def test_a_mesh_is_in_the_file_and_the_picture(shape, tmp_path):
    name, path = r"$\dose$ / cell", str(tmp_path / "run.h5")
    walk = hopping(meshes=[pmc.Mesh(lambda x: (x, 10.0**-x), shape, name)])
    result = pmc.solve(walk, evals=500, seed=1, output=path)
    loaded = pmc.load(path)
    assert bits(loaded) == bits(result) and loaded.meshes[0].name == name
    assert np.array_equal(loaded.meshes[0].interval(), result.meshes[0].interval())
    (panel,) = [axes for axes in figure(Contents.read(path)).axes if axes.get_title() == as_text(name)]
    assert panel.images or panel.patches
    assert f"Mesh 0: {name}" in explanation(Contents.read(path))


@pytest.mark.parametrize(
    "changed",
    [[], [pmc.Mesh(lambda x: (x - 1, 1.0 * x), CELLS)], [pmc.Mesh(lambda x: (x - 1, 2.0 * x), CELLS - 1)]],
    ids=["none", "shape", "values"],
)
def test_a_run_cannot_resume_with_other_meshes(changed, tmp_path):
    pmc.solve(hopping(), evals=100, seed=1, output=tmp_path / "run.h5")
    with pytest.raises(pmc.InputError, match="another problem"):
        pmc.solve(hopping(meshes=changed), evals=200, output=tmp_path / "run.h5", resume=True)


def test_many_meshes_share_few_blocks_and_too_many_are_refused_at_once():
    calls = []

    def deposit(x):
        calls.append(len(x))
        return np.zeros(len(x), int), np.ones(len(x))

    def walk(meshes):
        return pmc.RandomWalk(
            lambda rng, n: np.zeros(n),
            lambda rng, x: (x + 1, x < 20),
            np.ones_like,
            meshes=[pmc.Mesh(deposit, 10)] * meshes,
        )

    result = pmc.solve(walk(256), evals=1000, seed=1)
    assert result.meshes[-1].value[0] == pytest.approx(21)
    assert len(calls) < 256 * 21 * 10  # A walk with one mesh takes over 63 blocks.
    with pytest.raises(pmc.InputError, match="256 meshes, not 1,000: join them"):
        walk(1000)
