"""The panels that show the samples: their marginals, and the pair of axes that depend on each other most."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from ..outputs.samples import WeightedSamples
from ..records import Array, Integers
from .drawing import BLUE, Panel, drawable

SHOWN_AXES = 6
COMPARED_AXES = 16
DRAWN_SAMPLES = 200_000  # they are in random order, so the first ones will do
FAR_SHARE = 0.002  # of the samples at each end of an axis, which would stretch it
BINS, COARSE_BINS = 40, 6


def samples_panels(samples: WeightedSamples | None) -> Iterator[Panel]:
    if samples is None or not samples.effective_size > 0:
        return
    x, weights = samples.x[:DRAWN_SAMPLES, :COMPARED_AXES], samples.weights[:DRAWN_SAMPLES]
    shares = weights / np.abs(weights).max()
    shares /= np.abs(shares).sum()
    for axis in range(min(x.shape[1], SHOWN_AXES)):
        yield partial(_marginal, x, shares, axis)
    if x.shape[1] > 1:
        yield partial(_pair, x, shares, _most_dependent(x))


def _binned(x: Array, axis: int) -> tuple[str, Array, Array]:
    """The label, coordinates and bin edges of an axis."""
    label, (column,) = drawable(f"x{axis}", x[:, axis])
    low, high = np.nanquantile(column, [FAR_SHARE, 1 - FAR_SHARE], method="nearest")
    margin = max((high - low) / BINS, 1e-12 * abs(high)) or 0.5
    return label, column, np.linspace(low - margin, high + margin, BINS + 1)


def _marginal(x: Array, shares: Array, axis: int, axes: Axes) -> None:
    label, column, edges = _binned(x, axis)
    axes.stairs(np.histogram(column, edges, weights=shares)[0], edges, fill=True, color=BLUE)
    axes.set(title=f"Samples along x{axis}", xlabel=label, ylabel="share of the weight")


def _pair(x: Array, shares: Array, pair: tuple[int, int], axes: Axes) -> None:
    (xlabel, across, columns), (ylabel, up, rows) = (_binned(x, axis) for axis in pair)
    grid = np.histogram2d(up, across, (rows, columns), weights=shares)[0]
    top = np.abs(grid).max() or 1.0
    colours, bottom = ("RdBu", -top) if (grid < 0).any() else ("Blues", 0)
    image = axes.pcolormesh(columns, rows, grid, cmap=colours, vmin=bottom, vmax=top, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="share of the weight")
    axes.set(title=f"Samples along x{pair[0]} and x{pair[1]}", xlabel=xlabel, ylabel=ylabel)


def _most_dependent(x: Array) -> tuple[int, int]:
    """By Pearson's chi-square on a coarse grid of quantiles, which also sees a ring or a funnel."""
    levels = np.linspace(0, 1, COARSE_BINS + 1)[1:-1]
    cells: list[Integers] = [np.searchsorted(np.quantile(column, levels, method="lower"), column) for column in x.T]

    def chi_square(pair: tuple[int, int]) -> float:
        joint = cells[pair[0]] * COARSE_BINS + cells[pair[1]]
        counts = np.bincount(joint, minlength=COARSE_BINS**2).reshape(COARSE_BINS, -1)
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(x)
        return float(((counts - expected) ** 2 / np.maximum(expected, 1)).sum())

    return max(combinations(range(x.shape[1]), 2), key=chi_square)
