"""The course of the command, on every rank. NumPy loads only once the number of its threads is settled."""

from __future__ import annotations

import contextlib
import faulthandler
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TextIO

from .. import __version__
from ..errors import InputError
from ..parallel.world import World, limit_threads
from ..report import console
from .flags import parser, read_flags
from .interruptions import Interruptions

if TYPE_CHECKING:
    from ..job import Job
    from ..parallel.messages import Failure
    from .model import Model


def main(words: list[str]) -> int:
    """Run the command and return its exit status.

    It takes over the process's signals, and with --json its standard output.
    """
    interruptions = Interruptions()
    console.open_closed_streams()
    limit_threads()
    flags, refusal = None, None
    try:
        flags = read_flags(words)
    except InputError as error:
        refusal = error
    out = _reserve_stdout() if flags and flags.json else sys.stdout
    world = World(alone="--no-mpi" in words)  # This flag counts even if other flags were refused.
    if flags and (flags.help or flags.version or flags.list):
        if world.speaks:
            console.say(_information(flags), out)
        return world.leave(console.DONE)
    if flags and flags.workers is not None and world.comm is not None:
        flags, refusal = None, InputError("--workers takes the place of a launcher: leave one out, or add --no-mpi")
    if flags is None or world.refusal:
        if world.speaks:
            console.complain(f"error: {refusal or world.refusal}")
        return world.leave(console.BAD_INPUT)
    warnings.formatwarning = _plain_warning
    faulthandler.enable()  # A crash in compiled code then shows from where it was called.
    return world.leave(_solve(flags, world, interruptions, out))


def _reserve_stdout() -> TextIO:
    """Keep standard output for the result. What anything else prints, in any language, goes to standard error."""
    reserved = open(os.dup(1), "w")  # noqa: SIM115 (for the life of the process: C and Fortran flush as it exits)
    os.dup2(2, 1)
    return reserved


def _plain_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: Any = None
) -> str:
    ours = filename.startswith(console.PACKAGE)
    return f"parallel_mc: warning: {message}\n" if ours else f"{filename}:{lineno}: {category.__name__}: {message}\n"


@contextlib.contextmanager
def _warnings_shown(shown: bool) -> Iterator[None]:
    """Let one rank tell the warnings of the model that all of them load. Filters that the model sets stay in place."""
    show = warnings.showwarning
    if not shown:
        warnings.showwarning = lambda *_, **__: None
    try:
        yield
    finally:
        warnings.showwarning = show


def _information(flags: Namespace) -> str:
    if flags.help:
        from .formula import formula_help

        return f"{parser().format_help()}\n{formula_help()}"
    if flags.version:
        return f"parallel_mc {__version__}"
    from .examples import listing

    return listing()


def _solve(flags: Namespace, world: World, interruptions: Interruptions, out: TextIO) -> int:
    from ..parallel.messages import Failure
    from .outcome import failure_status, tell_failure
    from .request import prepare

    def abort(failure: Failure) -> None:
        interruptions.ignore()
        tell_failure(failure)
        world.abort(failure_status(failure))

    failure: Failure | None = None
    try:
        with interruptions.at_once(), _warnings_shown(world.speaks):
            model, job = prepare(flags)
    except BaseException as error:
        # Code that is interrupted may raise something else in turn, as an import does.
        failure = Failure.of(KeyboardInterrupt() if interruptions.stopping else error, world.rank)
    if (failure := world.agree(failure, abort)) is None:
        job.abort = abort
        try:
            return _run(model, job, flags, world, interruptions, out)
        except BaseException as error:
            failure = Failure.of(error, world.rank)
    interruptions.ignore()
    if world.speaks:
        tell_failure(failure)
    return failure_status(failure)


def _run(model: Model, job: Job, flags: Namespace, world: World, interruptions: Interruptions, out: TextIO) -> int:
    from ..report.as_json import result_json
    from .outcome import STATUSES, advice, shown_path, summary

    if world.speaks and job.output and flags.output is None and (flags.progress or flags.json):
        console.complain(f"writing to {shown_path(job.output)}")  # The job may be killed before its end.
    result = job.run(world.comm)
    interruptions.ignore()
    if not world.speaks:
        return STATUSES[result.status]
    exact, output = model.exact(), None if job.write_error else job.output
    if flags.json:
        text = result_json(result, output=output, **({} if exact is None else {"exact": exact}))
        for line in [f"warning: {warning}" for warning in result.warnings] + advice(job.last_run):
            console.complain(line)
    else:
        text = summary(result, model.description.partition("\n")[0], exact, output, advice(job.last_run))
    return STATUSES[result.status] if console.say(text, out) and not job.write_error else console.FAILED
