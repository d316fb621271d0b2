"""A file's contents as a picture: convergence, the ranks' time, where the points went, and the histograms."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..outputs.measured import in_a_row, label_of, with_error
from ..outputs.plottable import HistogramResult
from ..records import Array
from .contents import Contents, component_name, real_rows
from .drawing import BLUE, GREY, ORANGE, Panel, as_text, drawable, whole_ticks
from .layout import printable
from .plot_emulator import emulator_panels
from .plot_meshes import mesh_panels
from .plot_samples import samples_panels
from .plot_sampling import sampling_panels

PANEL_INCHES = (4.2, 3.1)
SHOWN_HISTOGRAMS = 9
SHOWN_CURVES = 4  # One histogram shows at most so many components.
MARKED_COMPONENTS = 100  # More components than this are drawn as a line.
NAMED_COMPONENTS = 12  # More entries of a dict than this are numbered.


def figure(contents: Contents) -> Figure:
    panels = list(_panels(contents))
    columns = 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    drawing = Figure((PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows + 0.6), layout="constrained")
    drawing.suptitle(_title(contents, 48 * columns), parse_math=False, usetex=False, fontsize=11)
    for number, panel in enumerate(panels, 1):
        axes = drawing.add_subplot(rows, columns, number)
        axes.spines[["top", "right"]].set_visible(False)
        panel(axes)
        axes.title.set_fontsize(10.5)
    return drawing


def _panels(contents: Contents) -> Iterator[Panel]:
    yield partial(_estimate, contents)
    if (contents.history("error") > 0).any():
        yield partial(_error, contents)
    if not contents.is_merge:
        yield partial(_ranks, contents)
    yield from sampling_panels(contents)
    yield from emulator_panels(contents.result.details)
    yield from samples_panels(contents.result.samples, contents.labels)
    if len(in_a_row(contents.result.value)) > 1:
        yield partial(_components, contents)
    for number in range(min(len(contents.result.histograms), SHOWN_HISTOGRAMS)):
        yield partial(_histogram, contents, number)
    yield from mesh_panels(contents)


def _title(contents: Contents, width: int) -> str:
    result = contents.result
    values, errors = in_a_row(result.value), in_a_row(result.error)
    value = with_error(values[0], errors[0]) if len(values) == 1 else f"{len(values):,} components"
    method = result.method + (f" ({result.details['chosen']})" if "chosen" in result.details else "")
    lines = [
        f"{os.path.basename(contents.title)}: {'logarithm ' * contents.is_log}{value.replace('+-', '±')}",
        f"{method}, {result.evals:,} evaluations, {contents.status.replace('_', ' ')}",
        *(f"warning: {warning}" for warning in result.warnings[:2]),
    ]
    return "\n".join(textwrap.fill(printable(line), width, max_lines=2) for line in lines)


def _quantity(contents: Contents) -> str:
    return "logarithm" if contents.is_log else "value"


def _evaluations_across(axes: Axes, spent: Array) -> None:
    first, last = min(spent[0] / 1.5, spent[-1] / 10), 1.5 * spent[-1]
    axes.set(xlabel="evaluations", xscale="log", xlim=(first, last))
    if last < 200 * first:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _estimate(contents: Contents, axes: Axes) -> None:
    spent, counts = np.cumsum(contents.rounds["evals"]), contents.rounds["counts"]
    shown = counts if counts.any() else ~counts
    label, (value, error) = drawable(
        f"{_quantity(contents)} {as_text(contents.followed)}".strip(),
        *(contents.history(name)[shown] for name in ("running_value", "running_error")),
    )
    # As a difference, since the digits that change may lie far to the right.
    final = np.nan_to_num(value[-1])
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.errorbar(spent[shown], value - final, error, fmt="o-", color=BLUE, markersize=4, capsize=2)
    axes.set(title="The estimate, with one standard error", ylabel=f"{label} minus the last")
    _evaluations_across(axes, spent[shown])
    axes.yaxis.set_major_formatter("{x:.3g}")


def _error(contents: Contents, axes: Axes) -> None:
    spent, counts = np.cumsum(contents.rounds["evals"]), contents.rounds["counts"]
    label, (own, running) = drawable("standard error", *map(contents.history, ("error", "running_error")))
    axes.set(title="Convergence", ylabel=label, yscale="log")
    training = ~counts & (own > 0)
    training[0] &= len(training) == 1  # The probe's few points would stretch the axis.
    if training.any():
        axes.plot(spent[training], own[training], ".", color=GREY, label="a round of training")
    if (counted := counts & (running > 0)).any():
        axes.plot(spent[counted], running[counted], "o-", color=BLUE, markersize=4, label="the answer")
        ends = np.array([max(spent[training | counted][0], spent[-1] / 1000), spent[-1]])
        guide = running[counted][-1] * np.sqrt(spent[counted][-1] / ends)
        axes.plot(ends, guide, ":", color="black", linewidth=1, label="slope -1/2")
        # A round that missed a peak has an error near zero, which would squash all else.
        axes.set_ylim(bottom=max(axes.get_ylim()[0], running[counted].min() / 10))
    if axes.lines:
        _evaluations_across(axes, spent[training | counted])
        axes.legend(fontsize=8, frameon=False)


def _ranks(contents: Contents, axes: Axes) -> None:
    ranks = contents.leg(-1)
    busy, edges = ranks["busy_seconds"], np.arange(len(ranks["rank"]) + 1) - 0.5
    total = busy + ranks["wait_seconds"]
    axes.stairs(total, edges, fill=True, color=ORANGE, label="waiting")
    axes.stairs(busy, edges, fill=True, color=BLUE, label="busy")
    if len(busy) <= MARKED_COMPONENTS:
        axes.vlines(edges, 0, total.max(), color="white", linewidth=min(40 / len(busy), 4))
    whole_ticks(axes, len(busy))
    last = ", in the last leg" if contents.ranks["leg"].any() else ""
    axes.set(title=f"Time of each rank{last}", xlabel="rank", ylabel="seconds", ylim=(0, 1.2 * total.max() or 1))
    margin = max(4 - len(busy), 0) / 2
    axes.set_xlim(edges[0] - margin, edges[-1] + margin)
    axes.legend(fontsize=8, frameon=False, ncols=2, loc="upper center")


def _components(contents: Contents, axes: Axes) -> None:
    result = contents.result
    rows = [in_a_row(part) for part in (result.value, result.error)]
    label, parts = drawable(_quantity(contents), *(real_rows(row[None])[0] for row in rows))
    index = np.arange(len(rows[0]))
    values, errors = (part.reshape(-1, len(index)) for part in parts)
    for value, error, colour, name in zip(values, errors, (BLUE, ORANGE), ("real", "imaginary"), strict=False):
        if len(index) <= MARKED_COMPONENTS:
            axes.errorbar(index, value, error, fmt="o", color=colour, markersize=4, capsize=2, label=name)
        else:
            axes.plot(index, value, color=colour, linewidth=0.8, label=name)
    if isinstance(result.value, dict) and len(index) <= NAMED_COMPONENTS:
        axes.set_xticks(index, [as_text(label_of(result.value, at)) for at in index.tolist()], rotation=30, ha="right")
    else:
        whole_ticks(axes, len(index))
    axes.set(title="The components", xlabel="component", ylabel=label)
    if len(values) > 1:
        axes.legend(fontsize=8, frameon=False)


def _finite_edges(histogram: HistogramResult) -> Array:
    """A bin that reaches infinity is drawn as wide as the average one."""
    finite = histogram.edges[np.isfinite(histogram.edges)] if np.isfinite(histogram.edges).any() else np.zeros(1)
    width = np.ptp(finite) / max(len(finite) - 1, 1) or 1
    return np.clip(histogram.edges, finite[0] - width, finite[-1] + width)


def _histogram(contents: Contents, number: int, axes: Axes) -> None:
    histogram = contents.result.histograms[number]
    edges = _finite_edges(histogram)
    label, (values, errors) = drawable(
        f"{'logarithm of the ' * contents.is_log}integral in the bin",
        *(real_rows(in_a_row(part, 1)).T[:SHOWN_CURVES] for part in (histogram.value, histogram.error)),
    )
    for component, (value, error) in enumerate(zip(values, errors, strict=True)):
        colour, name = f"C{component}", as_text(component_name(contents.result.value, component))
        axes.plot(edges, np.append(value, value[-1]), drawstyle="steps-post", color=colour, label=name)
        if len(value) <= 10 * MARKED_COMPONENTS:
            axes.errorbar((edges[1:] + edges[:-1]) / 2, value, error, fmt="none", color=colour, linewidth=0.8)
    axes.set(title=f"Histogram {number}", xlabel=as_text(histogram.name) or "observable", ylabel=label)
    if not contents.is_log and not (values < 0).any():
        axes.set_ylim(bottom=0)
    if len(values) > 1:
        axes.legend(fontsize=8, frameon=False)
