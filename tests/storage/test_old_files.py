"""Files that earlier releases wrote still load whole and resume. tests/stored_runs.py makes them."""

import io
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from contract import ROWS, Counter
from judging import bits, holds
from stored_runs import FOLDER, STORED, durable_fields, fields_file, files_of, kinds_in, layout_of

import parallel_mc as pmc
from parallel_mc.outputs.measured import in_a_row
from parallel_mc.records import Record
from parallel_mc.report.as_json import contents_json
from parallel_mc.report.contents import Contents
from parallel_mc.report.plot import figure
from parallel_mc.report.text import explanation
from parallel_mc.samplers.sampler import Cube
from parallel_mc.storage import format_1
from parallel_mc.storage.archive import FORMAT_VERSION, read_run

FILES = sorted(FOLDER.glob("*.h5"))
REUSE_SAMPLERS = {"auto", "separation", "adaptive", "multichannel", "vegas", "mixture", "surrogate"}


def each_of(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def row_of(path):
    return STORED[path.stem.split(".")[1].replace("_", " ")]


def is_integral(path):
    with h5py.File(path, locking=False) as file:
        return json.loads(file.attrs["problem"])["kind"] == "Integral"


def is_right(result, exact):
    if isinstance(exact, dict):
        result, exact = replace(result, value=in_a_row(result.value), error=in_a_row(result.error)), in_a_row(exact)
    return holds(result, exact)


def datasets(path, group):
    """By their paths within the group, as plain h5py reads them."""
    found = {}

    def note(name, node):
        if isinstance(node, h5py.Dataset):
            found[name] = node.asstr()[()] if h5py.check_string_dtype(node.dtype) else node[()]

    with h5py.File(path, locking=False) as file:
        if group in file:
            file[group].visititems(note)
    return found


def looked_up(item, name):
    """What a dataset's path names in a loaded result or table."""
    for key in name.split("/"):
        key = {"degrees_of_freedom": "_freedom"}.get(key, key.replace("%2F", "/"))
        if isinstance(item, list):  # A list of rows is stored by columns.
            item = item[int(key)] if key.isdigit() else [row[key] for row in item]
        else:
            item = item[key] if isinstance(item, dict) else getattr(item, key)
    return item


def counted_samples(path):
    """Those of the finished rounds, and of a round under way that counts, as the file's own text gives them."""
    run = json.loads(layout_of(path))["fields"]
    finished = run["estimate"]["fields"]["samples"] if run["counted"] else 0
    plan = run["current"]["fields"]["plan"]["fields"] if "fields" in (run["current"] or {}) else {"counts": False}
    return finished, plan["size"] if plan["counts"] else 0


@each_of(FILES)
def test_it_loads_with_all_its_numbers(path):
    contents = Contents.read(str(path))
    result = contents.result
    assert result.status == ("done" if path.stem.endswith("finished") else "stopped") and result.seed == 7
    assert contents.ranks["evals"].sum() == result.evals
    loaded = {"ranks": contents.ranks, "rounds": contents.rounds, "cells": contents.cells}
    for group, item in (loaded | {"result": result, "samples": result.samples}).items():
        for name, stored in datasets(path, group).items():
            np.testing.assert_array_equal(looked_up(item, name), stored, err_msg=f"{group}/{name}")


@each_of(FILES)
@pytest.mark.filterwarnings("error")
def test_it_is_reported_and_drawn(path):
    contents = Contents.read(str(path))
    assert f"{contents.result.evals:,}" in explanation(contents)
    assert json.loads(contents_json(contents))["evals"] == contents.result.evals
    picture = figure(contents)
    assert sum(axes.has_data() for axes in picture.axes) >= 3
    if path.stem.endswith(("auto.finished", "every_axis.finished")):  # rendering is slow, and knows nothing of files
        picture.savefig(io.BytesIO(), dpi=30)


@each_of([path for path in FILES if row_of(path).method in REUSE_SAMPLERS and is_integral(path)])
def test_its_sampler_starts_another_run(path):
    row = row_of(path)
    assert is_right(row.solve(seed=8, start_from=path), row.exact)


@each_of(FILES)
def test_it_resumes_with_every_counted_sample_to_the_right_answer(path, tmp_path):
    row, copy, stored = row_of(path), shutil.copy(path, tmp_path), pmc.load(path)
    growth = 2 if "cost" in row.keywords else 4  # With more, a new stage might set the stored samples aside.
    resumed = row.solve(seed=None, evals=growth * row.evals, output=copy, resume=True)
    assert resumed.status == "done" and resumed.seed == stored.seed and is_right(resumed, row.exact)

    before, after = datasets(path, "rounds"), datasets(copy, "rounds")
    old, (finished, under_way) = len(before["evals"]), counted_samples(path)
    assert after["counts"][old:].any() and counted_samples(copy)[0] > finished + under_way
    np.testing.assert_array_equal(after["counts"][:old], before["counts"])
    np.testing.assert_array_equal(after["value"][:old], before["value"])
    if under_way:  # it was completed: one that is dropped leaves evaluations that no round accounts for
        unfinished = stored.evals - before["evals"].sum()
        assert after["counts"][old] and 0 < unfinished < after["evals"][old]
        assert resumed.evals - after["evals"].sum() < unfinished
    if finished:
        assert datasets(copy, "ranks")["partial_sum"][0].any()


@pytest.mark.parametrize(("name", "in_training"), [("auto", True), ("mixture", True), ("vegas", False)])
def test_scratch_from_other_code_is_never_read_and_costs_only_the_training(name, in_training, tmp_path):
    row, path = ROWS[name], tmp_path / "run.h5"
    unbroken = row.solve(output=tmp_path / "unbroken.h5", evals=row.large)
    rounds = datasets(tmp_path / "unbroken.h5", "rounds")
    stop = rounds["evals"][: 1 if in_training else rounds["counts"].argmax()].sum() + 1
    assert row.solve(Counter([stop]), evals=row.large, output=path).status == "stopped"
    assert (read_run(str(path)).state.stage is not None) == in_training
    with h5py.File(path, "r+") as file:
        file["scratch"].attrs["tag"] = "another release"
        file["scratch/layout"][:] = 0
    assert pmc.load(path).status == "stopped"
    resumed = row.solve(evals=row.large, output=path, resume=True)
    assert resumed.status == "done" and resumed.evals <= row.large and holds(resumed, row.exact)
    if in_training:
        assert not isinstance(resumed._trained.sampler, Cube)
    else:
        assert bits(resumed) == bits(unbroken)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_has_files_that_hold_all_its_durable_kinds(version):
    pinned = set(json.loads(fields_file(version).read_text()))
    assert (set(format_1.KINDS) if version == 1 else pinned) <= kinds_in(files_of(version)) <= pinned


def test_the_durable_kinds_and_their_fields_are_those_of_the_format():
    remedy = "raise FORMAT_VERSION if this one is released, and run tests/stored_runs.py"
    assert durable_fields() == json.loads(fields_file(FORMAT_VERSION).read_text()), remedy


def test_no_two_classes_share_a_kind():
    def descendants(record):
        return {record}.union(*map(descendants, record.__subclasses__()))

    kinds = list(durable_fields())
    ours = [each for each in descendants(Record) if each.kind and each.__module__.startswith("parallel_mc")]
    assert sorted(each.kind for each in ours) == kinds
