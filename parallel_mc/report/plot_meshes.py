"""The panels that show a walk's grids of cells: its meshes, and the importance that it learned."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

from ..outputs.meshes import MeshResult
from ..records import Array
from .contents import Contents
from .drawing import BLUE, Panel, as_text, drawable

SHOWN_MESHES = 6
SHOWN_CELLS = 512  # Beyond so many cells along an axis, neighbours are averaged, since a panel has no more pixels.
STEEP = 1e2  # If the largest value is so many times the least, the scale is logarithmic.
LOG_RANGE = 1e8  # A logarithmic scale of colours spans at most this factor.


def mesh_panels(contents: Contents) -> Iterator[Panel]:
    if "importance" in contents.result.details:
        yield partial(_importance, contents.result.details["importance"])
    for number, mesh in enumerate(contents.result.meshes[:SHOWN_MESHES]):
        yield partial(_mesh, mesh, number)


def _importance(importance: Array, axes: Axes) -> None:
    """Draw the logarithm, since an importance may span any number of decades. Cells that have none stay blank."""
    axes.set_title("The learned importance")
    largest = _leading_axes(importance).max(axis=-1)
    with np.errstate(divide="ignore"):
        logs = np.where(largest > 0, np.log10(largest), np.nan)
    label = "log10 of the importance" if largest.size == importance.size else "largest log10 over the other axes"
    _draw(axes, importance.shape, _coarse(logs), None, label, "viridis", Normalize())


def _mesh(mesh: MeshResult, number: int, axes: Axes) -> None:
    axes.set_title(as_text(mesh.name) or f"Mesh {number}")
    label = "deposit in a cell" if len(_long_axes(mesh.value.shape)) <= 2 else "sum over the other axes"
    label, (value, error) = drawable(label, mesh.value, mesh.error)
    value = _coarse(np.nansum(_leading_axes(value), axis=-1))
    _draw(axes, mesh.value.shape, value, error, label, "RdBu_r" if value.min() < 0 else "viridis", _norm(value))


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [axis for axis, length in enumerate(shape) if length > 1] or [0]


def _leading_axes(value: Array) -> Array:
    """Keep the first one or two axes that have several cells, and flatten the rest into a last axis."""
    return value.reshape(*(value.shape[axis] for axis in _long_axes(value.shape)[:2]), -1)


def _draw(
    axes: Axes, grid: tuple[int, ...], value: Array, error: Array | None, label: str, colours: str, norm: Normalize
) -> None:
    """Draw a value over the leading axes of a grid: as a curve with its error for one axis, and as a map for two."""
    long_axes = _long_axes(grid)
    shape = [grid[axis] for axis in long_axes[:2]]
    if len(shape) == 1:
        edges = np.linspace(-0.5, shape[0] - 0.5, len(value) + 1)
        axes.stairs(value, edges, baseline=None, color=BLUE)
        if error is not None and len(value) == shape[0]:
            error = error.ravel()
            axes.stairs(value + error, edges, baseline=value - error, fill=True, color=BLUE, alpha=0.25)
        axes.set(xlabel="cell", ylabel=label, yscale="log" if isinstance(norm, LogNorm) else "linear")
        return
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    image = axes.imshow(value, colours, norm, aspect="auto", interpolation="nearest", extent=extent)
    axes.locator_params(integer=True)
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.set(xlabel=f"cell on axis {long_axes[1]}", ylabel=f"cell on axis {long_axes[0]}")


def _coarse(value: Array) -> Array:
    for axis, length in enumerate(value.shape):
        if length > SHOWN_CELLS:
            ends = np.linspace(0, length, SHOWN_CELLS + 1).astype(int)
            sums = np.add.reduceat(value, ends[:-1], axis)
            value = (sums.swapaxes(axis, -1) / np.diff(ends)).swapaxes(axis, -1)
    return value


def _is_steep(value: Array) -> bool:
    return bool(value.min() >= 0 and value.max() > STEEP * value[value > 0].min(initial=np.inf))


def _norm(value: Array) -> Normalize:
    if _is_steep(value):
        return LogNorm(max(value[value > 0].min(), value.max() / LOG_RANGE), value.max())
    return CenteredNorm() if value.min() < 0 else Normalize()
