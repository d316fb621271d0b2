"""What the MPI launcher and the batch system tell a process, and what they leave behind. Imports no NumPy."""

from __future__ import annotations

import contextlib
import math
import os
import re
import time
from functools import cache

# Launchers give the number of ranks in these variables. The innermost launcher comes first.
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# The mpirun of Open MPI or MPICH sets one of these, and srun never does.
MPIRUN_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
END_MARGIN = 60.0  # A run stops so many seconds before its job ends, or a fifth of the time left if that is less.
SQUEUE_SECONDS = 5.0  # A busy controller gets so long to answer.


def in_interactive_shell() -> bool:
    """Return whether the command was typed in the shell of `srun --pty`, which the step's variables then describe.

    Such a shell gives each command the terminal and a process group of its own. A task that srun itself starts, even
    through a script, stays in the task's group.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in MPIRUN_VARIABLES):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
        return os.getpgid(int(os.environ.get("SLURM_TASK_PID", ""))) != os.getpgrp()
    except (OSError, ValueError):
        return False


def launched_size() -> tuple[str, int] | None:
    """Return the variable by which a launcher gave the number of ranks, and that number."""
    for name in () if in_interactive_shell() else SIZE_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None


def job_deadline() -> float:
    """Return the time, by time.monotonic, at which a run must stop to be saved before SLURM ends the job."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    if not end and "SLURMD_NODENAME" in os.environ:  # Older releases of SLURM do not set the end time.
        end = _end_from_squeue(os.environ.get("SLURM_JOB_ID", ""))
    left = int(end) - time.time() if end.isdecimal() else math.inf
    # A time in the past means that the limit has been extended since the job began.
    return time.monotonic() + left - min(END_MARGIN, left / 5) if left > 0 else math.inf


@cache
def _end_from_squeue(job: str) -> str:
    """Return the job's end in seconds since 1970, or other text if it is unknown.

    The answer is cached, to spare the controller.
    """
    import subprocess

    if not job.isdecimal():
        return ""
    try:
        listing = subprocess.run(
            ["squeue", "--noheader", f"--jobs={job}", "--format=%A %e"],
            env={**os.environ, "SLURM_TIME_FORMAT": "%s"}, stdin=subprocess.DEVNULL, capture_output=True, text=True,
            timeout=SQUEUE_SECONDS,
        ).stdout  # fmt: skip
    except (OSError, subprocess.TimeoutExpired):
        return ""
    rows = (line.partition(" ") for line in listing.splitlines())  # The id of a job array lists all of its tasks.
    return next((end.strip() for number, _, end in rows if number == job), "")


def unlink_shared_memory() -> None:
    """Take the name off MPICH's shared memory. That is safe only once every rank of the job has started MPI.

    MPICH 5 names it after the job and step, and leaves it behind when killed. A requeue of the job on the same node
    would find it there, and crash while MPI starts.
    """
    with contextlib.suppress(OSError), open("/proc/self/maps", errors="replace") as mappings:
        for path in set(re.findall(r"/dev/shm/mpich_shm_[0-9a-f]+_\d+$", mappings.read(), re.MULTILINE)):
            os.unlink(path)
