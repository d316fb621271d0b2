"""A file's contents in words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import counted
from ..outputs.measured import Measured, in_a_row, label_of, with_error
from .contents import Contents, Table
from .layout import SHOWN_ROWS, WIDTH, duration, printable, table, wrapped
from .text_details import details_sections
from .text_outputs import outputs_sections

KINDS = {"Integral": "integral", "Failure": "probability of failure", "Nested": "nested expectation",
         "RandomWalk": "random walk", "IntegralEquation": "integral equation"}  # fmt: skip
STATUSES = {
    "done": "the goal was met",
    "tolerance_missed": "the evaluations ran out before the tolerance was met; --resume with more carries on",
    "stopped": "it ended before its goal, by the clock, a signal or a failure; --resume carries on",
    "running": "this is the last checkpoint of {writer}",
}


def explanation(contents: Contents) -> str:
    return "\n\n".join(
        "\n".join(map(printable, [title, *(f"  {line}".rstrip() for line in lines)]))
        for title, lines in _sections(contents)
    )


def _sections(contents: Contents) -> Iterator[tuple[str, Iterable[str]]]:
    yield f"{contents.title}: {_problem(contents)}", _origin(contents)
    yield "Result", _result(contents)
    if contents.result.means is not None:
        yield "Means", table(_components(contents.result.means, "mean"))
    yield "Warnings", wrapped(contents.result.warnings) or ["none: no sign was seen that the error bar is too small"]
    if contents.advice:
        yield "Advice", wrapped(contents.advice)
    yield from details_sections(contents)
    followed = f", for the component {contents.followed}" if contents.followed else ""
    if contents.is_merge:
        yield f"Runs{followed}", _runs(contents)
    else:
        yield f"Rounds{followed}", _rounds(contents)
        yield "Ranks", _ranks(contents)
    if contents.cells and len(contents.cells["evals"]) > 1:
        yield "Cells", _cells(contents.cells)
    yield from outputs_sections(contents)


def comparison(files: Sequence[Contents]) -> str:
    """Return one line for each file, with the first component of its value."""
    rows: list[Sequence[Any]] = [("file", "parameters", "value", "evaluations", "status", "warnings")]
    for contents in files:
        result = contents.result
        values, errors = in_a_row(result.value), in_a_row(result.error)
        value = with_error(values[0], errors[0]) + ", ..." * (len(values) > 1)
        rows.append(
            (contents.title, _parameters(contents), value, f"{result.evals:,}", contents.status, len(result.warnings))
        )
    return "\n".join(table(rows))


def _problem(contents: Contents) -> str:
    kind = KINDS.get(contents.problem["kind"], contents.problem["kind"])
    return f"{kind} in {counted(len(contents.axes), 'dimension')}" if contents.axes else kind


def _parameters(contents: Contents) -> str:
    return " ".join(f"{name}={value:.60}" for name, value in contents.problem["parameters"].items())


def _origin(contents: Contents) -> list[str]:
    rows = {"command": textwrap.shorten(contents.command, 4 * WIDTH), "parameters": _parameters(contents)}
    return [
        *textwrap.wrap(" ".join(contents.description.split()), WIDTH),
        *table([row for row in rows.items() if row[1]]),
    ]


def _components(measured: Measured, noun: str) -> list[tuple[str, str]]:
    """Return a row for each of the first few components, with its error and its interval."""
    with np.errstate(invalid="ignore"):
        values, errors, lows, highs = map(in_a_row, (measured.value, measured.error, *measured.interval()))
    rows = [
        (
            f"{noun} {label_of(measured.value, index)}".rstrip(),
            with_error(values[index], errors[index]) + _reach(lows[index], highs[index], errors[index]),
        )
        for index in range(min(len(values), SHOWN_ROWS))
    ]
    if values.size > SHOWN_ROWS:
        rows.append(("...", f"{values.size:,} components; --json has them all"))
    return rows


def _result(contents: Contents) -> list[str]:
    result = contents.result
    values, errors = in_a_row(result.value), in_a_row(result.error)
    rows = _components(result, "logarithm" if contents.is_log else "value")
    goal = [f"{name} {value:{',' if name == 'evals' else 'g'}}" for name, value in contents.goal.items()]
    if contents.goal.keys() <= {"cost"}:
        goal.insert(0, "the default number of evaluations")
    status = STATUSES[contents.status]
    if contents.is_merge:
        status = "every run met its goal" if contents.status == "done" else "so ended at least one of the runs"
    rows += [
        ("error", "the number after +- is one standard error" + _relative(values, errors, contents.is_log)),
        ("status", f"{contents.status}: {status.format(writer=contents.writer)}"),
        *[("goal", ", ".join(goal))] * (not contents.is_merge),
        ("work", f"{result.evals:,} evaluations in {duration(result.seconds)}, seed {result.seed}"),
    ]
    return table(rows)


def _reach(low: Any, high: Any, error: Any) -> str:
    if error.imag or low.imag or not 0 < error.real < math.inf:
        return ""
    low, high = (with_error(end, error).partition(" ")[0] for end in (low, high))
    return f"  (95% interval: {low} to {high})"


def _relative(values: np.ndarray, errors: np.ndarray, is_log: bool) -> str:
    if is_log:
        return ", which is also the integral's relative error"
    with np.errstate(all="ignore"):
        ratio = np.where(errors != 0, np.abs(errors) / np.abs(values), 0).max()
    return f", {'at most ' * (values.size > 1)}{ratio:.2g} of the value" if 0 < ratio < 1 else ""


def _rounds(contents: Contents) -> Iterator[str]:
    evals, counts = contents.rounds["evals"], contents.rounds["counts"]
    if not counts.any():
        yield "The value needed no sampling." if contents.status == "done" else "No round counts yet."
    elif not counts.all():
        yield (
            f"Training, which stays out of the answer, took {counted(int((~counts).sum()), 'round')} and "
            f"{evals[~counts].sum():,} evaluations."
        )
    own, running = (
        np.column_stack([contents.history(f"{prefix}{name}") for name in ("value", "error")])
        for prefix in ("", "running_")
    )
    rows = [
        (number, f"{evals[number]:,}", with_error(*own[number]), with_error(*running[number]))
        for number in np.flatnonzero(counts)[-SHOWN_ROWS:]
    ]
    if rows:
        yield from table([("round", "evaluations", "this round alone", "the answer so far"), *rows])
    if unfinished := contents.result.evals - int(evals.sum()):
        yield f"{unfinished:,} further evaluations belong to an unfinished round, and are not in the answer."


def _runs(contents: Contents) -> list[str]:
    """Return the first few runs of a merge."""
    columns = contents.ranks["host"], contents.rounds["evals"], contents.history("value"), contents.history("error")
    rows = [(seed, f"{evals:,}", with_error(value, error)) for seed, evals, value, error in zip(*columns, strict=True)]
    more = [f"... {len(rows):,} in all; --json has them all"] * (len(rows) > SHOWN_ROWS)
    return table([("run", "evaluations that count", "value"), *rows[:SHOWN_ROWS]]) + more


def _ranks(contents: Contents) -> Iterator[str]:
    legs = int(contents.ranks["leg"].max()) + 1
    if legs > 1:
        yield f"The run was resumed {counted(legs - 1, 'time')}; each start begins a leg."
    for number in range(max(legs - SHOWN_ROWS, 0), legs):
        yield f"leg {number}: " * (legs > 1) + _leg(contents.leg(number))
    last = contents.leg(-1)
    if len(last["rank"]) > 1:
        order = np.argsort(last["busy_seconds"], kind="stable")
        few = len(order) <= SHOWN_ROWS
        if not few:
            yield "The least and the most busy:"
        rows = [
            (last["rank"][at], last["host"][at], f"{last['evals'][at]:,}", duration(last["busy_seconds"][at]),
             duration(last["wait_seconds"][at]))
            for at in (range(len(order)) if few else [*order[:3], *order[-3:]])
        ]  # fmt: skip
        yield from table([("rank", "host", "evaluations", "busy", "waiting"), *rows])
        if not last["evals"][0] > 0.01 * last["evals"].mean():
            yield "Rank 0 mostly hands out the work."


def _leg(ranks: Table) -> str:
    busy, total = ranks["busy_seconds"].sum(), (ranks["busy_seconds"] + ranks["wait_seconds"]).sum()
    return (
        f"{counted(len(ranks['rank']), 'rank')} on {counted(len(set(ranks['host'])), 'host')}, "
        f"{ranks['evals'].sum():,} evaluations, busy {busy / total if total else 1:.0%} of the time"
    )


def _cells(cells: Table) -> list[str]:
    evals = np.sort(cells["evals"])
    return [
        f"The domain is split into {len(evals):,} cells, which got from {evals[0]:,} to {evals[-1]:,} points "
        f"each (median {int(np.median(evals)):,})."
    ]
