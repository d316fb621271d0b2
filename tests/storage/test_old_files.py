"""Files that earlier releases wrote still load whole and resume. tests/stored_runs.py makes them."""

import shutil

import h5py
import numpy as np
import pytest
from judging import holds
from stored_runs import FOLDER, STORED

import parallel_mc as pmc
from parallel_mc.storage.archive import read_all

FILES = sorted(FOLDER.glob("*.h5"))
every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)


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
