"""One call of `solve`: checks it, and joins the engine to the ranks and the file."""

from __future__ import annotations

import contextlib
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .checks import real_number, switch, whole_number
from .engine.goal import Goal
from .engine.loop import Loop
from .engine.method import Method, Probe
from .engine.plan import Task
from .engine.progress import announce, progress_display
from .engine.ranks import RankStatistics
from .engine.result import Result
from .engine.resuming import (
    NOISY,
    NOISY_REFUSAL,
    adopt_form,
    has_same_integrand,
    require_same_call,
    require_same_values,
    retarget,
)
from .engine.run import Run
from .engine.tables import tables
from .errors import InputError
from .methods.catalogue import method_for
from .parallel.agreement import SHARED_NOISE, Agreement
from .parallel.launcher import job_deadline
from .parallel.master import Master
from .parallel.messages import Abort
from .parallel.team import Team, warn_if_launched, worker_count
from .problems.base import Form, Problem
from .problems.chain import checked_chain
from .problems.integral import Integral, with_landmarks
from .records import Array

DEFAULT_CHECKPOINT_SECONDS = 60.0


@dataclass
class Job:
    """The arguments of `solve`, and those that only the command sets."""

    problem: Problem
    method: Method | str
    goal: Goal
    seed: int | None = None
    output: Any = None
    resume: bool = False
    overwrite: bool = False
    start_from: Any = None
    progress: bool | None = None
    checkpoint_every: float = DEFAULT_CHECKPOINT_SECONDS
    workers: int | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # of the model; they help to identify the problem
    description: str = ""  # of the model, for the file
    abort: Abort | None = None  # given by the command, which owns the whole job
    write_error: OSError | None = None  # set on the master if the last write failed
    last_run: Run | None = None  # Set on the master, for the advice on cost that the command gives.

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(
                f"solve takes a problem such as Integral(f, domain), not {self.problem!r:.80}; "
                "for a bare function, call integrate(f, domain)"
            )
        self._named = method_for(self.problem, self.method)
        self._method = self._named.for_problem(self.problem)
        self.seed = None if self.seed is None else whole_number("seed", self.seed, 0, 2**128)
        self.resume, self.overwrite = switch("resume", self.resume), switch("overwrite", self.overwrite)
        self.progress = None if self.progress is None else switch("progress", self.progress)
        self.checkpoint_every = real_number("checkpoint_every", self.checkpoint_every)
        self.workers = worker_count(self.workers)
        self.output = None if self.output is None else as_path("output", self.output)
        if self.resume and (self.output is None or self.overwrite):
            raise InputError("resume needs the output file to carry on from, and cannot go with overwrite")
        if self.goal.cost is not None:
            self._require_use_for_cost()
        if self.goal.cap < (least := self._method.least_evals(self.problem)):
            raise InputError(f"{self._named.name} needs at least evals={least} here, not {self.goal.cap}")

    def _require_use_for_cost(self) -> None:
        if not isinstance(self.problem, Integral):
            kind = type(self.problem).__name__
            raise InputError(f"cost is for an Integral or a Failure, not for a {kind}: leave it out")
        if self._named.name != "auto":
            raise InputError(f"only the method auto takes a cost, not {self._named.name}: leave out one of the two")

    def run(self, comm: Any) -> Result:
        """Run on all ranks of `comm`.

        Signals are caught only if there is a file to resume from, or under the command.
        """
        self._begun = time.monotonic()
        if comm is not None and self.workers is not None:
            refusal = InputError("workers= starts processes in place of MPI's ranks: give either that or comm")
            return join_refused(comm, self.problem, refusal)
        if comm is None and not (self.abort or self.workers):
            warn_if_launched()
        return Team(self.problem, bool(self.output or self.abort), self.abort).run(comm, self.workers, self._lead)

    def _lead(self, master: Master) -> Result:
        with self._output() as earlier, progress_display(self.progress) as show:
            run = earlier
            if run is not None:
                require_same_call(run, self._named, self._identity(), self.seed)
            seed = run.seed if run else int.from_bytes(os.urandom(6), "little") if self.seed is None else self.seed
            start = None if run else self._start()
            with master.inspecting(self.problem):
                probe = self._probe(seed, resumed=run is not None)
            fingerprint = np.append(probe.fingerprint, self.problem.fingerprint() if self.output else ())
            if run is None:
                run = self._new_run(seed, probe.form, fingerprint)
            else:
                require_same_values(run, self.problem, probe.form, fingerprint)
                adopt_form(run, probe.form)
                if not retarget(run, self.goal):
                    return load_result(self.output)
            self.last_run = run
            task = Task(self.problem, seed, run.form, repeats_start=self._repeats(start, run))
            save = None if self.output is None else lambda result: self._save(run, task, result)
            if (agreement := master.begin(task, probe.eval_seconds)) and agreement.noisy:
                self._note_noise(agreement, run, resumed=earlier is not None)
            loop = Loop(run, task, self._method, master, self._begun, job_deadline(), save, self.checkpoint_every, show)
            if earlier is None:
                loop.open(probe, start._trained if isinstance(start, Result) else start)
            result = loop.finish()
            result = replace(result, warnings=result.warnings + master.roll_call())
            if save:
                save(result)
            if self.write_error:
                remedy = "free some space" if self.write_error.errno else "give each job its own output"
                failure = f"could not write {self.output} ({self.write_error}): {remedy}; any earlier file stands"
                result = replace(result, warnings=[*result.warnings, failure])
            return result

    def _probe(self, seed: int, resumed: bool) -> Probe:
        """Run round 0. A resumed integral repeats as little of it as can be, by leaving nothing to spare for checks."""
        may_be_continued = self.output is not None or self.goal.cost is not None
        problem = with_landmarks(self.problem) if may_be_continued else self.problem
        is_repeated = resumed and isinstance(problem, Integral)
        return self._method.probe(problem, seed, self._method.least_evals(problem) if is_repeated else self.goal.cap)

    def _note_noise(self, agreement: Agreement, run: Run, resumed: bool) -> None:
        """Deal with a noisy function: it cannot be recognised on resuming, and ranks may repeat each other's noise."""
        if resumed:
            raise InputError(NOISY_REFUSAL)
        if self.output:
            warnings.warn(f"{NOISY}, so this run cannot be resumed", RuntimeWarning, stacklevel=1)
        if agreement.shares_noise():
            run.warnings.append(SHARED_NOISE)

    @contextlib.contextmanager
    def _output(self) -> Iterator[Run | None]:
        """Hold the claim on the output file, and give the run to resume, if any."""
        if self.output is None:
            yield None
            return
        from .storage.archive import read_run
        from .storage.claim import claimed

        with claimed(self.output) as self._claim:
            exists = os.path.lexists(self.output)
            if exists and not (self.resume or self.overwrite):
                raise InputError(
                    f"{self.output} exists: pass resume to carry on, overwrite to replace it, or a new name"
                )
            yield read_run(self.output) if exists and self.resume else None

    def _save(self, run: Run, task: Task, result: Result) -> None:
        from .storage.archive import write

        try:
            with self._claim.writing():
                write(self.output, run, result, tables(run, task), self.description)
            self.write_error = None
        except OSError as error:  # the run goes on: a later write may succeed, and the result can still be printed
            if self.write_error is None and self.progress is not False:
                announce(f"could not write {self.output}: {error}")
            self.write_error = error

    def _new_run(self, seed: int, form: Form, fingerprint: Array) -> Run:
        ranks = RankStatistics.empty(form.components)
        return Run(
            seed, self._named.name, self._named.options_as_json(), self._identity(), form, fingerprint, self.goal, ranks
        )

    def _identity(self) -> dict[str, Any]:
        parameters = {name: repr(value) for name, value in self.parameters.items()}
        return {"kind": type(self.problem).__name__, **self.problem.identity(), "parameters": parameters}

    def _repeats(self, start: Result | Array | None, run: Run) -> bool:
        """Whether `start_from` is a run of this very problem. Only a run with a cost needs to know."""
        if self.goal.cost is None or not isinstance(start, Result) or start._contribution is None:
            return False
        return has_same_integrand(start._contribution, run, self.problem)

    def _start(self) -> Result | Array | None:
        """Return what `start_from` holds: another run, (d, n) points, or nothing."""
        source = self.start_from
        if isinstance(source, str | os.PathLike):
            source = load_result(as_path("start_from", source))
        if source is None or isinstance(source, Result):
            return source
        if not isinstance(self.problem, Integral):
            kind = type(self.problem).__name__
            raise InputError(f"start_from must be a result or the name of its file for a {kind}, not {source!r:.80}")
        return checked_chain(source, self.problem.domain)


def join_refused(comm: Any, problem: Problem, refusal: InputError) -> Result:
    """Take part in the run although this rank's arguments were refused, or the others would wait for ever.

    Only rank 0's options count, so there the refusal ends all ranks, and elsewhere the rank works as usual.
    """

    def refuse(master: Master) -> Result:
        raise refusal

    return Team(problem).run(comm, None, refuse)


def load_result(path: Any) -> Result:
    from .storage.archive import read_result

    return read_result(as_path("the file to load", path))


def as_path(name: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise InputError(f"{name} must be the name of a file, not {path!r:.80}")
    return os.path.abspath(os.path.expanduser(os.fsdecode(path)))  # the model may change the working folder
