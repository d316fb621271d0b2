"""What the command says when the work is over, and its exit status."""

from __future__ import annotations

import os
import re
import shlex
import sys
from typing import Any

import numpy as np

from ..engine.result import Result
from ..engine.run import Run
from ..engine.tables import tables
from ..errors import InputError
from ..outputs.measured import SHOWN_COMPONENTS
from ..parallel.messages import Failure
from ..report import console
from ..report.advice import cost_advice

STATUSES = {"done": console.DONE, "tolerance_missed": console.TOLERANCE_MISSED, "stopped": console.STOPPED}
# The library's messages name Python keywords.
FLAGS = {"vectorized=False": "--no-vectorized", 'nan="zero"': "--nan zero", "log=True": "--log", "peaks=": "--peaks"}


def failure_status(failure: Failure) -> int:
    if issubclass(failure.kind, KeyboardInterrupt):
        return console.STOPPED
    return console.BAD_INPUT if issubclass(failure.kind, InputError) else console.FAILED


def tell_failure(failure: Failure) -> None:
    """Print the cause, after its traceback if that leads into the user's code or to a fault of ours."""
    status = failure_status(failure)
    if status == console.STOPPED:
        console.complain("interrupted; the same command with --resume carries on from any checkpoint")
        return
    if status == console.FAILED and failure.trace and "\nparallel_mc.errors." not in failure.trace:
        console.say(_from_users_code(failure.trace).rstrip(), sys.stderr)
    hints = "".join(f" (as a flag: {flag})" for keyword, flag in FLAGS.items() if keyword in failure.message)
    console.complain(f"error: {failure.message or failure.kind.__name__}{hints}")


def _from_users_code(trace: str) -> str:
    """Drop the frames of this package that lead to the user's code. A fault of ours keeps them all."""
    ours = f'  File "{re.escape(console.PACKAGE)}'
    return re.sub(rf"(?<=call last\):\n)(?:{ours}.*\n(?:    .*\n)*)+(?=  File )(?!{ours})", "", trace)


def shown_path(path: str) -> str:
    """Return the path as short as it can be typed in the working folder."""
    return shlex.quote(os.path.basename(path) if os.path.dirname(path) == os.getcwd() else path)


def advice(run: Run | None) -> list[str]:
    """Return the lines of advice on the run that has just ended."""
    if run is None or run.goal.cost:
        return []
    found = tables(run)
    return [f"advice: {text}" for text in cost_advice(run.identity, run.method, found["ranks"], found["rounds"])]


def summary(result: Result, heading: str, exact: Any, output: str | None, advice: list[str]) -> str:
    lines = [heading] if heading else []
    lines.append(str(result))
    if exact is not None:
        lines.append(_comparison(result, np.asarray(exact)))
    if "reliability_index" in result.details:
        lines.append(f"reliability index: {result.details['reliability_index']:.4g}")
    lines += advice
    if output is not None:
        path = shown_path(output)
        if result.status == "stopped":
            lines.append(f"to carry on, run the same command with --resume -o {path}")
        lines.append(f"file: {path}  (python -m parallel_mc.report explains it)")
    return "\n".join(lines)


def _comparison(result: Result, exact: np.ndarray) -> str:
    shown = ", ".join(f"{value:.12g}" for value in exact.ravel()[:SHOWN_COMPONENTS])
    line = f"exact: {shown}" + ", ..." * (exact.size > SHOWN_COMPONENTS)
    gap, error = np.abs(result.value - exact).ravel(), np.abs(result.error).ravel()
    if not (error > 0).all():
        return line
    return f"{line}  (the estimate is {'at most ' * (exact.size > 1)}{(gap / error).max():.1f} errors away)"
