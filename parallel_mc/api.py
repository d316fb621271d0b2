"""The three functions that users call."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from typing import Any

from .engine.goal import Goal
from .engine.method import Method
from .engine.result import Result
from .errors import InputError, unknown_choice
from .job import DEFAULT_CHECKPOINT_SECONDS, Job, join_refused, load_result
from .problems.base import Problem
from .problems.integral import Integral
from .records import Array

Path = str | os.PathLike[str]


def solve(
    problem: Problem,
    method: Method | str = "auto",
    evals: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    output: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: Result | Path | None = None,
    comm: Any = None,
    progress: bool | None = None,
    checkpoint_every: float = DEFAULT_CHECKPOINT_SECONDS,
    workers: int | None = None,
) -> Result:
    """Estimates the answer to `problem`, with its error.

    method: an object with options, such as `Stratified(allocation="equal")`, or a name for its defaults.
    evals: a hard cap over all legs, training included. It is 2**20 with no other stop, 10**9 with a tolerance
        alone, and lifted by `max_time`.
    rtol, atol: stop when error <= max(atol, rtol * |value|) in every component.
    max_time: seconds for this leg.
    seed: None draws one and records it.
    output: an HDF5 file, for the result and for a checkpoint every `checkpoint_every` seconds.
    resume: carry on from `output` if it exists. `overwrite` replaces it instead.
    start_from: a Result or file whose trained sampler is reused for a similar integrand.
    comm: an mpi4py communicator. The call is then collective, with rank 0's options, and all get the same result.
    progress: None shows a bar on a terminal; True reports to standard error in any case.
    workers: so many processes on this machine, with no MPI and the same bits; -1 for all cores. Not with `comm`.
    """
    try:
        goal = Goal.checked(evals, rtol, atol, max_time)
        job = Job(
            problem, method, goal, seed, output, resume, overwrite, start_from, progress, checkpoint_every, workers
        )
    except InputError as refusal:
        if comm is None:
            raise
        return join_refused(comm, problem, refusal)
    return job.run(comm)


OF_INTEGRAL, OF_SOLVE = list(inspect.signature(Integral).parameters)[2:], list(inspect.signature(solve).parameters)[1:]


def integrate(f: Callable[[Array], Any], domain: Any, **keywords: Any) -> Result:
    """`solve(Integral(f, domain, ...), ...)` in one call, with the keywords of both."""
    for name in keywords:
        if name not in OF_INTEGRAL + OF_SOLVE:
            raise unknown_choice("keyword", name, OF_INTEGRAL + OF_SOLVE)
    problem = Integral(f, domain, **{name: keywords.pop(name) for name in OF_INTEGRAL if name in keywords})
    return solve(problem, **keywords)


def load(path: Path) -> Result:
    """The result in a file, finished or a checkpoint."""
    return load_result(path)
