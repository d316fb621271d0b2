"""Starts Python under a real mpirun, be it MPICH's or Open MPI's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

# Open MPI refuses root, and more ranks than cores, unless told; MPICH ignores these.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def launcher():
    """The mpirun beside this Python, where the mpich wheel puts it, or else the machine's."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    found = shutil.which("mpirun", path=path)
    assert found, "no mpirun: install the [mpich] extra, or the machine's MPI"
    return found


def start_mpirun(ranks, *args, env=None, **keywords):
    """Starts `mpirun -n ranks python *args`, and gives its Popen. Output is piped, as text, unless redirected."""
    command = [launcher(), "-n", str(ranks), sys.executable, *map(str, args)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {**OPEN_MPI_SETTINGS, **(os.environ if env is None else env)}
    return subprocess.Popen(command, env=environment, **{**streams, **keywords})


def mpirun(ranks, *args, timeout=120, **keywords):
    """Runs `mpirun -n ranks python *args` to its end, and gives the CompletedProcess. A hang fails the test."""
    with start_mpirun(ranks, *args, **keywords) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpirun passes this on to its ranks, which it cannot do with SIGKILL
            try:
                out, err = process.communicate(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
                out = err = ""
            raise AssertionError(f"mpirun still ran after {timeout} s\n{out}\n{err}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)
