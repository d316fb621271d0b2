"""A file's contents in words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..outputs.measured import in_a_row, label_of, with_error
from ..outputs.meshes import MeshResult
from ..outputs.plottable import HistogramResult
from ..outputs.samples import WeightedSamples
from .contents import Contents, Table, printable

WIDTH = 100
SHOWN_ROWS = 12  # of a table; --json has them all
SHOWN_BINS = 50
SHOWN_NUMBERS = 8  # of an array in the details
BAR_WIDTH = 30

KINDS = {"Integral": "integral", "Nested": "nested expectation", "RandomWalk": "random walk",
         "IntegralEquation": "integral equation"}  # fmt: skip
STATUSES = {
    "done": "the goal was met",
    "tolerance_missed": "the evaluations ran out before the tolerance was met; --resume with more carries on",
    "stopped": "it ended before its goal, by the clock, a signal or a failure; --resume carries on",
    "running": "this is the last checkpoint of {writer}",
}
MEANINGS = {
    "chosen": "what auto settled on",
    "race": "the error that each sampler was predicted to reach",
    "kernels": "the inner loops: compiled, or NumPy's, which are slower",
    "points": "random, or sobol: scrambled low-discrepancy points",
    "direction": "along which the integrand varies most",
    "cells": "boxes that split the domain",
    "divisions": "intervals along each axis",
    "weights": "each channel's share of the points",
    "defensive": "the share of points spread over the whole domain",
    "replicates": "independent sets of Sobol points, whose spread gives the error",
    "inner": "inner samples for each outer one",
    "outer_seconds": "the cost of one outer sample",
    "inner_seconds": "the cost of one inner sample",
    "outer_variance": "of the inner mean, between outer samples",
    "inner_variance": "of the inner values, within one outer sample",
    "predicted_gain": "in time to a given error, over the plain estimator",
    "copies": "made of a path where it splits",
    "before_seconds": "the cost of a path up to the split",
    "after_seconds": "the cost of one copy",
    "before_variance": "of the score, from the path up to the split",
    "after_variance": "of the score, between the copies of one path",
    "tail_index": "of the weights; under 2, their variance is infinite",
    "roulette_below": "a path of less weight is ended or raised, at random",
    "runs": "independent ones, weighted by their evaluations that count",
    "channel_names": "in the order of their weights",
    "nan_count": "values that were not finite and counted as zero",
}
DRAWN_ONLY = ("log", "map", "weight_history", "centres", "training")


def explanation(contents: Contents) -> str:
    result = contents.result
    followed = f", for the component {contents.followed}" * bool(contents.followed)
    sections = {
        f"{contents.title}: {_problem(contents)}": _origin(contents),
        "Result": _result(contents),
        "Warnings": _wrapped(result.warnings) or ["none: no sign was seen that the error bar is too small"],
        f"Method: {result.method}": _details(result.details),
        **({"Training": _training(result.details["training"])} if result.details.get("training") else {}),
        **(
            {f"Runs{followed}": _runs(contents)}
            if contents.is_merge
            else {f"Rounds{followed}": _rounds(contents), "Ranks": _ranks(contents)}
        ),
        **({"Cells": _cells(contents.cells)} if contents.cells and len(contents.cells["evals"]) > 1 else {}),
        **({"Samples": _samples(result.samples)} if result.samples else {}),
        **{
            _heading("Histogram", number, found.name): _histogram(found, contents.is_log)
            for number, found in enumerate(result.histograms)
        },
        **{_heading("Mesh", number, mesh.name): _mesh(mesh) for number, mesh in enumerate(result.meshes)},
    }
    return "\n\n".join(
        "\n".join(map(printable, [title, *(f"  {line}".rstrip() for line in lines)]))
        for title, lines in sections.items()
    )


def comparison(files: Sequence[Contents]) -> str:
    """One line a file; of several components, the first."""
    rows: list[Sequence[Any]] = [("file", "parameters", "value", "evaluations", "status", "warnings")]
    for contents in files:
        result = contents.result
        values, errors = in_a_row(result.value), in_a_row(result.error)
        value = with_error(values[0], errors[0]) + ", ..." * (len(values) > 1)
        rows.append(
            (contents.title, _parameters(contents), value, f"{result.evals:,}", contents.status, len(result.warnings))
        )
    return "\n".join(_table(rows))


def _heading(kind: str, number: int, name: str) -> str:
    return f"{kind} {number}: {name}" if name else f"{kind} {number}"


def _table(rows: Sequence[Sequence[Any]]) -> list[str]:
    texts = [[printable(str(entry)) for entry in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in texts]


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    return [line for text in paragraphs for line in textwrap.wrap(text, WIDTH, subsequent_indent="  ")]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 600 else (1, "s")
    return f"{seconds / size:.3g} {unit}"


def _problem(contents: Contents) -> str:
    kind = KINDS.get(contents.problem["kind"], contents.problem["kind"])
    return f"{kind} in {_counted(len(contents.axes), 'dimension')}" if contents.axes else kind


def _parameters(contents: Contents) -> str:
    return " ".join(f"{name}={value:.60}" for name, value in contents.problem["parameters"].items())


def _origin(contents: Contents) -> list[str]:
    rows = {"command": textwrap.shorten(contents.command, 4 * WIDTH), "parameters": _parameters(contents)}
    return [
        *textwrap.wrap(" ".join(contents.description.split()), WIDTH),
        *_table([row for row in rows.items() if row[1]]),
    ]


def _result(contents: Contents) -> list[str]:
    result = contents.result
    with np.errstate(invalid="ignore"):
        values, errors, lows, highs = map(in_a_row, (result.value, result.error, *result.interval()))
    rows = [
        (
            f"{'logarithm' if contents.is_log else 'value'} {label_of(result.value, index)}".rstrip(),
            with_error(values[index], errors[index]) + _reach(lows[index], highs[index], errors[index]),
        )
        for index in range(min(len(values), SHOWN_ROWS))
    ]
    if values.size > SHOWN_ROWS:
        rows.append(("...", f"{values.size:,} components; --json has them all"))
    goal = ", ".join(f"{name} {value:{',' if name == 'evals' else 'g'}}" for name, value in contents.goal.items())
    status = STATUSES[contents.status]
    if contents.is_merge:
        status = "every run met its goal" if contents.status == "done" else "so ended at least one of the runs"
    rows += [
        ("error", "the number after +- is one standard error" + _relative(values, errors, contents.is_log)),
        ("status", f"{contents.status}: {status.format(writer=contents.writer)}"),
        *[("goal", goal or "the default number of evaluations")] * (not contents.is_merge),
        ("work", f"{result.evals:,} evaluations in {_duration(result.seconds)}, seed {result.seed}"),
    ]
    return _table(rows)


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


def _details(details: dict[str, Any]) -> list[str]:
    rows = []
    for name, item in details.items():
        if name not in DRAWN_ONLY:
            meaning = f"({MEANINGS[name]})" if name in MEANINGS else ""
            if isinstance(item, dict):
                entries = _table([(key, _detail(entry)) for key, entry in item.items()])
                lines = [meaning] * bool(meaning) + entries
            else:
                lines = [f"{_detail(item)}  {meaning}"]
            rows += [(name.replace("_", " ") * (at == 0), line) for at, line in enumerate(lines)]
    return _table(rows)


def _detail(item: Any) -> str:
    if isinstance(item, np.ndarray | list):
        entries = np.ravel(item)
        shown = ", ".join(map(_detail, entries[:SHOWN_NUMBERS].tolist()))
        return shown + f", ... ({len(entries):,} in all)" * (len(entries) > SHOWN_NUMBERS)
    if isinstance(item, bool):
        return "yes" if item else "no"
    return f"{item:.4g}" if isinstance(item, float) else f"{item:,}" if isinstance(item, int) else str(item)


def _training(steps: list[dict[str, Any]]) -> list[str]:
    """Return a row for each step, with a long outcome carried on in the rows below."""
    rows = [("step", "evaluations", "outcome")]
    for step in steps:
        first, *further = textwrap.wrap(step["outcome"], WIDTH - 30) or [""]
        rows += [(step["step"], f"{step['evals']:,}", first), *(("", "", line) for line in further)]
    return _table(rows)


def _rounds(contents: Contents) -> Iterator[str]:
    evals, counts = contents.rounds["evals"], contents.rounds["counts"]
    if not counts.any():
        yield "The value needed no sampling." if contents.status == "done" else "No round counts yet."
    elif not counts.all():
        yield (
            f"Training, which stays out of the answer, took {_counted(int((~counts).sum()), 'round')} and "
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
        yield from _table([("round", "evaluations", "this round alone", "the answer so far"), *rows])
    if unfinished := contents.result.evals - int(evals.sum()):
        yield f"{unfinished:,} further evaluations belong to an unfinished round, and are not in the answer."


def _runs(contents: Contents) -> list[str]:
    """Of a merge; the first few."""
    columns = contents.ranks["host"], contents.rounds["evals"], contents.history("value"), contents.history("error")
    rows = [(seed, f"{evals:,}", with_error(value, error)) for seed, evals, value, error in zip(*columns, strict=True)]
    more = [f"... {len(rows):,} in all; --json has them all"] * (len(rows) > SHOWN_ROWS)
    return _table([("run", "evaluations that count", "value"), *rows[:SHOWN_ROWS]]) + more


def _ranks(contents: Contents) -> Iterator[str]:
    legs = int(contents.ranks["leg"].max()) + 1
    if legs > 1:
        yield f"The run was resumed {_counted(legs - 1, 'time')}; each start begins a leg."
    for number in range(max(legs - SHOWN_ROWS, 0), legs):
        yield f"leg {number}: " * (legs > 1) + _leg(contents.leg(number))
    last = contents.leg(-1)
    if len(last["rank"]) > 1:
        order = np.argsort(last["busy_seconds"], kind="stable")
        few = len(order) <= SHOWN_ROWS
        if not few:
            yield "The least and the most busy:"
        rows = [
            (last["rank"][at], last["host"][at], f"{last['evals'][at]:,}", _duration(last["busy_seconds"][at]),
             _duration(last["wait_seconds"][at]))
            for at in (range(len(order)) if few else [*order[:3], *order[-3:]])
        ]  # fmt: skip
        yield from _table([("rank", "host", "evaluations", "busy", "waiting"), *rows])
        if not last["evals"][0] > 0.01 * last["evals"].mean():
            yield "Rank 0 mostly hands out the work."


def _leg(ranks: Table) -> str:
    busy, total = ranks["busy_seconds"].sum(), (ranks["busy_seconds"] + ranks["wait_seconds"]).sum()
    return (
        f"{_counted(len(ranks['rank']), 'rank')} on {_counted(len(set(ranks['host'])), 'host')}, "
        f"{ranks['evals'].sum():,} evaluations, busy {busy / total if total else 1:.0%} of the time"
    )


def _cells(cells: Table) -> list[str]:
    evals = np.sort(cells["evals"])
    return [
        f"The domain is split into {len(evals):,} cells, which got from {evals[0]:,} to {evals[-1]:,} points "
        f"each (median {int(np.median(evals)):,})."
    ]


def _samples(samples: WeightedSamples) -> list[str]:
    lines = [f"The file has {samples!r}, under /samples."]
    if not samples.effective_size:
        return lines
    x, shares = samples.x[:, :SHOWN_ROWS], samples.weights / np.abs(samples.weights).max()
    if (shares < 0).any():
        return [*lines, f"{(shares < 0).mean():.1%} of them have negative weights."]
    with np.errstate(all="ignore"):
        means = np.average(x, axis=0, weights=shares)
        deviations = np.sqrt(np.average((x - means) ** 2, axis=0, weights=shares))
    rows = [(f"x{axis}", f"{means[axis]:.5g}", f"{deviations[axis]:.3g}") for axis in range(x.shape[1])]
    return lines + _table([("axis", "mean", "standard deviation"), *rows])


def _mesh(mesh: MeshResult) -> list[str]:
    largest = np.unravel_index(np.abs(mesh.value).argmax(), mesh.value.shape)
    return [
        f"Of {_counted(mesh.value.size, 'cell')} in the shape {mesh.value.shape}, {np.count_nonzero(mesh.value):,} got "
        f"a deposit. They add up to {mesh.value.sum():.6g}.",
        f"The largest is {with_error(mesh.value[largest], mesh.error[largest])}, at {[int(at) for at in largest]}.",
    ]


def _histogram(histogram: HistogramResult, is_log: bool) -> list[str]:
    """Of several components, the first."""
    table = in_a_row(histogram.value, 1)
    bins, values, errors = len(table), table[:, 0], in_a_row(histogram.error, 1)[:, 0]
    what = "The logarithm of the integral" if is_log else "The integral"
    which = ", for the first component" if table.size > bins else ""
    lines = [
        f"{what} in each of {_counted(bins, 'bin')} from {histogram.edges[0]:g} to {histogram.edges[-1]:g}{which}."
    ]
    if bins > SHOWN_BINS:
        return [*lines, "--plot draws the bins, and --json lists them."]
    with np.errstate(all="ignore"):
        sizes = np.exp(values - values.max()) if is_log else np.abs(values) / np.abs(values).max()
    bars = ["#" * round(BAR_WIDTH * size) for size in np.nan_to_num(sizes)]
    rows = zip(histogram.edges, histogram.edges[1:], map(with_error, values, errors), bars, strict=False)
    return lines + _table([("from", "to", "value", ""), *((f"{a:.5g}", f"{b:.5g}", *rest) for a, b, *rest in rows)])
