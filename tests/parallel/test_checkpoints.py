"""What is on the disk at any moment of a run, and when the disk fails."""

import io
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest
from judging import bits
from kill_trial import CASES, problem

import parallel_mc as pmc
from parallel_mc.methods.catalogue import named_method
from parallel_mc.storage import archive


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.method)
def test_checkpoints_within_and_between_rounds_resume_to_the_same_bits(case, monkeypatch):
    method, write = named_method(case.method, **dict(case.options)), archive.write

    def write_one_of_each(_, run, *more):
        path = "within.h5" if run.current and run.current.missing() else "between.h5"
        if run.current and run.evals > 500 and not os.path.exists(path):
            write(path, run, *more)

    with monkeypatch.context() as patch:
        patch.setattr(archive, "write", write_one_of_each)
        always_due = property(lambda _: 0, lambda *_: None)
        patch.setattr("parallel_mc.engine.loop.Loop._next_save", always_due, raising=False)
        patch.setattr("parallel_mc.parallel.scheduler.LONGEST_PIECE", 0.02)
        whole = pmc.solve(problem(case.kind), method, evals=4096, seed=1, output="run.h5")
    for path in ("within.h5", "between.h5"):
        assert pmc.load(path).status == "stopped"
        assert bits(pmc.solve(problem(case.kind, pause=0), method, output=path, resume=True)) == bits(whole)


@pytest.mark.parametrize("room", [0, 4096])
def test_on_a_full_disk_the_earlier_file_survives_and_the_result_is_printed(room):
    pmc.integrate(lambda x: x[:, 0], [(0, 1)], evals=1000, output="run.h5")
    before = Path("run.h5").read_bytes()
    python = [sys.executable, "-B"]  # the limit would cut off compiled modules too, and break later imports
    job = subprocess.run(
        [*python, "-m", "parallel_mc.run", "--expr=2*x", "--dim=1", "-o", "run.h5", "--overwrite", "--json"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)), capture_output=True, text=True,
    )  # fmt: skip
    assert job.returncode == 1 and "could not write" in job.stderr
    assert json.loads(job.stdout)["value"] == pytest.approx(1, abs=1e-3)
    assert Path("run.h5").read_bytes() == before and os.listdir() == ["run.h5"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_job_whose_log_is_on_a_full_disk_goes_on(monkeypatch):
    monkeypatch.setattr("parallel_mc.engine.progress.LINE_SECONDS", 0)
    with open("/dev/full", "wb", buffering=0) as full:
        monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(full, write_through=True))
        assert pmc.integrate(lambda x: x[:, 0], [(0, 1)], evals=1000, progress=True).status == "done"
