"""Stops that are asked for while calls are under way. CI runs these under MPICH, and Open MPI 4 and 5."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from launching import mpirun, start_mpirun
from local_slurm import wait_for
from silent_model import LONG_CALL, assert_unbroken, environment, words

import parallel_mc as pmc

EXTERNAL = """
import os, subprocess

def f(x, check):
    script = "touch waiting; exec sleep 100" if os.path.exists("run.h5") and not os.path.exists("waiting") else "echo 1"
    return x[:, 0] * float(subprocess.run(script, shell=True, check=check, capture_output=True).stdout or 0)
"""


def signal_in_calls(job, number):
    """Sends the signal once a rank is in its long call."""
    try:
        wait_for(lambda: any(Path().glob("*.pid")), 60, "the long call")
        job.send_signal(number)
        job.communicate(timeout=60)
    finally:
        job.terminate()


def resumes_to_the_bits_of_an_unbroken_run():
    assert pmc.load("run.h5").status == "stopped"
    subprocess.run([sys.executable, *words(), "--resume"], env=environment(pause=0), check=True, capture_output=True)
    assert_unbroken()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1], ids=lambda number: number.name)
def test_a_signal_to_the_launcher_during_slow_calls_leaves_a_checkpoint(number):
    """Open MPI kills the ranks soon after SIGTERM, and then gives a status of its own."""
    env = environment(how="sleep", ranks=[1, 2], seconds=LONG_CALL)
    with start_mpirun(3, *words(), "--checkpoint-every=1000", env=env) as job:
        signal_in_calls(job, number)
    assert job.returncode == 75 or number == signal.SIGTERM
    resumes_to_the_bits_of_an_unbroken_run()


def test_the_clock_ends_a_job_with_a_silent_rank():
    job = mpirun(2, *words(), "--max-time=0.5", env=environment(how="stop", ranks=[1]), timeout=60)
    assert job.returncode == 75 and "rank 1 on" in job.stdout, job.stderr
    resumes_to_the_bits_of_an_unbroken_run()


def test_sigterm_ends_a_job_with_a_silent_rank():
    with start_mpirun(2, *words(), env=environment(how="sleep", ranks=[1])) as job:
        signal_in_calls(job, signal.SIGTERM)
    assert pmc.load("run.h5").status == "stopped"


@pytest.mark.parametrize("how", ["sleep", "spin"], ids=["in Python", "in compiled code"])
def test_a_stop_does_not_wait_for_ever_for_rank_0s_own_call(how):
    with subprocess.Popen([sys.executable, *words()], env=environment(how=how, ranks=[0])) as job:
        signal_in_calls(job, signal.SIGTERM)
    assert (job.returncode, pmc.load("run.h5").status) == (75, "stopped")


def test_a_stop_does_not_wait_for_ever_for_the_very_first_call():
    with subprocess.Popen([sys.executable, *words()], env=environment(how="sleep", ranks=[0], after=0)) as job:
        signal_in_calls(job, signal.SIGTERM)
    assert job.returncode == 75 and not any(Path().glob("run.h5*"))


@pytest.mark.parametrize("check", [True, False], ids=["the integrand raises", "it returns nonsense"])
def test_ctrl_c_that_also_ends_the_integrands_program_is_a_clean_stop(check):
    Path("model.py").write_text(EXTERNAL)
    line = [sys.executable, "-m", "parallel_mc.run", "model.py:f", "--dim=1", f"--param=check={check}", "--seed=1"]
    line += ["--method=adaptive", "--evals=1e5", "-o", "run.h5", "--resume", "--checkpoint-every=0"]
    with subprocess.Popen(line, start_new_session=True, stderr=subprocess.PIPE, text=True) as job:
        wait_for(lambda: os.path.exists("waiting"), 60, "the program")
        os.killpg(job.pid, signal.SIGINT)  # as a terminal does
        assert "Traceback" not in job.communicate(timeout=60)[1] and job.returncode == 75
    subprocess.run(line, check=True, capture_output=True)
    assert (
        pmc.load("run.h5").value == pmc.integrate(lambda x: x[:, 0], (0, 1), method="adaptive", evals=1e5, seed=1).value
    )
