"""Makes one rank the master and the rest its workers, and sees that all end with the same outcome."""

from __future__ import annotations

import contextlib
import socket
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..checks import whole_number
from ..engine.result import Result
from ..errors import InputError
from ..problems.base import Problem
from .cores import usable_cores
from .launcher import launched_size, unlink_shared_memory
from .link import Alone, Link
from .master import Master
from .messages import Abort, Failure
from .mpi_link import MpiLink
from .signals import StopFlag
from .worker import Worker

WORKER_PATIENCE = 1.5  # Where workers can be killed, they get so many seconds to hear of a failure first.
LEAVE_PATIENCE = 10.0  # Elsewhere they get so many seconds to take their leave, before rank 0 goes on without them.
MOST_WORKERS = 1024  # A larger number is a slip of the pen, and would exhaust the machine.
HEAP_BYTES = 2**24


@dataclass(frozen=True)
class Team:
    """The ranks of one call. With `signals` they catch those that ask for a stop, and `abort` ends them all."""

    problem: Problem
    signals: bool = False
    abort: Abort | None = None

    def run(self, comm: Any, workers: int | None, lead: Callable[[Master], Result]) -> Result:
        """Run `lead` on rank 0 while the other ranks work for it. All return its result, or all raise."""
        link = self.link(comm, workers)
        if link.rank:
            return self.serve(link)
        orderly = False
        try:
            with self._at_work() as flag:
                master = Master(link, flag, self.abort)
                try:
                    with master.watching() if self.signals or link.size > 1 else contextlib.nullcontext():
                        result = lead(master)
                except BaseException as error:
                    can_end_them = self.abort or workers
                    failure = Failure.of(error, 0)
                    orderly = master.dismiss(failure, WORKER_PATIENCE if can_end_them else LEAVE_PATIENCE)
                    if not orderly and self.abort and not workers:
                        self.abort(failure)
                    raise
                # Only the ranks of a user's own MPI program go on to use the result.
                orderly = master.dismiss(_outline(result) if self.abort or workers else result, LEAVE_PATIENCE)
                return result
        finally:
            link.close(orderly)

    def serve(self, link: Link) -> Result:
        with self._at_work() as flag:
            return Worker(link, self.problem, flag, self.abort).serve()

    @contextlib.contextmanager
    def _at_work(self) -> Iterator[StopFlag]:
        """Apply the settings of each rank. Weights underflow by design, whatever the user's np.seterr says."""
        _keep_heap()
        flag = StopFlag()
        with np.errstate(under="ignore"), flag.catching() if self.signals else contextlib.nullcontext():
            yield flag

    def link(self, comm: Any, workers: int | None) -> Link:
        """Choose the link. This is the one place that knows the ways to run ranks."""
        if comm is not None and _checked(comm).size > 1:
            link = MpiLink(comm)
            if self.abort:  # The whole job is ours, and all of it has come this far.
                unlink_shared_memory()
            return link
        if workers and workers > 1:
            from .processes import ProcessLink

            return ProcessLink(workers, Team(self.problem, self.signals).serve)
        return Alone(socket.gethostname())


def _outline(result: Result) -> Result:
    """Return the result without its outputs and its state, which may be large."""
    return replace(result, histograms=[], meshes=[], samples=None, details={}, _trained=None, _contribution=None)


def worker_count(workers: Any) -> int | None:
    """Return the keyword `workers` as a number of processes. -1 stands for the cores that this process may use."""
    if workers is None:
        return None
    with contextlib.suppress(InputError):
        if (count := whole_number("workers", workers, -1, MOST_WORKERS)) > 0:
            return count
        if count == -1:
            return min(usable_cores(), MOST_WORKERS)
    raise InputError(f"workers must be a whole number from 1 to {MOST_WORKERS}, or -1 for all cores, not {workers!r}")


def _checked(comm: Any) -> Any:
    """Refuse a communicator that cannot be what the user meant."""
    from mpi4py import MPI

    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, or None, not {comm!r:.80}")
    launched = launched_size()
    if launched and launched[1] > 1 and MPI.COMM_WORLD.size == 1 and comm != MPI.COMM_SELF:
        raise InputError(
            f"the launcher started {launched[1]} processes ({launched[0]}), but MPI sees each of them alone. Use the "
            "mpirun of the library that mpi4py loads, or srun --mpi=pmi2 (MPICH) or srun --mpi=pmix (Open MPI). If "
            "each is meant to work alone, pass --no-mpi to the command, or comm=MPI.COMM_SELF"
        )
    return comm


@cache
def warn_if_launched() -> None:
    """Warn, once, that a call has no communicator although a launcher started several processes."""
    launched = launched_size()
    if launched and launched[1] > 1:
        warnings.warn(
            f"this is one of {launched[1]} processes from an MPI launcher, but with no communicator each solves the "
            "whole problem alone: pass comm=MPI.COMM_WORLD to share the work, or comm=MPI.COMM_SELF if this is meant",
            RuntimeWarning,
            stacklevel=4,
        )


@cache
def _keep_heap() -> None:
    """Free one large array. glibc then keeps smaller ones in its heap, and no longer faults in each block's pages."""
    np.empty(HEAP_BYTES, np.uint8)
