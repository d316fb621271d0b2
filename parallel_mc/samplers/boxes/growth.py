"""Grows a tree of boxes from weighted points: bisects those of largest variance, across the axis that lowers it most.

This is the adaptive subdivision of Dimov, Karaivanova, Georgieva and Ivanovska (2003), with one axis cut at a time.
"""

from __future__ import annotations

import numpy as np

from ...kernels import kernels
from ...records import Array, Integers
from ..sample import Sample
from ..weights import exp
from .partition import Bisections

CELL_POINTS = 24  # A box is bisected only if it holds this many points.
LEVELS = 10  # One sample bisects a box at most this many times over.
COLUMNS = 4  # Beyond this many components, random combinations of them decide.
NARROWEST = 2.0**-40  # No box gets narrower, since the unit interval has few floats between nearer edges.
LONG_SIDE = 0.02  # An axis is preferred by this much for each doubling of its length, which settles what noise would.
REACH = 0.35  # A point is copied to a neighbouring box from up to this share of its own box's width away.


def variance_terms(sample: Sample, rng: np.random.Generator) -> Array:
    """(n, columns) terms whose sums over a box give its variance: 1, v, v |f|^2 and v f, for a point's volume v."""
    seen = sample.logs.max(axis=1) > -np.inf
    f = sample.signs[seen] * exp(sample.relative_logs) / np.maximum(sample.volume, 1e-100)
    if len(f) > COLUMNS:  # random signs keep the sum of the variances, on average
        f = np.einsum("ck,kn->cn", rng.choice([-1.0, 1.0], (COLUMNS, len(f))), f)
    f -= np.median(f[:, :: max(len(sample) // 256, 1)], axis=1, keepdims=True)  # a large offset would cancel badly
    return np.column_stack(
        [np.ones(len(sample)), sample.volume, sample.volume * (f * f).sum(axis=0), *(sample.volume * f)]
    )


def with_neighbours(
    tree: Bisections, u: Array, cubes: Integers, terms: Array, rng: np.random.Generator
) -> tuple[Array, Array, Integers]:
    """The points and their leaves, with copies of those near a face moved across it.

    A peak or an edge may reach a little way into a large box whose own points all miss it. The copies show it.
    """
    count = u.shape[1]
    nodes = cubes.copy()
    tree.descend(u, nodes)
    axes = np.asarray(rng.integers(len(u), size=count))
    lower, upper = tree.lower[nodes, axes], tree.upper[nodes, axes]
    moved = u[axes, np.arange(count)] + (upper - lower) * rng.uniform(-REACH, REACH, count)
    lent = np.flatnonzero(((moved < lower) | (moved > upper)) & (moved > 0) & (moved < 1))
    copies = u.take(lent, axis=1)
    copies[axes[lent], np.arange(len(lent))] = moved[lent]
    hosts = cubes[lent]
    tree.descend(copies, hosts)
    return np.hstack([u, copies]), np.vstack([terms, terms[lent]]), np.append(nodes, hosts)


def _variances(sums: Array) -> Array:
    """From sums of `variance_terms` on the last axis."""
    means = sums[..., 2:] / np.maximum(sums[..., 1:2], 1e-300)
    return np.maximum(means[..., 0] - (means[..., 1:] ** 2).sum(axis=-1), 0)


def grown(
    tree: Bisections, u: Array, terms: Array, nodes: Integers, target: int, masses: Array
) -> tuple[Bisections, Array]:
    """The tree with up to `target` leaves, and their costs: volume times standard deviation. Changes `nodes`."""
    sums = np.array([np.bincount(nodes, column, len(tree.child)) for column in terms.T], float).T
    counts, variances = sums[:, 0], _variances(sums)
    for level in range(LEVELS + 1):
        leaves = tree.leaves
        widths = tree.upper[leaves] - tree.lower[leaves]
        costs = masses[tree.root[leaves]] * widths.prod(axis=1) * np.sqrt(variances[leaves])
        ripe = (costs > 1.5 * costs.sum() / target) & (counts[leaves] >= CELL_POINTS) & (widths.max(axis=1) > NARROWEST)
        chosen = np.flatnonzero(ripe)
        chosen = chosen[np.argsort(-costs[chosen], kind="stable")[: max(target - len(leaves), 0)]]
        if level == LEVELS or not len(chosen):
            break
        parents, widths = leaves[chosen], widths[chosen]
        rows = np.full(len(tree.child), -1)
        rows[parents] = np.arange(len(parents))
        halves = np.zeros((len(parents), len(u), 2, terms.shape[1]))
        kernels.half_sums(u, rows[nodes], tree.lower[parents] + widths / 2, terms, halves)
        # A half with few points borrows from its parent's variance: it may only seem flat.
        spreads = _variances(halves) + variances[parents, None, None] / (2 * halves[..., 0] + 1)
        after = np.sqrt(spreads).sum(axis=2) * (1 + LONG_SIDE * np.log2(widths.max(axis=1, keepdims=True) / widths))
        axes = np.where(widths > NARROWEST, after, np.inf).argmin(axis=1)
        taken = np.arange(len(parents)), axes
        counts, variances = np.append(counts, halves[taken][..., 0]), np.append(variances, spreads[taken])
        tree = tree.split(parents, axes)
        tree.descend(u, nodes)
    return tree, costs
