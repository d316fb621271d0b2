"""What the launcher and SLURM say through the environment. squeue is a script of the test's own here."""

import math
import os
import time

import pytest

from parallel_mc.parallel import launcher


@pytest.fixture(autouse=True)
def outside_any_job(monkeypatch):
    for name in (*launcher.SIZE_VARIABLES, "SLURM_JOB_END_TIME", "SLURM_JOB_ID", "SLURMD_NODENAME"):
        monkeypatch.delenv(name, raising=False)
    launcher._end_from_squeue.cache_clear()


def seconds_to_stop():
    return launcher.job_deadline() - time.monotonic()


def test_the_innermost_launcher_gives_the_size(monkeypatch):
    assert launcher.launched_size() is None
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")  # mpirun starts its helpers with srun, one a node
    monkeypatch.setenv("PMI_SIZE", "64")
    assert launcher.launched_size() == ("PMI_SIZE", 64)


@pytest.mark.parametrize(("left", "stop"), [(3600, 3540), (100, 80), (-5, math.inf)])
def test_a_run_is_to_stop_a_margin_before_the_end_of_its_job(left, stop, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + left))
    assert seconds_to_stop() == pytest.approx(stop, abs=5)


@pytest.mark.parametrize(
    ("script", "stop"),
    [("echo '8 1'; echo '7 {end}'", 3540), ("echo '7 NONE'", math.inf), ("exit 1", math.inf), (None, math.inf)],
)
def test_where_slurm_does_not_export_the_end_squeue_is_asked(script, stop, tmp_path, monkeypatch):
    if script:
        (tmp_path / "squeue").write_text("#!/bin/sh\n" + script.format(end=int(time.time()) + 3600))
        os.chmod(tmp_path / "squeue", 0o755)
    for name, value in {"PATH": str(tmp_path), "SLURM_JOB_ID": "7", "SLURMD_NODENAME": "node"}.items():
        monkeypatch.setenv(name, value)
    assert seconds_to_stop() == pytest.approx(stop, abs=5)
