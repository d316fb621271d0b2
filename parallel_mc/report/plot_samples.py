"""The panels that show the samples: their marginals, and the pair of axes that depend on each other most."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..outputs.samples import WeightedSamples
from ..records import Array, Integers
from .drawing import BLUE, Panel, as_text, drawable

SHOWN_AXES = 6
COMPARED_AXES = 16
DRAWN_SAMPLES = 200_000  # The samples are in random order, so the first ones will do.
FAR_SHARE = 0.002  # This share of the samples at each end of an axis is left out, since it would stretch the axis.
BINS, COARSE_BINS = 40, 6


class Column(NamedTuple):
    name: str
    values: Array


def samples_panels(samples: WeightedSamples | None, labels: list[str]) -> Iterator[Panel]:
    if samples is None or not samples.effective_size > 0:
        return
    x, weights = samples.x[:DRAWN_SAMPLES, :COMPARED_AXES], samples.weights[:DRAWN_SAMPLES]
    shares = weights / np.abs(weights).max()
    shares /= np.abs(shares).sum()
    columns = [Column(as_text(label), values) for label, values in zip(labels, x.T, strict=False)]
    for column in columns[:SHOWN_AXES]:
        yield partial(_marginal, column, shares)
    if len(columns) > 1:
        across, up = _most_dependent(x)
        yield partial(_pair, columns[across], columns[up], shares)


def _binned(column: Column) -> tuple[str, Array, Array]:
    """Return the label of an axis, the coordinates as they are drawn, and the edges of their bins."""
    label, (values,) = drawable(*column)
    low, high = np.nanquantile(values, [FAR_SHARE, 1 - FAR_SHARE], method="nearest")
    margin = max((high - low) / BINS, 1e-12 * abs(high)) or 0.5
    return label, values, np.linspace(low - margin, high + margin, BINS + 1)


def _marginal(column: Column, shares: Array, axes: Axes) -> None:
    label, values, edges = _binned(column)
    axes.stairs(np.histogram(values, edges, weights=shares)[0], edges, fill=True, color=BLUE)
    axes.set(title=f"Samples along {column.name}", xlabel=label, ylabel="share of the weight")


def _pair(first: Column, second: Column, shares: Array, axes: Axes) -> None:
    (xlabel, across, columns), (ylabel, up, rows) = _binned(first), _binned(second)
    grid = np.histogram2d(up, across, (rows, columns), weights=shares)[0]
    top = np.abs(grid).max() or 1.0
    colours, bottom = ("RdBu", -top) if (grid < 0).any() else ("Blues", 0)
    image = axes.pcolormesh(columns, rows, grid, cmap=colours, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="share of the weight")
    axes.set(title=f"Samples along {first.name} and {second.name}", xlabel=xlabel, ylabel=ylabel)


def _most_dependent(x: Array) -> tuple[int, int]:
    """Choose the pair by Pearson's chi-square on a coarse grid of quantiles, which also sees a ring or a funnel."""
    levels = np.linspace(0, 1, COARSE_BINS + 1)[1:-1]
    cells: list[Integers] = [np.searchsorted(np.quantile(column, levels, method="lower"), column) for column in x.T]

    def chi_square(pair: tuple[int, int]) -> float:
        joint = cells[pair[0]] * COARSE_BINS + cells[pair[1]]
        counts = np.bincount(joint, minlength=COARSE_BINS**2).reshape(COARSE_BINS, -1)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(x)
        return float(((counts - expected) ** 2 / np.maximum(expected, 1)).sum())

    return max(combinations(range(x.shape[1]), 2), key=chi_square)
