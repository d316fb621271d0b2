"""The sections of the report that tell what the method learned."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import counted
from .contents import Contents
from .layout import SHOWN_ROWS, WIDTH, table, wrapped

SHOWN_NUMBERS = 8  # Of an array among the details, the text shows so many numbers.
SHOWN_DESIGN_POINTS = 4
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
    "nan_probability": "the chance of a margin that is NaN",
    "emulated_per_call": "points at which the emulator is evaluated, for each true value",
    "exception_count": "far points of training at which the function raised",
    "nan_count": "values that were not finite and counted as zero",
}
# These details have a section of their own, or a panel in the picture.
TOLD_ELSEWHERE = ("log", "map", "weight_history", "centres", "importance", "training", "evaluations", "emulator",
                  "reliability_index", "design_points", "design_scores")  # fmt: skip


def details_sections(contents: Contents) -> Iterator[tuple[str, list[str]]]:
    """Yield the title and the lines of each section."""
    details = contents.result.details
    if "reliability_index" in details:
        yield "Reliability", list(_reliability(details, contents.labels))
    yield f"Method: {contents.result.method}", _details(details)
    if details.get("training"):
        yield "Training", _training(details["training"])
    if lines := wrapped(list(_emulator(details))):
        yield "Emulator", lines


def _reliability(details: dict[str, Any], labels: list[str]) -> Iterator[str]:
    index = details["reliability_index"]
    yield f"The reliability index is {index:.4g}. A standard normal variable exceeds it with the same probability."
    if not (count := len(details.get("design_points", ()))):
        return
    points, scores = (details[name][:SHOWN_DESIGN_POINTS] for name in ("design_points", "design_scores"))
    squares = np.square(scores)
    shares = squares / np.maximum(squares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    explanation = (
        f"{counted(count, 'design point')}, each the most likely failing case of its region. The distance is in "
        "standard deviations, and in brackets is each input's share of its square."
    )
    yield from wrapped([explanation])
    rows = [
        ["design point", *map(str, range(len(points)))],
        ["distance", *(f"{distance:.4g}" for distance in np.sqrt(squares.sum(axis=1)))],
    ]
    for axis in np.sort(np.argsort(-shares.max(axis=0), kind="stable")[:SHOWN_ROWS]):
        entries = (f"{x:.5g} ({share:.0%})" for x, share in zip(points[:, axis], shares[:, axis], strict=True))
        rows.append([labels[axis], *entries])
    yield from table(rows)
    if count > SHOWN_DESIGN_POINTS or len(labels) > SHOWN_ROWS:
        yield "These are the nearest points, and the inputs with the largest shares. --json has them all."


def _emulator(details: dict[str, Any]) -> Iterator[str]:
    if len((test := details.get("emulator", {})).get("true", ())):
        miss = np.median(np.abs(test["predicted"] - test["true"]))
        points = counted(len(test["true"]), "point")
        yield f"At the latest {points} that it had not seen, its median miss in the {test['quantity']} was {miss:.2g}."
    if "evaluations" in details:
        kept = counted(len(details["evaluations"]["x"]), "true value")
        yield f"The file keeps {kept}, under /result/details/evaluations."


def _details(details: dict[str, Any]) -> list[str]:
    rows = []
    for name, item in details.items():
        if name not in TOLD_ELSEWHERE:
            meaning = f"({MEANINGS[name]})" if name in MEANINGS else ""
            if isinstance(item, dict):
                entries = table([(key, _detail(entry)) for key, entry in item.items()])
                lines = [meaning] * bool(meaning) + entries
            else:
                lines = [f"{_detail(item)}  {meaning}"]
            rows += [(name.replace("_", " ") * (at == 0), line) for at, line in enumerate(lines)]
    return table(rows)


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
    return table(rows)
