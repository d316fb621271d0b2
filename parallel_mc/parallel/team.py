"""Makes one rank the master and the rest its workers, and sees that all end with the same outcome."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..engine.result import Result
from ..errors import InputError
from ..problems.base import Problem
from .launcher import launched_size, unlink_shared_memory
from .link import Link
from .master import Master
from .messages import Failure
from .signals import stop_flag
from .worker import Abort, Worker

WORKER_PATIENCE = 1.5  # seconds that workers get to hear of a failure, where the job may be aborted instead
HEAP_BYTES = 2**24


def as_team(
    comm: Any, problem: Problem, lead: Callable[[Master], Result], signals: bool, abort: Abort | None
) -> Result:
    """Runs `lead` on rank 0 while the other ranks work for it. All return its result, or all raise."""
    _keep_heap()
    with stop_flag(signals) as flag:
        link = link_for(comm)
        if link and abort:  # the whole job is ours, and all of it has come this far
            unlink_shared_memory()
        if link and link.rank:
            return Worker(link, problem, flag, abort).serve()
        master = Master(link, flag)
        try:
            result = lead(master)
        except BaseException as error:
            failure = Failure.of(error, 0)
            if not master.dismiss(failure, WORKER_PATIENCE if abort else math.inf) and abort:
                abort(failure)
            raise
        else:
            master.dismiss(result, math.inf)
            return result
        finally:
            if link:
                link.close()


def link_for(comm: Any) -> Link | None:
    """None where this process works alone. Refuses a communicator that cannot be what the user meant."""
    if comm is None:
        _warn_if_launched()
        return None
    from mpi4py import MPI

    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, or None, not {comm!r:.80}")
    launched = launched_size()
    if launched and launched[1] > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {launched[1]} processes ({launched[0]}), but MPI sees each of them alone. Use the "
            "mpirun of the library that mpi4py loads, or srun --mpi=pmi2 (MPICH) or srun --mpi=pmix (Open MPI)"
        )
    return Link(comm) if comm.size > 1 else None


@cache
def _warn_if_launched() -> None:
    launched = launched_size()
    if launched and launched[1] > 1:
        warnings.warn(
            f"this is one of {launched[1]} processes from an MPI launcher, but with no communicator each solves the "
            "whole problem alone: pass comm=MPI.COMM_WORLD to share the work, or comm=MPI.COMM_SELF if this is meant",
            RuntimeWarning,
            stacklevel=6,
        )


@cache
def _keep_heap() -> None:
    """Frees one large array. glibc then keeps smaller ones in its heap, and no longer faults in each block's pages."""
    np.empty(HEAP_BYTES, np.uint8)
