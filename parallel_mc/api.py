"""The functions that users call."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from .checks import known_keywords, switch
from .engine.goal import Goal
from .engine.merging import merged
from .engine.method import Method
from .engine.result import Result
from .engine.tables import tables
from .errors import InputError
from .job import DEFAULT_CHECKPOINT_SECONDS, Job, as_path, join_refused, load_result
from .problems.base import Problem
from .problems.integral import Histogram, Integral, with_samples

Path = str | os.PathLike[str]


@known_keywords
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
    start_from: Result | Path | ArrayLike | None = None,
    comm: Any = None,
    progress: bool | None = None,
    checkpoint_every: float = DEFAULT_CHECKPOINT_SECONDS,
    workers: int | None = None,
    samples: int | None = None,
    cost: float | None = None,
) -> Result:
    """Estimate the answer to `problem`, with its error.

    method: an object with options, such as `Stratified(allocation="equal")`, or a name for its defaults.
    evals: a hard cap over the run and its resumptions, training included. It is 2**20 with no other stop, 10**9 with
        a tolerance alone, and lifted by `max_time`.
    rtol, atol: stop when error <= max(atol, rtol * |value|) in every component.
    max_time: seconds for this call.
    seed: None draws one and records it.
    output: an HDF5 file, for the result and for a checkpoint every `checkpoint_every` seconds.
    resume: carry on from `output` if it exists. `overwrite` replaces it instead.
    start_from: a Result or file whose trained sampler is reused for a similar integrand. It may also be an (n, d)
        array of points that are distributed about as |f|, such as an MCMC chain. They seed the training.
    comm: an mpi4py communicator. The call is then collective, with rank 0's options, and all get the same result.
    progress: None shows a bar on a terminal; True reports to standard error in any case.
    workers: so many processes on this machine, with no MPI and the same bits; -1 for all cores. Not with `comm`.
    samples: for an Integral, how many events or posterior draws of nearly equal weight to keep in `result.samples`.
    cost: about how many seconds one evaluation takes on one core. `auto` then works harder to save evaluations.
    """
    try:
        goal = Goal.checked(evals, rtol, atol, max_time, cost)
        problem = with_samples(problem, samples)
        job = Job(
            problem, method, goal, seed, output, resume, overwrite, start_from, progress, checkpoint_every, workers
        )
    except InputError as refusal:
        if comm is None:
            raise
        return join_refused(comm, problem, refusal)
    return job.run(comm)


@known_keywords
def integrate(
    f: Any,
    domain: Any,
    *,
    vectorized: bool = True,
    log: bool = False,
    channels: Any = (),
    peaks: Any = (),
    histograms: Iterable[Histogram] | Histogram | None = (),
    nan: str = "raise",
    args: Any = (),
    method: Method | str = "auto",
    evals: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    output: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: Result | Path | ArrayLike | None = None,
    comm: Any = None,
    progress: bool | None = None,
    checkpoint_every: float = DEFAULT_CHECKPOINT_SECONDS,
    workers: int | None = None,
    samples: int | None = None,
    cost: float | None = None,
    means: Any = None,
) -> Result:
    """Return the integral of `f` over `domain`, with its error. This is `solve(Integral(f, domain, ...), ...)`.

    f: takes an (n, d) array of points and returns n values.
    domain: a list of axes, each a pair of limits or a frozen scipy.stats distribution.

    `Integral` explains the keywords up to `args` and `means`, and `solve` the rest.
    """
    problem = Integral(f, domain, vectorized, log, channels, peaks, histograms, nan, args, means)
    return solve(
        problem, method, evals, rtol, atol, max_time, seed, output, resume, overwrite, start_from, comm, progress,
        checkpoint_every, workers, samples, cost,
    )  # fmt: skip


def load(path: Path) -> Result:
    """Return the result in a file, finished or a checkpoint."""
    return load_result(path)


def merge(results: Iterable[Result | Path], output: Path | None = None, overwrite: bool = False) -> Result:
    """Return one result from independent runs of one problem, each weighted by the evaluations that count in it.

    results: results or files, each with a seed of its own. Methods and sizes may differ.
    output: an HDF5 file for the merged result. One that exists is replaced only with `overwrite`.
    """
    if isinstance(results, Result | str | bytes | os.PathLike) or not isinstance(results, Iterable):
        raise InputError(f"merge takes a list of results or files, not {results!r:.80}")
    overwrite = switch("overwrite", overwrite)
    if output is None:
        return merged(_named(results))[1]
    from .storage.archive import write
    from .storage.claim import claimed

    path = as_path("output", output)
    with claimed(path) as claim:
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists: pass overwrite to replace it, or a new name")
        run, result = merged(_named(results))
        try:
            with claim.writing():
                write(path, run, result, tables(run), "")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error}") from error
    return result


def _named(results: Iterable[Result | Path]) -> Iterator[tuple[str, Result]]:
    for number, given in enumerate(results):
        if isinstance(given, Result):
            yield f"result {number}", given
        elif isinstance(given, str | os.PathLike):
            yield os.fsdecode(given), load_result(given)
        else:
            raise InputError(f"merge takes results or the names of files, not {given!r:.80}")
