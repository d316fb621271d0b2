"""Signals, exceptions and kills under a real mpirun."""

import os
import subprocess
import sys
import time

import pytest
from failure import STUCK_SECONDS, arguments
from judging import bits
from kill_trial import CASES, kill_and_resume
from launching import mpirun
from local_slurm import wait_for

import parallel_mc as pmc

EVALS = 60_000


def resumes_to_the_bits_of_an_unbroken_run(words):
    assert 0 < pmc.load("run.h5").evals < EVALS and pmc.load("run.h5").status == "stopped"
    assert mpirun(2, *words, env={**os.environ, "MISHAP": "none"}).returncode == 0
    unbroken = pmc.integrate(lambda x: 3 * x[:, 0] ** 2, [(0, 1)], method="adaptive", evals=EVALS, seed=1)
    assert bits(pmc.load("run.h5")) == bits(unbroken)


def test_an_exception_on_one_rank_of_8_ends_the_job_with_one_traceback():
    words = arguments(EVALS, mishap="raise", rank=5)
    job = mpirun(8, *words)
    assert job.returncode == 1 and job.stderr.count("Traceback (most recent") == 1
    assert "rank 5" in job.stderr and "the model's own" in job.stderr
    resumes_to_the_bits_of_an_unbroken_run(words)


@pytest.mark.parametrize("stuck", [0, 1])
def test_an_exception_does_not_wait_for_a_rank_in_a_long_call(stuck):
    job = mpirun(3, *arguments(10**7, mishap="raise", rank=2, stuck=stuck), timeout=STUCK_SECONDS * 0.9)
    assert job.returncode != 0 and job.stderr.count("Traceback (most recent") == 1 and "rank 2" in job.stderr


def test_a_rank_that_is_killed_ends_the_job():
    words = arguments(EVALS, mishap="SIGKILL", rank=1)
    assert mpirun(3, *words).returncode != 0
    resumes_to_the_bits_of_an_unbroken_run(words)


@pytest.mark.parametrize(("mishap", "rank"), [("SIGTERM", 2), ("SIGUSR1", 0), ("SIGUSR1", 1)])
def test_a_signal_at_any_one_rank_stops_all_cleanly(mishap, rank):
    job = mpirun(3, *arguments(10**7, mishap=mishap, rank=rank))
    assert job.returncode == 75 and "Traceback" not in job.stderr and "--resume" in job.stdout
    assert pmc.load("run.h5").status == "stopped" and sorted(os.listdir()) == ["mishap", "run.h5"]


def test_a_run_stops_by_itself_before_the_end_of_its_job(monkeypatch):
    def f(x):
        os.environ.setdefault("SLURM_JOB_END_TIME", str(int(time.time()) + 3))  # from now, however slow the machine
        time.sleep(1e-4 * len(x))
        return x[:, 0]

    monkeypatch.setattr(os, "environ", {name: text for name, text in os.environ.items() if "SLURM" not in name})
    assert pmc.integrate(f, [(0, 1)], evals=10**6, output="run.h5").status == pmc.load("run.h5").status == "stopped"


def test_a_second_job_on_the_same_file_is_refused_and_the_first_goes_on():
    command = [sys.executable, *arguments(10**9)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as first:
        try:
            wait_for(lambda: os.path.exists("run.h5"), 60, "the first job")
            second = subprocess.run(command, capture_output=True, text=True, timeout=60)
        finally:
            first.terminate()
    assert second.returncode == 2 and f"in use by process {first.pid}" in second.stderr
    assert first.returncode == 75 and os.listdir() == ["run.h5"]


@pytest.mark.parametrize("case", CASES[:2], ids=lambda case: case.kind)
def test_kills_at_random_moments_leave_the_bits_of_an_unbroken_run(case, mpirun_on_path):
    assert kill_and_resume([case], kills=2, seed=1).total() == 2
