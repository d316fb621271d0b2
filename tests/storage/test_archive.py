"""The HDF5 file, as plain h5py sees it, and what is refused in its place."""

import json
import os
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from awkward import CASES, SQUARE
from judging import METHODS, bits, integrate
from numpy import inf
from stored_runs import durable_fields

import parallel_mc as pmc

MANUAL = Path(__file__).parents[2] / "docs" / "file-format.md"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run.h5"


def first(x):
    return x[:, 0]


def read(path, group):
    with h5py.File(path) as file:
        return {name: column[()] for name, column in file[group].items()}


def test_the_root_says_what_was_run(output):
    result = integrate(pmc.Stratified(allocation="equal"), first, [(0, 2)], rtol=0.01, output=output)
    with h5py.File(output) as file:
        root, stored = dict(file.attrs), file["result"]
        assert (stored["value"][()], stored["error"][()], stored["evals"][()]) == (
            result.value,
            result.error,
            result.evals,
        )
    assert (root["format_version"], root["package_version"]) == (3, pmc.__version__)
    assert (root["seed"], root["method"], root["status"]) == (1, "stratified", "done")
    assert json.loads(root["options"])["allocation"] == "equal"
    assert json.loads(root["problem"])["domain"]["axes"] == [[0, 2]]
    assert json.loads(root["goal"]) == {"evals": 2**14, "rtol": 0.01, "atol": None, "max_time": None, "cost": None}
    assert os.listdir(output.parent) == [output.name]


def test_the_manual_names_all_that_the_file_holds(output):
    integrate("adaptive", first, histograms=[pmc.Histogram(first, [0, 1])], output=output)
    with h5py.File(output) as file:
        names = {*file.attrs, *file["result/histograms/0"]}
        names.update(*(file[group] for group in ("result", "ranks", "rounds", "cells")))
    assert names <= set(re.findall(r"`(\w+)`", MANUAL.read_text()))


def test_the_manual_lists_the_durable_kinds_and_no_others():
    rows = MANUAL.read_text().partition("| Kinds | Hold |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", rows)) == set(durable_fields())


@pytest.mark.parametrize("method", METHODS)
def test_the_tables_add_up_to_the_result(method, output):
    result = integrate(method, lambda x: x * [1, 1j] + 1, SQUARE, output=output, evals=2**13)
    ranks, rounds = read(output, "ranks"), read(output, "rounds")
    assert ranks["evals"].sum() == rounds["evals"].sum() == result.evals
    assert not ranks["log_scale"].any()
    np.testing.assert_allclose(ranks["partial_sum"].sum(axis=0), result.value, rtol=1e-12)
    assert rounds["counts"][-1] and np.array_equal(rounds["running_value"][-1], result.value)
    assert rounds["value"].shape == rounds["error"].shape == (len(rounds["seconds"]), 2)


@pytest.mark.parametrize("method", ["stratified", "separation", "adaptive"])
def test_the_cells_tile_the_domain_and_add_up_to_the_result(method, output):
    result = integrate(method, lambda x: np.exp(-3 * x.sum(axis=1)), [(-1, 1), (0, 3)], output=output)
    cells, rounds = read(output, "cells"), read(output, "rounds")
    points = np.random.default_rng(0).uniform([-1, 0], [1, 3], (200, 1, 2))
    assert (((cells["lower"] <= points) & (points < cells["upper"])).all(axis=2).sum(axis=1) == 1).all()
    assert (cells["upper"] - cells["lower"]).prod(axis=1).sum() == pytest.approx(6)
    assert cells["value"].sum() == pytest.approx(result.value, rel=1e-12)
    assert cells["variance"].sum() == pytest.approx(result.error**2, rel=0.5 if method == "separation" else 1e-9)
    assert cells["evals"].sum() == rounds["evals"][rounds["counts"]].sum()
    assert len(cells["owner"]) == len(cells["evals"]) > 1 and not cells["owner"].any()


def test_cells_reach_to_infinite_limits(output):
    integrate("adaptive", lambda x: np.exp(-(x**2).sum(axis=1)), [(-inf, inf), (1, inf)], output=output)
    cells = read(output, "cells")
    assert cells["lower"].min(axis=0).tolist() == [-inf, 1] and cells["upper"].max(axis=0).tolist() == [inf, inf]


@pytest.mark.parametrize(
    "name", ["components of very different size", "too large for a float", "too small for a float"]
)
def test_sums_beyond_a_float_are_in_units_of_the_log_scale(name, output):
    result = CASES[name].solve("crude", output=output)
    ranks = read(output, "ranks")
    logarithm = result.value if "log" in CASES[name].keywords else np.log(result.value)
    np.testing.assert_allclose(np.log(ranks["partial_sum"][0]) + ranks["log_scale"][0], logarithm, rtol=1e-13)
    effective = ranks["partial_sum"] ** 2 / ranks["second_moment"]
    assert (effective > result.evals / 10).all() and (effective < result.evals).all()


@pytest.mark.parametrize("name", ["complex array", "nan as zero", "an empty axis", "dependent limits", "one column"])
def test_any_kind_of_result_loads_as_it_was(name, output):
    histograms = [pmc.Histogram(first, [0, 0.5, 1 + count]) for count in range(11)]
    result = CASES[name].solve("adaptive", evals=2**11, seed=2**100, histograms=histograms, output=output)
    loaded = pmc.load(output)
    assert (bits(loaded), repr(loaded), type(loaded.value)) == (bits(result), repr(result), type(result.value))
    assert [histogram.edges[-1] for histogram in loaded.histograms] == list(range(1, 12))
    np.testing.assert_equal(loaded.interval(), result.interval())


def test_a_file_is_replaced_only_when_the_user_says_so(output):
    output.write_text("precious")
    with pytest.raises(pmc.InputError, match=r"exists.*resume.*overwrite"):
        integrate("crude", pytest.fail, output=output)
    with pytest.raises(pmc.IntegrandError):
        integrate("crude", lambda x: 1 / 0, output=output, overwrite=True)
    assert output.read_text() == "precious"
    assert bits(integrate("crude", first, output=output, overwrite=True)) == bits(pmc.load(output))


@pytest.mark.parametrize("checkpoint_every", [0, 60], ids=["over a checkpoint", "before the first write"])
def test_a_file_that_someone_else_puts_at_the_output_during_the_run_is_left_alone(checkpoint_every, output):
    def f(x):
        if output.exists() or checkpoint_every:
            output.write_text("theirs")
        return x[:, 0]

    result = integrate("vegas", f, output=output, checkpoint_every=checkpoint_every)
    assert output.read_text() == "theirs" and result.status == "done"
    assert "another job has written the file" in result.warnings[-1]


@pytest.mark.parametrize("meddle", [lambda path: os.utime(path, (0, 0)), os.unlink], ids=["touched", "deleted"])
def test_a_checkpoint_that_is_touched_or_deleted_is_written_again(meddle, output):
    def f(x):
        if output.exists():
            meddle(output)
        return x[:, 0]

    result = integrate("vegas", f, evals=2**11, output=output, checkpoint_every=0)
    assert bits(pmc.load(output)) == bits(result)


def test_a_replaced_output_keeps_its_link_and_its_permissions(tmp_path, output):
    output.symlink_to(target := tmp_path / "résultat élégant.h5")
    target.touch(0o600)
    integrate("crude", first, output=output, overwrite=True)
    assert output.is_symlink() and pmc.load(target).status == "done" and target.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("place", ["missing/run.h5", ".", "/proc/run.h5", "x" * 300])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(place, tmp_path):
    with pytest.raises(pmc.InputError, match=r"folder|cannot write"):
        integrate("crude", pytest.fail, output=tmp_path / place)


def foreign(path):
    with h5py.File(path, "w") as file:
        file["result/value"] = 1.0


def edited(change):
    def spoil(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return spoil


def flip_a_bit_of_the_state(path):
    with h5py.File(path) as file:
        at = file["state/float64"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


SPOILED = {
    "text": (lambda path: path.write_text("value = 1"), "not a parallel_mc"),
    "empty": (lambda path: path.write_text(""), "cut off"),
    "foreign": (foreign, "not one that parallel_mc wrote"),
    "cut in half": (lambda path: os.truncate(path, path.stat().st_size // 2), "cut off"),
    "cut by one byte": (lambda path: os.truncate(path, path.stat().st_size - 1), "cut off"),
    "one bit flipped": (flip_a_bit_of_the_state, "damaged"),
    "without its state": (edited(lambda file: file.pop("state")), "damaged"),
    "newer": (edited(lambda file: file.attrs.modify("format_version", 99)), "version 99, newer.*upgrade"),
}


@pytest.mark.parametrize("how", SPOILED)
def test_a_file_that_is_not_ours_or_not_whole_is_refused_and_left_untouched(how, output):
    integrate("vegas", first, evals=256, output=output)
    spoil, cause = SPOILED[how]
    spoil(output)
    before = output.read_bytes()
    for use in ({"output": output, "resume": True}, {"start_from": output}):
        with pytest.raises(pmc.InputError, match=cause):
            integrate("vegas", pytest.fail, **use)
    with pytest.raises(pmc.InputError, match=cause):
        pmc.load(output)
    assert output.read_bytes() == before and os.listdir(output.parent) == [output.name]


def test_a_missing_file_is_named(output):
    with pytest.raises(pmc.InputError, match=r"run\.h5 does not exist"):
        pmc.load(output)
