"""Spreads the points of a file's cells over the pixels of single axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records import Array
from .contents import Table

PIXELS = 200
CANDIDATES = 12  # Only so many axes, those that are cut most often, are compared.
FAR_POINTS = 0.02  # This share of the points may be left out at an infinite end.


@dataclass(frozen=True)
class Projection:
    axis: int
    edges: Array  # These are the PIXELS + 1 edges of the pixels.
    shares: Array  # Entry (c, p) is the part of cell c that lies in pixel p. An infinite cell has none.


def projections(cells: Table) -> list[Projection]:
    """Project onto the axes that the cells cut, starting with the one along which the points are least even."""
    lower, upper, evals = cells["lower"], cells["upper"], cells["evals"]
    if not evals.any():
        return []
    cuts = np.array([len(np.unique(column)) - 1 for column in lower.T])
    found = [
        _project(int(axis), lower[:, axis], upper[:, axis], evals)
        for axis in np.argsort(-cuts, kind="stable")[:CANDIDATES]
        if cuts[axis]
    ]
    return sorted((view for view in found if view), key=lambda view: _entropy(evals @ view.shares))


def _project(axis: int, lower: Array, upper: Array, evals: Array) -> Projection | None:
    finite = np.isfinite(lower) & np.isfinite(upper)
    if not evals[finite].any():
        return None
    weights = evals[finite] / evals[finite].sum()
    first = _quantile(lower[finite], weights, FAR_POINTS) if np.isinf(lower).any() else lower.min()
    last = -_quantile(-upper[finite], weights, FAR_POINTS) if np.isinf(upper).any() else upper.max()
    if not first < last:
        return None
    edges, shares = np.linspace(first, last, PIXELS + 1), np.zeros((len(evals), PIXELS))
    # On a discrete axis a cell may have no width.
    width = np.maximum(upper[finite] - lower[finite], (last - first) * 1e-12)
    shares[finite] = np.diff(np.clip((edges - lower[finite, None]) / width[:, None], 0, 1), axis=1)
    return Projection(axis, edges, shares)


def _quantile(values: Array, weights: Array, level: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), level)])


def _entropy(counts: Array) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log(shares)).sum())
