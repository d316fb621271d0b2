"""Times how long a job of 8 ranks outlives a mishap on one of them.

python scripts/benchmarks failure      # with mpirun on the PATH
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

STUCK_SECONDS = 60


def f(x: np.ndarray, mishap: str = "none", rank: int = 0, stuck: int = -1, pause: float = 1e-4) -> np.ndarray:
    """The integrand 3 x^2, which sleeps `pause` seconds a point.

    Once there is a checkpoint, it meets the `mishap` on `rank`: "raise", or the name of a signal. Rank `stuck` then
    stays in a long call. The environment's MISHAP=none spares a resumed run, whose parameters must not change.
    """
    from mpi4py import MPI

    time.sleep(pause * len(x))
    if os.environ.get("MISHAP", mishap) != "none" and os.path.exists("run.h5"):
        if MPI.COMM_WORLD.rank == stuck:
            Path("stuck").touch()
            time.sleep(STUCK_SECONDS)
        if MPI.COMM_WORLD.rank == rank and not os.path.exists("mishap") and (stuck < 0 or os.path.exists("stuck")):
            Path("mishap").touch()
            if mishap == "raise":
                raise ZeroDivisionError("the model's own")
            os.kill(os.getpid(), signal.Signals[mishap])
    return 3 * x[:, 0] ** 2


def arguments(evals: int, **parameters: object) -> list[str]:
    """For Python, to run `f` into run.h5 with frequent checkpoints."""
    words = ["-m", "parallel_mc.run", f"{os.path.abspath(__file__)}:f", "--dim", "1", "--method", "adaptive"]
    words += ["--evals", str(evals), "--seed", "1", "-o", "run.h5", "--resume", "--checkpoint-every", "0.05"]
    return words + [f"--param={name}={value}" for name, value in parameters.items()]


def main() -> None:
    print("mishap    on rank  stuck rank  seconds to the end  status  tracebacks")
    for mishap, rank, stuck in (
        ("raise", 5, -1),
        ("raise", 5, 2),
        ("raise", 7, 0),
        ("SIGKILL", 5, -1),
        ("SIGTERM", 5, -1),
    ):
        with tempfile.TemporaryDirectory() as folder:
            command = ["mpirun", "-n", "8", sys.executable, *arguments(10**7, mishap=mishap, rank=rank, stuck=stuck)]
            job = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            seconds = time.time() - os.stat(f"{folder}/mishap").st_mtime
        tracebacks = job.stderr.count("Traceback (most recent")
        print(
            f"{mishap:9} {rank:7} {stuck if stuck >= 0 else '':11} {seconds:19.2f} {job.returncode:7} {tracebacks:11}"
        )


if __name__ == "__main__":
    main()
