"""Submits every script of jobs/ to a real SLURM of one node."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import silent_model
from judging import bits, holds
from local_slurm import CPUS, local_slurm, obstacle, wait_for

import parallel_mc as pmc
from parallel_mc.examples import peak

JOBS = Path(__file__).parents[2] / "jobs"
SLEEPER = [f"{JOBS.parent}/scripts/benchmarks/failure.py:f", "--dim", "1", "--method", "adaptive", "--seed", "1"]
PATIENCE = 240  # seconds

pytestmark = pytest.mark.xdist_group("slurm")


@pytest.fixture(scope="module")
def cluster():
    if reason := obstacle():
        (pytest.fail if os.environ.get("PMC_REQUIRE_SLURM") else pytest.skip)(reason)
    with local_slurm() as environment:
        yield environment | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"}


@pytest.fixture
def slurm(cluster, tmp_path, monkeypatch):
    """Runs a command of SLURM's in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: subprocess.run(words, env=cluster, capture_output=True, text=True, timeout=PATIENCE)


def submit(slurm, *words):
    submitted = slurm("sbatch", "--parsable", *words)
    assert submitted.returncode == 0, submitted.stderr
    return submitted.stdout.strip()


def ending(slurm, job):
    """Waits for a job, and gives its states, each with its exit status, and its log."""
    wait_for(lambda: not slurm("squeue", "--noheader", f"--jobs={job}").stdout, PATIENCE, f"job {job}")
    words = slurm("scontrol", "show", "job", job).stdout.split()
    states, codes = (
        [word.split("=")[1] for word in words if word.startswith(key)] for key in ("JobState=", "ExitCode=")
    )
    return set(zip(states, codes, strict=True)), "".join(log.read_text() for log in Path().glob("slurm-*.out"))


def complete(slurm, *words):
    job = submit(slurm, *words)
    states, log = ending(slurm, job)
    assert states == {("COMPLETED", "0:0")}, log
    return job, log


def legs(path):
    with h5py.File(path) as file:
        return file["ranks/leg"][()].tolist()


def test_every_script_has_its_test():
    assert {path.stem for path in JOBS.iterdir()} == {
        "single_node",
        "many_nodes",
        "requeue",
        "array",
        "seeds",
        "scaling",
    }


@pytest.mark.parametrize("script", ["single_node", "many_nodes"])
def test_a_job_uses_every_core_and_meets_its_tolerance(slurm, script):
    job, _ = complete(slurm, "--nodes=1", JOBS / f"{script}.sbatch")
    result = pmc.load(f"run-{job}.h5")
    assert holds(result, peak.exact(3, 0.02, 0.3)) and result.error <= 1e-4 * result.value
    assert legs(f"run-{job}.h5") == [0] * CPUS


def test_the_array_solves_each_value(slurm):
    job, _ = complete(slurm, "--ntasks=2", JOBS / "array.sbatch")
    for task, width in enumerate([0.02, 0.05, 0.1, 0.2]):
        assert holds(pmc.load(f"scan-{job}-{task}.h5"), peak.exact(3, width, 0.3))


def test_the_last_of_an_array_of_seeds_merges_them(slurm):
    job, log = complete(slurm, "--ntasks=1", "--array=0-2", JOBS / "seeds.sbatch", "--expr", "2 * x", "--samples", "50")
    total, runs = pmc.load(f"total-{job}.h5"), sorted(Path().glob(f"seed-{job}*"))
    assert len(runs) == 3 and bits(total) == bits(pmc.merge(runs)) and holds(total, 1) and len(total.samples.x) == 50
    assert log.count("Method: merge") == 1


def test_the_scaling_study_gives_one_value_on_each_number_of_ranks(slurm):
    _, log = complete(slurm, JOBS / "scaling.sbatch", "--example", "peak", "--evals", "2^20")
    rows = [row.split() for row in log.partition("efficiency  value\n")[2].splitlines()]
    value = pmc.solve(peak.problem(), "adaptive", evals=2**20, seed=1).value
    assert [(int(row[0]), float(row[-1])) for row in rows] == [(2**power, value) for power in range(CPUS.bit_length())]


def test_a_job_requeues_itself_until_the_tolerance_is_met(slurm):
    job = submit(slurm, JOBS / "requeue.sbatch", *SLEEPER, "--rtol", "3e-6", "--param", "mishap=SIGUSR1",
                 "--checkpoint-every", "0.01", "-o", "run.h5")  # fmt: skip
    states, log = ending(slurm, job)
    assert states == {("COMPLETED", "0:0")} and "Restarts=1" in slurm("scontrol", "show", "job", job).stdout, log
    unbroken = pmc.integrate(lambda x: 3 * x[:, 0] ** 2, [(0, 1)], method="adaptive", rtol=3e-6, evals=1e15, seed=1)
    assert bits(pmc.load("run.h5")) == bits(unbroken) and holds(unbroken, 1)
    assert legs("run.h5") == [0] * CPUS + [1] * CPUS


def test_a_job_that_was_killed_outright_carries_on_when_it_is_requeued(slurm):
    words = [*SLEEPER, "--evals=40000", "--param=mishap=SIGKILL", "--checkpoint-every=0.01", "-o", "run.h5"]
    job = submit(slurm, "--nodes=1", JOBS / "many_nodes.sbatch", *words)
    assert ending(slurm, job)[0] == {("FAILED", "137:0")}
    slurm("scontrol", "requeue", job)
    states, log = ending(slurm, job)
    assert states == {("COMPLETED", "0:0")} and holds(pmc.load("run.h5"), 1) and set(legs("run.h5")) == {0, 1}, log


def test_scancel_leaves_a_checkpoint_and_is_not_undone_by_a_requeue(slurm):
    job = submit(slurm, JOBS / "requeue.sbatch", *SLEEPER, "--rtol", "1e-12")
    wait_for(lambda: any("evaluations" in log.read_text() for log in Path().glob("*.out")), PATIENCE, "progress")
    slurm("scancel", job)
    states, log = ending(slurm, job)
    assert [state for state, _ in states] == ["CANCELLED"] and pmc.load(f"run-{job}.h5").status == "stopped", log


def test_a_run_knows_when_its_job_ends(slurm):
    code = "import time; from parallel_mc.parallel.launcher import *; print(job_deadline() - time.monotonic())"
    assert 3400 < float(slurm("srun", "--time=60", "python", "-c", code).stdout) <= 3540


def test_srun_without_mpi_is_refused_with_the_remedy(slurm):
    job = slurm("srun", "--mpi=none", "--ntasks=2", "python", "-m", "parallel_mc.run")
    assert job.returncode == 2 and job.stderr.count("srun --mpi=pmi2") == 1 and not os.listdir()


def test_in_an_interactive_shell_the_command_runs_alone_unless_it_has_a_launcher_of_its_own(cluster, slurm):
    run = "python -m parallel_mc.run --expr x --evals 1000"
    typed = f"{run} -o alone.h5 &>log && mpirun -n 2 -launcher fork {run} -o two.h5 &>>log; exit\n"
    terminal, shells_end = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), shells_end)
    with subprocess.Popen(["srun", "--mpi=pmi2", "-n", "4", "--pty", "bash", "--norc"], env=cluster, **streams) as srun:
        try:
            os.write(terminal, typed.encode())
            assert srun.wait(PATIENCE) == 0, Path("log").read_text()
        finally:
            srun.terminate()
            os.close(terminal)
            os.close(shells_end)
    assert (legs("alone.h5"), legs("two.h5")) == ([0], [0, 0])


def test_a_job_that_outlives_a_silent_rank_counts_as_completed(slurm, cluster, monkeypatch):
    monkeypatch.setitem(cluster, "MISHAP", silent_model.environment(how="sleep", ranks=[2])["MISHAP"])
    job, log = complete(slurm, JOBS / "requeue.sbatch", f"{silent_model.__file__}:problem", "--evals=20000")
    assert "rank 2 on" in log and pmc.load(f"run-{job}.h5").status == "done"
