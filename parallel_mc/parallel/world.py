"""The ranks that a launcher started for the command, before and after the run itself. Imports no NumPy."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from .launcher import in_interactive_shell, launched_size
from .mpi_link import MpiLink
from .threads import one_thread_settings

# The innermost launcher first. SLURM_PROCID is also set in a batch script itself, so alone it shows no launcher.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PMI_ID", "MV2_COMM_WORLD_RANK", "PALS_RANKID")
PATIENCE = 1.5  # After a failure, rank 0 waits so many seconds for the others, and they wait twice as long for it.
# A rank waits so many seconds more for each doubling of its number, so that only one of many failed ranks speaks.
STAGGER = 0.3
LEAVING_SECONDS = 5.0  # At the very end, rank 0 waits so long for a rank that may be silent.
FLUSH_SECONDS = 0.2  # The launcher gets so long to pass on a message before an abort.
GRACE_SECONDS = 2.0  # Without MPI, the others wait so long for rank 0 to speak, since the first exit may end all ranks.

Trouble = TypeVar("Trouble")


def _launched() -> bool:
    told = launched_size() is not None or any(name in os.environ for name in RANK_VARIABLES)
    return told and not in_interactive_shell()


def launched_rank() -> int:
    """Return this process's rank as the launcher gives it, without MPI, or 0 if there is no launcher."""
    ranks = (os.environ.get(name, "") for name in (*RANK_VARIABLES, "SLURM_PROCID"))
    return next((int(rank) for rank in ranks if rank.isdecimal()), 0) if _launched() else 0


def limit_threads() -> None:
    """Under a launcher, give each rank one thread unless the user set a number. Call this before NumPy loads."""
    if _launched():
        os.environ.update(one_thread_settings())


def _lacks_pmix(library: str) -> bool:
    """Return whether the launcher offers only PMIx, and the library is a plain MPICH that was built without it."""
    only_pmix = "PMIX_RANK" in os.environ and not any(name in os.environ for name in ("PMI_FD", "PMI_PORT"))
    return only_pmix and library.startswith("MPICH Version") and "pmix" not in library.lower()


class World:
    """All ranks of the job. MPI is loaded only if a launcher may have started several, and not if `alone`.

    comm: the communicator for the run, or None.
    speaks: true in one process, even if MPI fails to join them and each takes itself for rank 0.
    refusal: why the job cannot run, if MPI did not load or does not suit the launcher.
    """

    def __init__(self, alone: bool) -> None:
        self.comm: Any = None
        self.refusal: str | None = None
        size = launched_size()
        if not alone and (size[1] > 1 if size else _launched()):
            self._join()
        self._link = MpiLink(self.comm) if self.comm is not None and self.comm.size > 1 else None
        self.rank = self._link.rank if self._link else 0 if alone else launched_rank()
        self.speaks = self.rank == 0

    def _join(self) -> None:
        try:
            import mpi4py

            # MPI may abort as it starts under a foreign launcher, so the launcher is checked first.
            mpi4py.rc(initialize=False, finalize=True)
            from mpi4py import MPI
        except (ImportError, RuntimeError, OSError) as error:
            self.refusal = (
                f"an MPI launcher started this, but no MPI library loads ({str(error).splitlines()[0]}). Load your "
                "site's MPI module, or get one with pip install mpich; with --no-mpi the command needs none"
            )
            return
        if _lacks_pmix(MPI.Get_library_version()):
            self.refusal = (
                "the launcher speaks PMIx, as Open MPI's mpirun and srun --mpi=pmix do, but mpi4py loads an MPICH that "
                "does not. Use that MPICH's own mpirun (the mpich wheel puts it beside python) or srun --mpi=pmi2, or "
                "pip uninstall mpich to use your site's MPI. With --no-mpi each process works alone"
            )
            return
        if not MPI.Is_initialized():
            # Only the main thread calls MPI. Some sites' libraries refuse, or slow down, if asked for more.
            level = mpi4py.rc.thread_level if "MPI4PY_RC_THREAD_LEVEL" in os.environ else "funneled"
            MPI.Init_thread(getattr(MPI, f"THREAD_{level.upper()}", MPI.THREAD_FUNNELED))
        self.comm = MPI.COMM_WORLD

    def agree(self, trouble: Trouble | None, abort: Callable[[Trouble], None]) -> Trouble | None:
        """Return on every rank the first trouble that any had, or None.

        Call `abort` if other ranks stay busy for long.
        """
        link = self._link
        if link is None:
            return trouble
        patience = PATIENCE
        if link.rank:
            link.send(0, trouble)
            patience = 2 * PATIENCE + STAGGER * math.log2(link.rank)
        unheard, begun = 1 if link.rank else link.size - 1, time.monotonic()
        told = False
        while unheard:
            if trouble is not None and not (told or link.rank):
                self._tell_all(trouble)
                told, begun = True, time.monotonic()
            if received := link.poll():
                unheard -= 1
                trouble = received[1] if trouble is None or link.rank else trouble
            elif trouble is not None and time.monotonic() - begun > patience:
                abort(trouble)
            else:
                link.wait()
        if not (told or link.rank):
            self._tell_all(trouble)
        return trouble

    def _tell_all(self, message: Any) -> None:
        assert self._link
        self._link.tell(range(1, self._link.size), message)

    def leave(self, status: int) -> int:
        """Return rank 0's exit status on every rank, since launchers combine unequal ones.

        None ends before it has spoken.

        MPI would wait for a silent rank for ever as the process exits, so then the job is aborted, with that status.
        """
        if (link := self._link) is None:
            time.sleep(GRACE_SECONDS if status and not self.speaks else 0)
            return status
        if self.speaks:
            unheard, give_up = link.size - 1, time.monotonic() + LEAVING_SECONDS
            while unheard:
                if link.poll():
                    unheard -= 1
                elif time.monotonic() > give_up:
                    self.abort(status)
                else:
                    link.wait()
            self._tell_all(status)
        else:
            link.send(0, None)
            while (received := link.poll()) is None:
                link.wait()
            status = received[1]
        link.close(orderly=True)
        return status

    def abort(self, status: int) -> NoReturn:
        """End every rank now."""
        if self.comm is not None:
            time.sleep(FLUSH_SECONDS)
            self.comm.Abort(status)
            time.sleep(GRACE_SECONDS)  # MPICH may return once it has asked the launcher, which then ends this rank too.
        os._exit(status)
