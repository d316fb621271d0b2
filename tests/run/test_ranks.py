"""The command under a real mpirun: one voice, one status and no hang."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from launching import mpirun

import parallel_mc as pmc
from parallel_mc.parallel.threads import THREAD_VARIABLES

MODEL = """\
import os, time, warnings
from mpi4py import MPI

rank = MPI.COMM_WORLD.rank
warnings.warn("an old table")

def problem(failing=(), stuck=(), late=False):
    import parallel_mc as pmc

    def misbehave():
        if rank in failing:
            raise OSError("no table here")
        time.sleep(1000 * (rank in stuck))

    def f(x):
        if late:
            misbehave()
        return x[:, 0]

    if not late:
        misbehave()
    return pmc.Integral(f, [(0, 1)])
"""


def on_ranks(ranks, *words, **keywords):
    return mpirun(ranks, "-m", "parallel_mc.run", *words, **keywords)


def test_ranks_give_one_json_one_file_and_the_value_of_one_process(solved):
    words = ["--example", "peak", "--evals", "2^22", "--seed", "1"]
    done = on_ranks(3, *words, "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, [Path(found["output"]).name]) == (0, os.listdir())
    assert found["value"] == solved(*words).value
    with h5py.File(found["output"]) as file:
        assert len(file["ranks/evals"]) == 3 and file["ranks/evals"][:].sum() == found["evals"]


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [(["--evlas", "1"], 2, "did you mean --evals"), (["--expr", "x", "--domain", "0,1"], 2, "ambiguous"),
     (["-o", "absent/a.h5"], 2, "does not exist"),
     (["--expr", "x", "--evals", "1e3", "--rtol", "1e-15"], 3, "not met")],
    ids=["flag", "domain", "output", "tolerance"],
)  # fmt: skip
def test_a_message_appears_once_and_the_status_survives_the_launcher(words, status, said):
    done = on_ranks(3, *words)
    assert (done.returncode, (done.stdout + done.stderr).count(said)) == (status, 1)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "parameters",
    ["failing=[1,2]", "failing=[0,1,2]", "failing=[1] stuck=[0]", "failing=[0] stuck=[2]", "failing=[1] late=true"],
)
def test_a_failure_on_some_ranks_ends_the_job_with_one_traceback(parameters):
    Path("model.py").write_text(MODEL)
    done = on_ranks(3, "model.py", "--evals", "1e12", "--no-output", "--param", *parameters.split(), timeout=60)
    assert done.returncode == 1
    assert [done.stderr.count(text) for text in ("Traceback", "parallel_mc: error: on rank", "an old table")] == [1] * 3
    assert "no table here" in done.stderr


@pytest.mark.parametrize(("given", "seen"), [({}, "1 1"), ({"OMP_NUM_THREADS": "2"}, "2 None")])
def test_a_rank_has_one_blas_thread_unless_the_user_set_a_number(given, seen):
    """The model's own view is too late to tell, so an audit hook looks as NumPy is imported."""
    watcher = (
        "import os, runpy, sys\n"
        "def look(event, details):\n"
        "    if event == 'import' and details[0] == 'numpy':\n"
        "        print(os.getenv('OMP_NUM_THREADS'), os.getenv('OPENBLAS_NUM_THREADS'), flush=True)\n"
        "        os._exit(0)\n"
        "sys.addaudithook(look)\n"
        "runpy.run_module('parallel_mc.run', run_name='__main__')\n"
    )
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    assert mpirun(1, "-c", watcher, env=environment | given).stdout.strip() == seen
    alone = subprocess.run([sys.executable, "-c", watcher], env=environment, capture_output=True, text=True)
    assert alone.stdout.strip() == "None None"


def test_processes_that_mpi_does_not_join_are_refused_once_with_the_remedy():
    """As under srun --mpi=none, where SLURM sets these and offers no PMI."""
    line = [sys.executable, "-m", "parallel_mc.run", "-o", "a.h5"]
    settings = [{"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": str(rank)} for rank in range(2)]
    tasks = [subprocess.Popen(line, env=os.environ | task, stderr=subprocess.PIPE, text=True) for task in settings]
    said = "".join(task.communicate(timeout=60)[1] for task in tasks)
    assert [task.returncode for task in tasks] == [2, 2]
    assert (said.count("srun --mpi=pmi2"), said.count("--no-mpi"), os.listdir()) == (1, 1, [])


def test_the_mpich_wheel_under_a_pmix_launcher_is_refused_with_the_remedy(command):
    if not Path(sys.prefix, "bin", "hydra_pmi_proxy").exists():
        pytest.skip("the mpich wheel is not installed")
    done = command(env=os.environ | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0", "PMIX_RANK": "0"})
    assert done.returncode == 2 and "pip uninstall mpich" in done.stderr


def test_ranks_with_different_problems_are_refused_and_no_mpi_makes_them_a_farm():
    Path("model.py").write_text("import os\nown = 1 + os.getpid()\ndef f(x): return own * x[:, 0]\n")
    words = ["model.py:f", "--dim=1", "--evals=1000", "--json"]
    refused = on_ranks(2, *words)
    assert refused.returncode == 2 and "rank 1 on" in refused.stderr and "--no-mpi" in refused.stderr
    farm = on_ranks(2, *words, "--no-mpi")
    assert farm.returncode == 0 and "warning" not in farm.stderr
    assert len({pmc.load(path).value for path in os.listdir() if path.endswith(".h5")}) == 2


@pytest.mark.parametrize(("given", "level"), [({}, "FUNNELED"), ({"MPI4PY_RC_THREAD_LEVEL": "single"}, "SINGLE")])
def test_mpi_is_asked_for_no_more_thread_support_than_is_used(given, level):
    Path("model.py").write_text(f"from mpi4py import MPI\nassert MPI.Query_thread() == MPI.THREAD_{level}\nf = abs\n")
    done = on_ranks(2, "model.py:f", "--dim=1", "--evals=100", "--no-output", env=os.environ | given)
    assert done.returncode == 0, done.stderr


def test_only_rank_0_gets_the_samples():
    watcher = (
        "import runpy, parallel_mc.job as job\n"
        "run = job.Job.run\n"
        "def told(self, comm):\n"
        "    result = run(self, comm)\n"
        "    assert (result.samples is None and result._contribution is None) == (comm.rank > 0)\n"
        "    return result\n"
        "job.Job.run = told\n"
        "runpy.run_module('parallel_mc.run', run_name='__main__')\n"
    )
    done = mpirun(2, "-c", watcher, "--expr=x", "--method=crude", "--evals=1000", "--samples=100", "--no-output")
    assert done.returncode == 0 and "100 samples" in done.stdout, done.stderr
