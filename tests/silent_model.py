"""A model for the command, some of whose ranks fall silent in the course of the run. It shortens the waits."""

import hashlib
import json
import os
import signal
import time
from pathlib import Path

import h5py
import numpy as np

import parallel_mc as pmc
from parallel_mc.parallel import dispatcher, master, world

RUN = {"evals": 20_000, "seed": 1}
METHODS = {"integral": "adaptive", "walk": "weighted", "nested": pmc.MultipleSampling(inner=2)}
LONG_CALL = 2.0  # seconds; calls up to so long meet the real waits


def shorten_waits():
    dispatcher.LEAST_PATIENCE, master.STOP_WAIT, master.LAST_RESORT, world.LEAVING_SECONDS = 1.0, 1.0, 0.5, 0.5


def problem(kind="integral"):
    return _problem(kind, **json.loads(os.environ.get("MISHAP", "{}")))


def environment(**mishap):
    """The mishap is no parameter of the model, since those identify it when a run is resumed."""
    return os.environ | {"MISHAP": json.dumps(mishap)}


def _problem(kind, how="none", ranks=(), seconds=1000.0, after=300, pause=5e-5):
    """On `ranks`, `how` is "stop" for SIGSTOP, "sleep" for calls of so many seconds, "doze" for one such call, "spin"
    for one in compiled code, or "mark" for nothing. Each leaves a file PID.pid."""
    afflicted = how != "none" and world.launched_rank() in ranks
    if how != "none" and seconds > LONG_CALL:
        shorten_waits()

    sizes = []

    def slowly(values):
        time.sleep(pause * len(values))
        sizes.append(len(values))
        if not afflicted or sum(sizes) < after:
            return values
        mark = Path(f"{os.getpid()}.pid")
        first = not mark.exists()
        mark.touch()
        if how == "stop":
            os.kill(os.getpid(), signal.SIGSTOP)
        elif how == "spin":
            hashlib.pbkdf2_hmac("sha256", b"", b"", 2**30)
        elif how == "sleep" or (how == "doze" and first):
            time.sleep(seconds)
        return values

    if kind == "integral":
        return pmc.Integral(lambda x: slowly(x[:, 0] ** 2), [(0, 1)])
    if kind == "nested":
        return pmc.Nested(
            lambda rng, n: slowly(rng.random(n)), lambda rng, x, m: rng.random((len(x), m)), max_block=256
        )
    return pmc.RandomWalk(
        lambda rng, n: slowly(rng.random(n)), lambda rng, x: (x, rng.random(len(x)) < 0.5), np.exp, max_block=256
    )


def words(kind="integral"):
    """For Python, to run the problem into run.h5 with frequent checkpoints."""
    method = ["multiple", "--option", "inner=2"] if kind == "nested" else [METHODS[kind]]
    flags = [f"--{name}={value}" for name, value in RUN.items()] + ["-o", "run.h5", "--checkpoint-every=0.1"]
    return ["-m", "parallel_mc.run", f"{__file__}:problem", "--method", *method, *flags, f"--param=kind={kind}"]


def assert_unbroken(kind="integral"):
    """run.h5 has the numbers of a run on one rank, and the ranks' rows add up to them."""
    result, unbroken = pmc.load("run.h5"), pmc.solve(_problem(kind, pause=0), METHODS[kind], **RUN)
    assert (result.value, result.error, result.evals) == (unbroken.value, unbroken.error, unbroken.evals)
    assert result.status == "done"
    with h5py.File("run.h5") as file:
        assert file["ranks/evals"][()].sum() == result.evals
        assert np.isclose(file["ranks/partial_sum"][()].sum(), result.value, rtol=1e-12, atol=0)
