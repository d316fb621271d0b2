"""The panels that show where the points went: cells, an axis map, channels, and the race that chose among them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ..records import Array
from .contents import Contents
from .drawing import BLUE, GREY, Panel, as_text, whole_ticks
from .projection import Projection, projections

SHOWN_AXES = 6
NAMED_TICKS = 10  # More channels or axes than this are numbered.
SHOWN_DECADES = 6  # The colours span at most so many powers of ten in the density of points.


def sampling_panels(contents: Contents) -> Iterator[Panel]:
    details, labels = contents.result.details, list(map(as_text, contents.labels))
    if contents.cells and (views := projections(contents.cells)[:2]):
        yield partial(
            _cells, views, contents.cells["evals"], _scaled(labels) if contents.has_dependent_limits else labels
        )
    elif "map" in details:
        yield partial(_map, details["map"], labels)
    elif "centres" in details and details["centres"].size:
        yield partial(_centres, details["centres"], details["weights"], _scaled(labels))
    elif "direction" in details:
        yield partial(_direction, details["direction"], labels)
    elif "weights" in details:
        history = details.get("weight_history", details["weights"][None])
        yield partial(_weights, history, details.get("channel_names", []))
    if any(0 < error < np.inf for error in details.get("race", {}).values()):
        yield partial(_race, details["race"])


def _scaled(labels: list[str]) -> list[str]:
    return [f"{label}, scaled to 0..1" for label in labels]


def _cells(views: list[Projection], evals: Array, labels: list[str], axes: Axes) -> None:
    """Draw the density of points over the one or two axes along which it varies most."""
    views = sorted(views, key=lambda view: view.axis)
    axes.set(title=f"Where the points went: {len(evals):,} cells", xlabel=labels[views[0].axis])
    shares = evals / evals.sum()
    if len(views) == 1:
        density = shares @ views[0].shares
        axes.stairs(density / density.mean(), views[0].edges, fill=True, color=BLUE)
        axes.set_ylabel("density of points / mean")
        return
    across, up = views
    density = (up.shares.T * shares) @ across.shares
    density /= density.mean() or 1
    top = max(density.max(), 2)
    known = np.ma.masked_less_equal(density, 0)  # A cell that reaches infinity has no density, and stays blank.
    scale = LogNorm(np.clip(known.filled(1).min(), top / 10**SHOWN_DECADES, 0.5), top, clip=True)
    image = axes.pcolormesh(across.edges, up.edges, known, norm=scale, rasterized=True)
    axes.figure.colorbar(image, ax=axes, label="density of points / mean")
    axes.set_ylabel(labels[up.axis])


def _map(edges: Array, labels: list[str], axes: Axes) -> None:
    """Draw the density along each axis. Each of the map's intervals gets an equal share of the points."""
    density = 1 / np.maximum(np.diff(edges, axis=1) * (edges.shape[1] - 1), 1e-16)
    for axis in np.sort(np.argsort(-np.log(density).mean(axis=1), kind="stable")[:SHOWN_AXES]):
        axes.stairs(density[axis], edges[axis], baseline=None, label=labels[axis])
    axes.set(title="Where the points went: the map", xlabel="coordinate, scaled to 0..1", ylabel="density of points")
    if density.max() > 10 * density.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.4 * density.max())
    axes.legend(fontsize=8, frameon=False, ncols=3)


def _centres(centres: Array, weights: Array, labels: list[str], axes: Axes) -> None:
    """Draw the learned channels on the axes along which they lie furthest apart."""
    weights = weights[: len(centres)]
    axes.set(title="Where the points went: learned channels", xlim=(0, 1))
    if centres.shape[1] == 1:
        axes.stem(centres[:, 0], weights, basefmt=" ")
        axes.set(xlabel=labels[0], ylabel="share of the points")
        return
    across, up = np.sort(np.argsort(-np.ptp(centres, axis=0), kind="stable")[:2])
    axes.scatter(centres[:, across], centres[:, up], 10 + 800 * weights, BLUE, alpha=0.45, linewidths=0)
    axes.set(xlabel=f"{labels[across]}; area shows weight", ylabel=labels[up], ylim=(0, 1))


def _weights(history: Array, names: list[str], axes: Axes) -> None:
    """Draw the (steps, channels) weights. Any of the user's `names` may be empty or missing."""
    named = dict(enumerate(map(as_text, names)))
    labels = [named.get(channel) or f"channel {channel}" for channel in range(history.shape[1])]
    axes.set(title="Where the points went: channel weights", ylabel="weight")
    if len(history) > 1 and history.shape[1] <= NAMED_TICKS:
        for label, weights in zip(labels, history.T, strict=True):
            axes.plot(weights, "o-", markersize=3, label=label)
        axes.set(xlabel="step of training", ylim=(0, 1.35 * history.max()))
        axes.legend(fontsize=8, frameon=False, ncols=3, columnspacing=1, handlelength=1, loc="upper center")
        whole_ticks(axes, len(history))
    else:
        axes.bar(np.arange(history.shape[1]), history[-1], color=BLUE)
        axes.set(xlabel="channel", xlim=(-1, history.shape[1]))
        if names and len(labels) <= NAMED_TICKS:
            axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
        else:
            whole_ticks(axes, len(labels))


def _direction(direction: Array, labels: list[str], axes: Axes) -> None:
    axes.bar(np.arange(len(direction)), direction, color=BLUE)
    axes.set(title="Where the points went: along one direction", xlabel="axis", ylabel="part of the direction")
    if len(direction) == len(labels) <= NAMED_TICKS:
        axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
    else:
        whole_ticks(axes, len(direction))


def _race(race: dict[str, float], axes: Axes) -> None:
    errors = {name: error for name, error in race.items() if 0 < error < np.inf}
    ratios = np.minimum(np.array(list(errors.values())) / min(errors.values()), 1e30)
    axes.barh(np.arange(len(errors)), ratios, color=[BLUE] + [GREY] * (len(errors) - 1), log=True)
    axes.set_yticks(np.arange(len(errors)), list(errors), fontsize=8, parse_math=False)
    axes.invert_yaxis()
    axes.set(
        title="The race of the methods", xlabel="predicted error / the least", xlim=(0.5, max(2 * ratios.max(), 20))
    )
