"""`workers=` beside threaded libraries, and what a run leaves of the process that called it."""

import ctypes
import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import LowLevelCallable

import parallel_mc as pmc
from parallel_mc.parallel import cores
from parallel_mc.parallel.shipping import shipped
from parallel_mc.parallel.threads import THREAD_VARIABLES

LIBRARY = """
#include <stdint.h>
void f(int64_t n, int64_t d, const double *x, double *out) {
    #pragma omp parallel for num_threads(2)
    for (int64_t i = 0; i < n; i++) out[i] = x[i] * x[i];
}
double square(double x) { return x * x; }
"""
# The rest of each program defines `f`. All ranks must work, and give the bits of one process.
PRELUDE = """
import ctypes, multiprocessing, os, sys, threading, time
import h5py, numpy as np, parallel_mc as pmc

def shared(f, **keywords):
    def slow(x):
        time.sleep(1e-5 * len(x))
        return f(x)

    run = {"method": "crude", "evals": 2**14, "seed": 1}
    result = pmc.integrate(slow, (0, 1), workers=2, output="run.h5", overwrite=True, **run, **keywords)
    with h5py.File("run.h5") as file:
        assert file["ranks/evals"][()].all()
    assert (result.value, result.warnings) == (pmc.integrate(f, (0, 1), **run).value, [])
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    source = tmp_path_factory.mktemp("library") / "model.c"
    source.write_text(LIBRARY)
    subprocess.run(["cc", "-fopenmp", "-shared", "-fPIC", source, "-o", source.with_suffix(".so")], check=True)
    return str(source.with_suffix(".so"))


def run_program(program, *words):
    """In a process of its own, since threads stay, and with no limit on threads from the tests' settings."""
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    line = [sys.executable, "-W", "error", "-c", program, *words]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_workers_are_forked_until_openmp_has_run_and_then_work_or_are_refused_with_the_remedy(library):
    program = """
library, lock = ctypes.CDLL(sys.argv[1]), threading.Lock()
library.f.argtypes = [ctypes.c_int64] * 2 + [np.ctypeslib.ndpointer(float)] * 2

def f(x):
    library.f(len(x), 1, x[:, 0].copy(), out := np.empty(len(x)))
    return out

np.ones((500, 500)) @ np.ones((500, 500))
shared(lambda x: lock and x[:, 0])  # Only a fork carries a lock, and the threads of BLAS allow one.
f(np.ones((9, 1)))
shared(f)
try:
    shared(lambda x: lock and f(x))
except pmc.InputError as error:
    print(error)
"""
    refusal = run_program(PRELUDE + program, library)
    assert "OpenMP, numba or JAX has threads running" in refusal and "define its functions in a module" in refusal


def test_workers_work_after_a_parallel_loop_of_numba():
    program = """
import numba

@numba.njit(parallel=True)
def f(x):
    out = np.empty(len(x))
    for i in numba.prange(len(x)):
        out[i] = x[i, 0]
    return out

f(np.ones((9, 1)))
shared(f)
"""
    run_program(PRELUDE + program)


def test_a_progress_bar_leaves_the_start_method_to_the_user(library):
    program = """
from parallel_mc.engine import progress

progress.BAR_SECONDS, sys.stderr = 0, open(os.openpty()[1], "w")
square = ctypes.CDLL(sys.argv[1]).square
square.restype, square.argtypes = ctypes.c_double, [ctypes.c_double]
try:
    for _ in range(2):
        assert pmc.integrate(square, (0, 1), method="vegas", evals=2**12, workers=2).status == "done"
finally:
    sys.stderr.close()
    sys.stderr = sys.__stderr__
assert "tqdm" in sys.modules and multiprocessing.get_start_method(allow_none=True) is None
"""
    run_program(PRELUDE + program, library)


def test_a_blas_that_the_integrand_loads_has_one_thread_until_the_call_ends():
    program = """
from threadpoolctl import threadpool_info

def threads():
    return {library["num_threads"] for library in threadpool_info()}

def f(x):
    import scipy.linalg
    assert threads() == {1}
    return x[:, 0]

before, environment = threads(), dict(os.environ)
assert "scipy.linalg" not in sys.modules
pmc.integrate(f, (0, 1), method="crude", evals=100, workers=2)
assert (threads(), dict(os.environ)) == (before, environment)
"""
    run_program(PRELUDE + program)


@pytest.mark.parametrize("model", ["{library}:f", "os.py:f"], ids=["a library", "a file that no import finds"])
def test_the_command_carries_its_model_to_workers_that_are_spawned(model, library):
    Path("models").mkdir()
    Path("models/os.py").write_text("power = 2\ndef f(x): return x[:, 0] ** power\n")
    program = (
        "import multiprocessing, sys; from parallel_mc.run.command import main\n"
        "multiprocessing.set_start_method('spawn'); sys.exit(main(sys.argv[1:]))"
    )
    target = os.path.join("models", model.format(library=library))
    words = [target, "--dim=1", "--workers=2", "--method=crude", "--evals=1e4", "--json"]
    result = json.loads(run_program(program, *words))
    assert result["value"] == pytest.approx(1 / 3, abs=6 * result["error"]) and not result["warnings"]


def test_every_kind_of_compiled_function_can_travel(library):
    import numba

    square = ctypes.CDLL(library).square
    square.restype, square.argtypes = ctypes.c_double, [ctypes.c_double]
    batches = ctypes.CDLL(library)["f"]
    batches.argtypes = [ctypes.c_int64] * 2 + [ctypes.POINTER(ctypes.c_double)] * 2
    assert pickle.loads(shipped(batches)).argtypes == batches.argtypes
    for f in (square, LowLevelCallable(square), numba.cfunc("float64(float64)")(lambda x: x * x)):
        problem = pmc.Integral(f, (0, 1))
        values = {pmc.solve(each, "crude", 100, seed=1).value for each in (problem, pickle.loads(shipped(problem)))}
        assert len(values) == 1


class Unloadable:
    def __reduce__(self):
        return open, ("absent",)


def test_a_problem_that_a_spawned_worker_cannot_load_is_refused(monkeypatch):
    monkeypatch.setattr("multiprocessing.get_start_method", lambda allow_none: "spawn")
    data = Unloadable()
    with pytest.raises(pmc.InputError, match=r"cannot load this problem.*FileNotFoundError"):
        pmc.integrate(lambda x: data and x[:, 0], (0, 1), workers=2)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000", "cpu.max": "900000 100000"}, 3),
        ("2:cpu,cpuacct:/seen/from/outside", {"cpu/cpu.cfs_quota_us": "5000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("2:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
    ],
)
def test_all_cores_means_those_of_the_tightest_quota(membership, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIPS", tmp_path / "membership")
    monkeypatch.setattr(cores, "visible_cores", lambda: 64)
    assert cores.usable_cores() == expected


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("workers", [None, 2])
def test_terminate_ends_a_process_that_the_integrand_has_just_forked(workers):
    def f(x):
        solver = multiprocessing.get_context("fork").Process(target=time.sleep, args=(30,))
        solver.start()
        solver.terminate()
        solver.join()
        return np.full(len(x), solver.exitcode)

    handler = signal.getsignal(signal.SIGTERM)
    result = pmc.integrate(f, (0, 1), method="crude", evals=100, output="run.h5", workers=workers)
    assert (result.status, result.value) == ("done", -signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) is handler and not signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_platform_without_the_calls_of_unix_can_run_load_and_report():
    program = """
import os, signal, sys, h5py, numpy
del signal.SIGUSR1, signal.pthread_kill, signal.pthread_sigmask, os.register_at_fork, os.uname, os.fork, os.posix_spawn
sys.modules["resource"] = None
import parallel_mc as pmc
from parallel_mc.report.command import main as report
from parallel_mc.run.command import main as run

assert run(["--expr=x", "--method=crude", "--evals=1000", "-o", "run.h5"]) == report(["run.h5"]) == 0
assert pmc.load("run.h5").evals == 1000
assert run(["--expr=x", "--workers=2"]) == 2
"""
    assert "1,000 evaluations" in run_program(program)
