"""Ranks that fall silent on one machine, under a real mpirun and as `workers`."""

import os
import re
import time
from pathlib import Path

import pytest
import silent_model
from launching import mpirun
from silent_model import RUN, assert_unbroken, environment

import parallel_mc as pmc

LIBRARY_CALLS = """
import silent_model, time
from mpi4py import MPI
import parallel_mc as pmc

result = pmc.solve(silent_model.problem("nested"), silent_model.METHODS["nested"], comm=MPI.COMM_WORLD, output="run.h5",
                   checkpoint_every=0.1, **silent_model.RUN)
returned = time.time()
again = pmc.integrate(lambda x: x[:, 0], [(0, 1)], evals=2**14, seed=1, comm=MPI.COMM_WORLD)
ends = MPI.COMM_WORLD.allgather((returned, result.value, again.value))
assert len({end[1:] for end in ends}) == 1 and not again.warnings
assert max(ends[0][0], ends[1][0]) < ends[2][0] - 0.5, ends
"""


def test_in_a_library_call_the_healthy_ranks_return_and_one_that_wakes_late_does_no_harm():
    env = environment(how="doze", ranks=[2], seconds=6) | {"PYTHONPATH": os.pathsep.join(
        [str(Path(silent_model.__file__).parent), os.environ.get("PYTHONPATH", "")]
    )}  # fmt: skip
    job = mpirun(3, "-m", "mpi4py", "-c", LIBRARY_CALLS, env=env)
    assert job.returncode == 0, job.stderr
    assert "rank 2 on" in pmc.load("run.h5").warnings[-1]
    assert_unbroken("nested")


@pytest.mark.parametrize("seconds", [1.2, 1000], ids=["wakes within the run", "never wakes"])
def test_workers_outlive_a_silent_one(seconds, monkeypatch, capsys):
    monkeypatch.setattr("parallel_mc.parallel.dispatcher.LEAST_PATIENCE", 0.5)
    monkeypatch.setattr("parallel_mc.parallel.dispatcher.OVERDUE", 1.0)
    parent = os.getpid()

    def f(x):
        time.sleep(1e-4 * len(x))
        if os.getpid() != parent and os.path.exists("run.h5") and not os.path.exists("dozed"):
            Path("dozed").touch()
            time.sleep(seconds)
        return x[:, 0] ** 2

    result = pmc.integrate(f, [(0, 1)], method="adaptive", workers=2, output="run.h5", checkpoint_every=0, **RUN)
    assert "rank 1 on" in capsys.readouterr().err
    assert any("rank 1 on" in warning for warning in result.warnings) == (seconds == 1000)
    assert_unbroken()


def test_a_point_at_which_no_call_returns_is_named_and_costs_only_two_ranks(monkeypatch, capsys):
    for name, value in {"dispatcher.LEAST_PATIENCE": 0.5, "scheduler.COMPUTING_MASTER": 1}.items():
        monkeypatch.setattr(f"parallel_mc.parallel.{name}", value)
    monkeypatch.setattr("parallel_mc.parallel.dispatcher.OVERDUE", 1.0)
    seen, keywords = [], {"method": "crude", "evals": 600, "seed": 1}
    pmc.integrate(lambda x: seen.extend(x[:, 0]) or x[:, 0], [(0, 1)], **keywords)
    trap = seen[300]

    def f(x):
        if trap in x:
            Path(f"{os.getpid()}.pid").touch()
            time.sleep(1000)
        time.sleep(1e-3 * len(x))
        return x[:, 0]

    result = pmc.integrate(f, [(0, 1)], workers=5, max_time=3, **keywords)
    (warning,) = (warning for warning in result.warnings if "handed out no more" in warning)
    first, last = map(int, re.search(r"samples (\d+) to (\d+) of round", warning).groups())
    assert result.status == "stopped" and len(list(Path().glob("*.pid"))) == 2 and warning in capsys.readouterr().err
    assert last - first < 200 and any(f"x = [{float(x)}]" in warning for x in seen[300 - (last - first) : 301])
