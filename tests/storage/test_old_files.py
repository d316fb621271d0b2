"""Files that earlier releases wrote still load whole and resume. tests/stored_runs.py makes them."""

import json
import shutil

import h5py
import numpy as np
import pytest
from judging import holds
from stored_runs import FOLDER, STORED, stored_fields

import parallel_mc as pmc
from parallel_mc.records import Record
from parallel_mc.storage.archive import FORMAT_VERSION, read_all

FILES = sorted(FOLDER.glob("*.h5"))
every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


def test_every_format_version_has_its_files():
    assert {path.name.split(".")[0] for path in FILES} == {f"v{version + 1}" for version in range(FORMAT_VERSION)}


@every_file
def test_it_loads_whole_and_resumes_to_the_right_answer(path, tmp_path):
    _, name, stage = path.stem.split(".")
    row, (stored, tables) = STORED[name.replace("_", " ")], read_all(str(path))
    assert stored.status == ("done" if stage == "finished" else "stopped")
    assert tables["ranks"]["evals"].sum() == stored.evals and str(stored)
    with h5py.File(path, locking=False) as file:
        assert np.array_equal(stored.value, file["result/value"]) and np.array_equal(stored.error, file["result/error"])
        assert len(stored.histograms) == len(file["result/histograms"])

    copy = shutil.copy(path, tmp_path)
    resumed = row.solve(seed=None, evals=4 * row.evals, output=copy, resume=True)
    assert resumed.status == "done" and resumed.evals > stored.evals and holds(resumed, row.exact)
    assert pmc.load(copy).seed == stored.seed


def test_no_stored_class_has_changed_without_a_new_format_version():
    pinned, now = json.loads((FOLDER / f"v{FORMAT_VERSION}.records.json").read_text()), stored_fields()
    changed = {name: now.get(name) for name in pinned if set(now.get(name, ["gone"])) != set(pinned[name])}
    assert not changed, "raise FORMAT_VERSION, convert older files as they are read, and run tests/stored_runs.py"


def test_no_two_stored_classes_share_a_name():
    def family(kind):
        return {kind}.union(*map(family, kind.__subclasses__()))

    assert len(stored_fields()) > 20
    names = [kind.__name__ for kind in family(Record) if kind.__module__.startswith("parallel_mc")]
    assert not {name for name in names if names.count(name) > 1}
