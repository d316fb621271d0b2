"""The sections of the report that tell of samples, histograms and meshes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import counted
from ..outputs.measured import in_a_row, with_error
from ..outputs.meshes import MeshResult
from ..outputs.plottable import HistogramResult
from ..outputs.samples import WeightedSamples
from .contents import Contents
from .layout import SHOWN_ROWS, table

SHOWN_BINS = 50
BAR_WIDTH = 30


def outputs_sections(contents: Contents) -> Iterator[tuple[str, list[str]]]:
    """Yield the title and the lines of each section."""
    result = contents.result
    if result.samples:
        yield "Samples", _samples(result.samples, contents.labels)
    for number, histogram in enumerate(result.histograms):
        yield _heading("Histogram", number, histogram.name), _histogram(histogram, contents.is_log)
    for number, mesh in enumerate(result.meshes):
        yield _heading("Mesh", number, mesh.name), _mesh(mesh)


def _heading(kind: str, number: int, name: str) -> str:
    return f"{kind} {number}: {name}" if name else f"{kind} {number}"


def _samples(samples: WeightedSamples, labels: list[str]) -> list[str]:
    lines = [f"The file has {samples!r}, under /samples."]
    if not samples.effective_size:
        return lines
    x, shares = samples.x[:, :SHOWN_ROWS], samples.weights / np.abs(samples.weights).max()
    if (shares < 0).any():
        return [*lines, f"{(shares < 0).mean():.1%} of them have negative weights."]
    with np.errstate(all="ignore"):
        means = np.average(x, axis=0, weights=shares)
        deviations = np.sqrt(np.average((x - means) ** 2, axis=0, weights=shares))
    rows = [(labels[axis], f"{means[axis]:.5g}", f"{deviations[axis]:.3g}") for axis in range(x.shape[1])]
    return lines + table([("axis", "mean", "standard deviation"), *rows])


def _mesh(mesh: MeshResult) -> list[str]:
    largest = np.unravel_index(np.abs(mesh.value).argmax(), mesh.value.shape)
    return [
        f"Of {counted(mesh.value.size, 'cell')} in the shape {mesh.value.shape}, {np.count_nonzero(mesh.value):,} got "
        f"a deposit. They add up to {mesh.value.sum():.6g}.",
        f"The largest is {with_error(mesh.value[largest], mesh.error[largest])}, at {[int(at) for at in largest]}.",
    ]


def _histogram(histogram: HistogramResult, is_log: bool) -> list[str]:
    """Of several components, only the first is shown."""
    by_bin = in_a_row(histogram.value, 1)
    bins, values, errors = len(by_bin), by_bin[:, 0], in_a_row(histogram.error, 1)[:, 0]
    what = "The logarithm of the integral" if is_log else "The integral"
    which = ", for the first component" if by_bin.size > bins else ""
    lines = [f"{what} in each of {counted(bins, 'bin')} from {histogram.edges[0]:g} to {histogram.edges[-1]:g}{which}."]
    if bins > SHOWN_BINS:
        return [*lines, "--plot draws the bins, and --json lists them."]
    with np.errstate(all="ignore"):
        sizes = np.exp(values - values.max()) if is_log else np.abs(values) / np.abs(values).max()
    bars = ["#" * round(BAR_WIDTH * size) for size in np.nan_to_num(sizes)]
    rows = zip(histogram.edges, histogram.edges[1:], map(with_error, values, errors), bars, strict=False)
    return lines + table([("from", "to", "value", ""), *((f"{a:.5g}", f"{b:.5g}", *rest) for a, b, *rest in rows)])
