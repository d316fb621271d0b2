"""Makes the files in tests/fixtures, which every later release must read:  python tests/stored_runs.py

Run it once for each new format version. The files of a version that has been released are never made again.
"""

import dataclasses
import json
import sys
from pathlib import Path

import numpy as np
from contract import ROWS, Counter, Row, slowed
from scipy import stats
from stored_problems import SHAPES

import parallel_mc as pmc
from parallel_mc.records import DURABLE
from parallel_mc.storage.archive import FORMAT_VERSION, read_run
from parallel_mc.storage.codec import load_all_records

FOLDER = Path(__file__).parent / "fixtures"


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
FINISHED = [*KINDS, "auto", "adaptive", "multichannel", "multiple"]
# The share of the budget at which a run is stopped: early falls in training, and late in a round that counts.
STOPPED = {
    "early": (0.05, ["auto", "separation", "adaptive", "multichannel", "vegas", "mixture", "multiple", "weighted"]),
    "late": (0.62, ["auto with channels", "crude", "stratified", "importance", "branching", "splitting"]),
}


def stored_fields():
    load_all_records()
    return {kind: dataclasses.fields(record) for kind, record in sorted(DURABLE.items()) if is_ours(record)}


def is_ours(record):
    return record.__module__.startswith("parallel_mc")


def file_for(name, stage):
    return FOLDER / f"v{FORMAT_VERSION}.{name.replace(' ', '_')}.{stage}.h5"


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
    fields = FOLDER / f"v{FORMAT_VERSION}.records.json"
    if fields.exists():
        sys.exit(f"version {FORMAT_VERSION} has its files: raise FORMAT_VERSION, or delete them if it is not released")
    sys.orig_argv = ["python", "tests/stored_runs.py"]
    for name in FINISHED:
        STORED[name].solve(output=file_for(name, "finished"), overwrite=True)
    for stage, (share, names) in STOPPED.items():
        for name in names:
            stop_within_a_round(STORED[name], share, file_for(name, stage))
    lines = [f"  {json.dumps(name)}: {json.dumps(names)}" for name, names in stored_fields().items()]
    fields.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
