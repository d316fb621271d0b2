"""`workers=`: ranks that are processes of this machine."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from judging import bits
from jupyter_client.manager import run_kernel
from kill_trial import problem
from local_slurm import wait_for

import parallel_mc as pmc
from parallel_mc.parallel.cores import usable_cores

UNIT = [(0, 1)]
RUN = {"method": "adaptive", "evals": 2**13, "seed": 1}
CELL = """
import multiprocessing, time
import numpy as np
import parallel_mc as pmc

power = 3

def f(x):
    time.sleep(1e-5 * len(x))
    return np.sin(x[:, 0]) ** power

run = {"method": "crude", "evals": 2**14, "seed": 1}
alone = pmc.integrate(f, [(0, 1)], **run)
for start in (None, "spawn"):
    multiprocessing.set_start_method(start, force=True)
    shared = pmc.integrate(lambda x: f(x), [(0, 1)], workers=2, output=f"{start}.h5", **run)
    assert (shared.value, shared.error, shared.warnings) == (alone.value, alone.error, [])
"""


def slow(x):
    time.sleep(2e-5 * len(x))
    return x[:, 0] ** 2


def evals_by_rank(path):
    with h5py.File(path) as file:
        return file["ranks/evals"][()]


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("kind", ["integral", "nested", "walk"])
def test_workers_share_the_work_and_give_the_bits_of_one_process(kind):
    method = pmc.MultipleSampling(inner=4) if kind == "nested" else "auto"
    shared = pmc.solve(problem(kind), method, evals=4096, seed=1, workers=3, output="run.h5")
    assert bits(shared) == bits(pmc.solve(problem(kind, pause=0), method, evals=4096, seed=1))
    assert len(evals := evals_by_rank("run.h5")) == 3 and evals[1:].any() and evals.sum() == shared.evals


def test_messages_far_larger_than_a_sockets_buffer_arrive():
    def f(x):
        time.sleep(1e-4 * len(x))
        return x * np.arange(300_000)

    keywords = {"method": "crude", "evals": 40, "seed": 1}
    assert bits(pmc.integrate(f, UNIT, workers=2, **keywords)) == bits(pmc.integrate(f, UNIT, **keywords))


def test_a_function_from_a_cell_runs_in_a_real_jupyter_kernel_forked_and_spawned():
    with run_kernel(kernel_name="python3", cwd=os.getcwd()) as client:
        reply = client.execute_interactive(CELL, timeout=120)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert evals_by_rank("None.h5").all() and evals_by_rank("spawn.h5").all()


def test_a_problem_that_cannot_travel_to_a_spawned_worker_is_refused(monkeypatch):
    monkeypatch.setattr("multiprocessing.get_start_method", lambda allow_none: "spawn")
    unpicklable = (number for number in ())
    with pytest.raises(pmc.InputError, match="cannot carry this problem"):
        pmc.integrate(lambda x: unpicklable and x[:, 0], UNIT, workers=2)


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        (lambda: 1 / 0, "on rank [12]: the integrand raised ZeroDivisionError"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), r"rank [12] was killed \(Killed"),
        (lambda: os._exit(3), "rank [12] exited with status 3"),
    ],
    ids=["raises", "killed", "exits"],
)
def test_a_worker_that_fails_ends_the_call_with_a_checkpoint_and_takes_its_programs_along(mishap, message):
    parent = os.getpid()

    def f(x):
        if os.getpid() != parent and os.path.exists("run.h5"):
            Path(f"{subprocess.Popen(['sleep', '100']).pid}.pid").touch()
            mishap()
        return slow(x)

    with pytest.raises(pmc.IntegrandError, match=message):
        pmc.integrate(f, UNIT, workers=3, output="run.h5", checkpoint_every=0, **RUN)
    programs = [int(path.stem) for path in Path().glob("*.pid")]
    assert programs
    wait_for(lambda: not any(map(is_running, programs)), 10, "the end of the programs")
    assert bits(pmc.integrate(slow, UNIT, output="run.h5", resume=True, **RUN)) == bits(
        pmc.integrate(slow, UNIT, **RUN)
    )


def test_workers_in_a_long_call_end_when_their_parent_is_killed():
    program = (
        "import os, pathlib, time, parallel_mc as pmc\n"
        "pmc.integrate(lambda x: pathlib.Path(f'{os.getpid()}.pid').touch() or time.sleep(100), [(0, 1)], workers=3)"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as parent:
        try:
            wait_for(lambda: len(os.listdir()) == 3, 60, "the calls")
        finally:
            parent.kill()
    wait_for(lambda: not any(is_running(int(path.stem)) for path in Path().iterdir()), 10, "the end of the workers")


@pytest.mark.parametrize("workers", [0, -2, 1.5, "4", True, 10**6])
def test_a_count_that_makes_no_sense_is_refused(workers):
    with pytest.raises(pmc.InputError, match=r"workers must be .* or -1 for all cores"):
        pmc.integrate(slow, UNIT, workers=workers)


def test_the_flag_takes_all_cores_for_minus_one():
    words = ["--expr", "x", "--evals", "1000", "--workers", "-1", "--json"]
    done = subprocess.run([sys.executable, "-m", "parallel_mc.run", *words], capture_output=True, text=True, check=True)
    assert len(evals_by_rank(json.loads(done.stdout)["output"])) == usable_cores()


@pytest.mark.parametrize(("draw", "shared"), [(np.random.default_rng(0).random, True), (np.random.random, False)])
def test_a_generator_that_workers_inherit_is_reported_but_numpys_global_one_is_seeded_anew(draw, shared):
    result = pmc.integrate(lambda x: draw(len(x)), UNIT, method="crude", evals=1000, workers=2)
    assert any("repeat each other's random numbers" in warning for warning in result.warnings) == shared


def test_a_generator_without_a_seed_inside_the_function_is_the_remedy():
    result = pmc.integrate(
        lambda x: np.random.default_rng().random(len(x)), UNIT, method="crude", evals=1000, workers=2
    )
    assert not result.warnings
