"""Makes the files in tests/fixtures, which every later release must read:  python tests/stored_runs.py

It replaces the files of the present format version, and refuses if that has been released.
"""

import dataclasses
import json
import re
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
from contract import ROWS, Counter, Row, slowed
from scipy import stats
from stored_problems import SHAPES

import parallel_mc as pmc
from parallel_mc.records import DURABLE
from parallel_mc.storage.archive import FORMAT_VERSION, read_run
from parallel_mc.storage.codec import load_all_records

FOLDER = Path(__file__).parent / "fixtures"
LAST_RELEASED = 2  # format version


def complex_array(watch):
    return pmc.Integral(watch(lambda x: x[:, :1, None] * [[1, 2j], [1e170, 0]]), [(0, 1), (0, lambda x: x[:, 0])])


def logarithm(watch):
    return pmc.Integral(watch(lambda x: 2000 + x[:, 0] - x[:, 1]), [stats.norm(), (0, np.inf)], log=True)


def equation(watch):
    return pmc.IntegralEquation(watch(lambda x, y: 0.5 * y[:, 0]), lambda x: x[:, 0], [(0, 1)], at=[0.25, 1])


KINDS = {
    "complex array": Row("vegas", complex_array, np.array([[1, 2j], [1e170, 0]]) / 3),
    "logarithm": Row("auto", logarithm, 2000.5),
    "equation": Row("auto", equation, np.array([0.25, 1]) + 2 / 9),
}
STORED = ROWS | KINDS | SHAPES
FINISHED = [
    *("complex array", "logarithm", "equation", "adaptive", "multichannel", "surrogate", "multiple"),
    *("ridge", "every axis", "joint axes", "named values", "samples"),
    *("seam", "boxes within", "failure", "costly failure", "costly evidence"),
]
# The share of the budget at which a run is stopped: early falls in training, and late in a round that counts.
STOPPED = {
    "early": (0.05, ["auto", "mixture", "multiple", "weighted"]),
    "late": (
        0.62,
        [
            "auto with channels",
            "pairs",
            "samples",
            "splitting",
            "auto with then",
            "auto with a mesh",
            "auto with an importance map",
            "costly values",
        ],
    ),
}
# A new run of these problems takes another sampler, so the file of this format version is resumed.
CARRIED_ON = {"maps": 1, "peak": 1, "cones": 1, "radial": 2, "funnel": 2}


def durable_fields():
    load_all_records()
    ours = {kind: record for kind, record in DURABLE.items() if record.__module__.startswith("parallel_mc")}
    return {kind: [field.name for field in dataclasses.fields(ours[kind])] for kind in sorted(ours)}


def layout_of(path):
    with h5py.File(path, locking=False) as file:
        return file["state/layout"][()].tobytes().decode()


def kinds_in(paths):
    return {kind for path in paths for kind in re.findall(r'"record": ?"(\w+)"', layout_of(path))}


def files_of(version):
    return sorted(FOLDER.glob(f"v{version}.*.h5"))


def fields_file(version):
    return FOLDER / f"v{version}.records.json"


def file_for(name, stage, version=FORMAT_VERSION):
    return FOLDER / f"v{version}.{name.replace(' ', '_')}.{stage}.h5"


def stop_within_a_round(row, share, path):
    """Stops at this share of the budget, then goes on briefly with values so costly that a round is cut short."""
    while row.solve(Counter([share * row.evals]), output=path, overwrite=True).status == "done":
        share *= 0.8  # the stop came in the last round, which was too quick to be cut
    for _ in range(10):
        row.solve(lambda function: Counter([48])(slowed(5e-3)(function)), output=path, resume=True)
        current = read_run(str(path)).current
        if current and current.missing() != [(0, current.plan.size)]:
            return
    raise RuntimeError(f"{path.name}: every stop fell between two rounds")


def main():
    if FORMAT_VERSION <= LAST_RELEASED:
        sys.exit(f"format {FORMAT_VERSION} has been released, and its files stay: raise FORMAT_VERSION")
    for path in files_of(FORMAT_VERSION):
        path.unlink()
    sys.orig_argv = ["python", "tests/stored_runs.py"]
    for name in FINISHED:
        STORED[name].solve(output=file_for(name, "finished"))
    for name, version in CARRIED_ON.items():
        path = shutil.copy(file_for(name, "finished", version), file_for(name, "finished"))
        STORED[name].solve(evals=2 * STORED[name].evals, output=path, resume=True)
    for stage, (share, names) in STOPPED.items():
        for name in names:
            stop_within_a_round(STORED[name], share, file_for(name, stage))
    lines = [f"  {json.dumps(kind)}: {json.dumps(names)}" for kind, names in durable_fields().items()]
    fields_file(FORMAT_VERSION).write_text("{\n" + ",\n".join(lines) + "\n}\n")
    if missing := set(durable_fields()) - kinds_in(files_of(FORMAT_VERSION)):
        sys.exit(f"no file holds {sorted(missing)}: add a run that does")


if __name__ == "__main__":
    main()
