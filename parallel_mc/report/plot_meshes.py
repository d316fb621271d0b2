"""Meshes as panels of the picture: a curve for one axis, and a map for more."""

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
SHOWN_CELLS = 512  # along an axis; beyond that, neighbours are averaged, since a panel has no more pixels
LOG_RANGE = (1e2, 1e8)  # of the largest value over the least: from which the scale is logarithmic, and what it shows


def mesh_panels(contents: Contents) -> Iterator[Panel]:
    for number, mesh in enumerate(contents.result.meshes[:SHOWN_MESHES]):
        yield partial(_mesh, mesh, number)


def _mesh(mesh: MeshResult, number: int, axes: Axes) -> None:
    """Axes of length 1 are left out, and those after the first two are added up."""
    axes.set_title(as_text(mesh.name) or f"Mesh {number}")
    long_axes = [axis for axis, length in enumerate(mesh.value.shape) if length > 1] or [0]
    shape = [mesh.value.shape[axis] for axis in long_axes[:2]]
    label = "deposit in a cell" if len(long_axes) <= 2 else "sum over the other axes"
    label, (value, error) = drawable(label, mesh.value, mesh.error)
    value = _coarse(np.nansum(value.reshape(*shape, -1), axis=-1))
    if len(shape) == 1:
        edges = np.linspace(-0.5, shape[0] - 0.5, len(value) + 1)
        axes.stairs(value, edges, baseline=None, color=BLUE)
        if len(value) == shape[0]:
            error = error.ravel()
            axes.stairs(value + error, edges, baseline=value - error, fill=True, color=BLUE, alpha=0.25)
        axes.set(xlabel="cell", ylabel=label, yscale="log" if _is_steep(value) else "linear")
        return
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    colours = "RdBu_r" if value.min() < 0 else "viridis"
    image = axes.imshow(value, colours, _norm(value), aspect="auto", interpolation="nearest", extent=extent)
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
    return bool(value.min() >= 0 and value.max() > LOG_RANGE[0] * value[value > 0].min(initial=np.inf))


def _norm(value: Array) -> Normalize:
    if _is_steep(value):
        return LogNorm(max(value[value > 0].min(), value.max() / LOG_RANGE[1]), value.max())
    return CenteredNorm() if value.min() < 0 else Normalize()
