"""What the MPI launcher and the batch system tell a process through its environment. Imports no NumPy."""

from __future__ import annotations

import math
import os
import time

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")  # the innermost launcher first
END_MARGIN = 60.0  # seconds before a job's end at which a run stops, or a fifth of what is left if that is less


def launched_size() -> tuple[str, int] | None:
    """The variable by which a launcher gave the number of ranks, and that number."""
    for name in SIZE_VARIABLES:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None


def job_deadline() -> float:
    """The time, by time.monotonic, at which a run must stop to be saved before SLURM ends the job."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    left = int(end) - time.time() if end.isdecimal() else math.inf
    # A time in the past means that the limit has been extended since the job began.
    return time.monotonic() + left - min(END_MARGIN, left / 5) if left > 0 else math.inf
