"""Grows a tree of boxes for stratified sampling, from weighted points.

This is the adaptive subdivision of Dimov, Karaivanova, Georgieva and Ivanovska (2003), with one axis cut at a time.
Under Neyman's allocation, the error is in proportion to the sum over the boxes of volume times standard deviation. That
product is called a box's cost. The costliest boxes are bisected, each across the axis that lowers its cost most.
"""

from __future__ import annotations

import numpy as np

from ...kernels import kernels
from ...records import Array, Integers
from ..training_points import TrainingPoints
from ..weights import exp
from .partition import Bisections

LEAST_POINTS = 24  # A box is bisected only if it holds this many points. With fewer, noise would choose the axis.
LEVELS = 10  # One round's points bisect a box at most this many times over. Each level takes a pass over the points.
COLUMNS = 4  # More components than this are replaced by so many random combinations, which is faster but noisier.
NARROWEST = 2.0**-40  # No box gets narrower, since the unit interval has few floats between nearer edges.
LONG_SIDE = 0.02  # An axis is preferred by this share for each doubling of its length, which breaks near ties.
# A point is copied across a face from up to this share of its box's width away. More would blur the boxes.
REACH = 0.35


def variance_terms(sample: TrainingPoints, rng: np.random.Generator) -> Array:
    """Return (n, 3 + k) terms whose sums over a box give the variance of f there.

    For a point of volume v (its inverse density) they are 1, v, v |f|^2, and v f for each of k components.
    """
    seen = sample.logs.max(axis=1) > -np.inf  # `relative_logs` has only the components that are not all zero.
    f = sample.signs[seen] * exp(sample.relative_logs) / np.maximum(sample.volume, 1e-100)
    if len(f) > COLUMNS:  # Random signs keep the sum of the variances on average, up to a common factor.
        f = np.einsum("ck,kn->cn", rng.choice([-1.0, 1.0], (COLUMNS, len(f))), f)
    # The variance is a difference of moments, which a large offset would ruin by cancellation.
    f -= np.median(f[:, :: max(len(sample) // 256, 1)], axis=1, keepdims=True)
    return np.column_stack(
        [np.ones(len(sample)), sample.volume, sample.volume * (f * f).sum(axis=0), *(sample.volume * f)]
    )


def with_neighbours(
    tree: Bisections, u: Array, cubes: Integers, terms: Array, rng: np.random.Generator
) -> tuple[Array, Array, Integers]:
    """Return the (d, m) points, their terms and their leaves, with copies of some points moved into a neighbouring box.

    This is a heuristic. A peak or a jump may reach a little way into a large box whose own points all miss it, and the
    copies reveal it. Each point is shifted at random along one axis, and is copied if that takes it out of its box.
    `cubes` has the root of the tree that each point lies in.
    """
    count = u.shape[1]
    nodes = cubes.copy()
    tree.descend(u, nodes)
    axes = np.asarray(rng.integers(len(u), size=count))
    lower, upper = tree.lower[nodes, axes], tree.upper[nodes, axes]
    moved = u[axes, np.arange(count)] + (upper - lower) * rng.uniform(-REACH, REACH, count)
    crossed = np.flatnonzero(((moved < lower) | (moved > upper)) & (moved > 0) & (moved < 1))
    copies = u.take(crossed, axis=1)
    copies[axes[crossed], np.arange(len(crossed))] = moved[crossed]
    copy_nodes = cubes[crossed]
    tree.descend(copies, copy_nodes)
    return np.hstack([u, copies]), np.vstack([terms, terms[crossed]]), np.append(nodes, copy_nodes)


def _variances(sums: Array) -> Array:
    """Return the variances, added over the components, given sums of `variance_terms` on the last axis."""
    means = sums[..., 2:] / np.maximum(sums[..., 1:2], 1e-300)
    return np.maximum(means[..., 0] - (means[..., 1:] ** 2).sum(axis=-1), 0)


def grown(
    tree: Bisections, u: Array, terms: Array, nodes: Integers, target: int, masses: Array
) -> tuple[Bisections, Array]:
    """Return the tree with up to `target` leaves, and the cost of each leaf.

    `nodes` has the leaf of each of the (d, n) points u, and is updated in place. The costs in each root cube are
    weighted by its entry in `masses`.
    """
    sums = np.array([np.bincount(nodes, column, len(tree.child)) for column in terms.T], float).T
    counts, variances = sums[:, 0], _variances(sums)
    for level in range(LEVELS + 1):
        leaves = tree.leaves
        widths = tree.upper[leaves] - tree.lower[leaves]
        costs = masses[tree.root[leaves]] * widths.prod(axis=1) * np.sqrt(variances[leaves])
        # The aim is `target` boxes of equal cost. The halves of a box only slightly above that would be far below it.
        is_costly = costs > 1.5 * costs.sum() / target
        can_split = (counts[leaves] >= LEAST_POINTS) & (widths.max(axis=1) > NARROWEST)
        chosen = np.flatnonzero(is_costly & can_split)
        chosen = chosen[np.argsort(-costs[chosen], kind="stable")[: max(target - len(leaves), 0)]]
        if level == LEVELS or not len(chosen):
            break
        parents, widths = leaves[chosen], widths[chosen]
        rows = np.full(len(tree.child), -1)  # The kernel skips the points of a node whose row is -1.
        rows[parents] = np.arange(len(parents))
        halves = np.zeros((len(parents), len(u), 2, terms.shape[1]))  # These sums are by parent, axis, half and term.
        kernels.half_sums(u, rows[nodes], tree.lower[parents] + widths / 2, terms, halves)
        # A half with few points may only seem flat, so it is given a part of its parent's variance.
        half_variances = _variances(halves) + variances[parents, None, None] / (2 * halves[..., 0] + 1)
        penalties = 1 + LONG_SIDE * np.log2(widths.max(axis=1, keepdims=True) / widths)
        costs_by_axis = np.sqrt(half_variances).sum(axis=2) * penalties
        axes = np.where(widths > NARROWEST, costs_by_axis, np.inf).argmin(axis=1)
        taken = np.arange(len(parents)), axes
        counts, variances = np.append(counts, halves[taken][..., 0]), np.append(variances, half_variances[taken])
        tree = tree.split(parents, axes)
        tree.descend(u, nodes)
    return tree, costs
