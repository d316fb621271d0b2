"""A damaged file gives the unchanged result or an InputError, and one that a user has added to still loads."""

import faulthandler
import shutil

import h5py
import numpy as np
import pytest
from judging import bits
from stored_runs import FOLDER

import parallel_mc as pmc
from parallel_mc.storage.archive import read_all, read_run
from parallel_mc.storage.codec import encode

SECTOR, PAGE = 512, 4096


@pytest.fixture(autouse=True)
def no_hang():
    """A loop inside HDF5 never returns to Python, so only the end of the process stops it."""
    faulthandler.dump_traceback_later(300, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


def write_integral(path):
    histogram = pmc.Histogram(lambda x: x[:, 0], np.linspace(0, 1, 9), name="spectrum")
    keywords = {"method": "adaptive", "evals": 2**11, "samples": 300, "histograms": [histogram]}
    pmc.integrate(lambda x: np.exp(-9 * x.sum(axis=1)), [(0, 1)] * 2, seed=1, output=path, **keywords)


def write_walk(path):
    mesh = pmc.Mesh(lambda x: ((400 * x).astype(int), x), (20, 20), name="dose")
    walk = pmc.RandomWalk(lambda rng, n: rng.random(n), lambda rng, x: (x, 0 * x), lambda x: x, meshes=[mesh])
    pmc.solve(walk, evals=2000, seed=1, output=path)


def everything(path):
    """All that the report shows of a file, and all that a resumed run takes from it."""
    result, further = read_all(str(path))
    names = [each.name for each in (*result.histograms, *result.meshes)]
    layout, pools = encode([result.details, further, read_run(str(path))])
    return bits(result), repr(result), names, layout, [pool.tobytes() for pool in pools.values()]


def damaged(content, rng):
    copy, at = bytearray(content), int(rng.integers(len(content)))
    if size := rng.choice([0, 0, SECTOR, PAGE]):
        zeroed = slice(at - at % size, at - at % size + size)
        copy[zeroed] = bytes(len(copy[zeroed]))
    else:
        copy[at] ^= 1 << int(rng.integers(8))
    return copy


@pytest.mark.parametrize("write", [write_integral, write_walk])
def test_a_flipped_bit_or_a_zeroed_sector_never_changes_what_is_read(write, tmp_path):
    write(path := tmp_path / "run.h5")
    content, whole, rng, refusals = path.read_bytes(), everything(path), np.random.default_rng(1), []
    for _ in range(200):
        path.write_bytes(damaged(content, rng))
        try:
            assert everything(path) == whole
        except pmc.InputError as error:
            refusals.append(str(error))
    assert all("damaged" in refusal for refusal in refusals)
    assert any("the checksum of /" in refusal for refusal in refusals)


@pytest.mark.parametrize("text", [b"spectrum", b"done", b"Integral"])
def test_a_changed_letter_of_a_string_is_noticed(text, tmp_path):
    write_integral(path := tmp_path / "run.h5")
    content = bytearray(path.read_bytes())
    content[content.index(text, content.index(b"GCOL"))] ^= 1
    path.write_bytes(content)
    with pytest.raises(pmc.InputError, match=r"damaged.*checksum"):
        pmc.load(path)


@pytest.mark.parametrize("name", ["v1.peak.finished.h5", "v2.samples.finished.h5"])
def test_a_zeroed_sector_among_the_strings_is_refused_in_a_file_of_any_format(name, tmp_path):
    content = bytearray((FOLDER / name).read_bytes())
    start = content.index(b"GCOL") + 64
    content[start : start + SECTOR] = bytes(SECTOR)
    (path := tmp_path / name).write_bytes(content)
    with pytest.raises(pmc.InputError, match=r"damaged.*heap of strings"):
        pmc.load(path)


def test_a_user_may_add_notes_and_datasets_with_h5py(tmp_path):
    write_integral(path := tmp_path / "run.h5")
    whole = everything(shutil.copy(path, tmp_path / "before.h5"))
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = file["result/value"].attrs["unit"] = "fb" * 5000
        file["mine/cuts"] = ["loose", "tight"]
    assert everything(path) == whole
