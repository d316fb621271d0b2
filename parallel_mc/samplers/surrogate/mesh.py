"""The panels of an axis, and how the decay of coefficients refines them: in degree, or else by halving."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ...records import Array
from .measures import MOST_NODES, Measure, Rule, rule
from .train import Basis, tails

Panel = tuple[float, float, int]  # its ends in the train's coordinates, and its number of nodes
Mesh = tuple[Panel, ...]

SPARE = 2  # coefficients that must be small to show a panel resolved; one alone vanishes by symmetry
TRUSTED_GROWTH = 2.5  # of a panel's nodes in one step, by extrapolating that rate
HALF_NODES = 16  # the fewest of each half of a split panel
HALVING_GAIN = 1.5  # in the rate of decay: 1.4 beside a singularity, and 2 far from any
NARROWEST = 2.0**-30  # panel, whose nodes floats still tell well apart
LOCAL = 100.0  # times the inner panels' errors, from which an end panel's is taken for a singularity, not for noise
SINGULAR_END = 8.0  # times its last coefficients, which such a panel's integral may be off: enough for x^-0.9
MOST_PANELS = 48


def node_count(mesh: Mesh) -> int:
    return sum(size for _, _, size in mesh)


def rules(measure: Measure, mesh: Mesh, axis: int) -> list[Rule]:
    return [rule(measure, *panel, axis) for panel in mesh]


def basis(measure: Measure, mesh: Mesh, axis: int) -> Basis:
    each = rules(measure, mesh, axis)
    breaks = np.array([low for low, _, _ in mesh[1:]])
    return Basis(
        axis,
        measure.in_user_units,
        measure.variable(breaks) if len(breaks) else breaks,
        np.cumsum([0, *(size for _, _, size in mesh)]),
        np.hstack([one.recurrence for one in each]),
        np.concatenate([one.means for one in each]),
    )


def decays(mesh: Mesh, squares: Array) -> list[Array]:
    """From the squares of all coefficients: for each panel, the norm of its coefficients from each degree on."""
    stops = np.cumsum([size for _, _, size in mesh]).tolist()
    return [tails(squares[stop - size : stop]) for stop, (_, _, size) in zip(stops, mesh, strict=True)]


def mesh_error(decay: list[Array]) -> float:
    """What the worst panel leaves unresolved."""
    return max(float(each[-SPARE]) for each in decay)


def flaws(each: list[Rule], coefficients: Array, decay: list[Array], tolerance: float) -> Array:
    """The (3, n) places where a function may differ from its (..., m) coefficients, as `allowance.unmet` takes them.

    They are the panels, by what each leaves unresolved, and the gaps between the nodes of neighbours, by their jump.
    """
    heights = [tail[-SPARE] / math.sqrt(one.mass) for one, tail in zip(each, decay, strict=True)]
    found = [[height, one.mass, 0.0] for one, height in zip(each, heights, strict=True)]
    for end in (0, -1):  # what a singular end leaves lies so near to it that no sample may get there
        if decay[end][-SPARE] > tolerance and heights[end] > LOCAL * max(heights[1:-1], default=min(heights)):
            found[end][2] = SINGULAR_END * each[end].mass
    if len(each) > 1:
        parts = np.split(coefficients.reshape(-1, coefficients.shape[-1]), np.cumsum([*map(len, decay[:-1])]), axis=1)
        ends = [one.at_ends @ part.T for one, part in zip(each, parts, strict=True)]
        for i, (left, right) in enumerate(pairwise(each)):
            found.append([np.linalg.norm(ends[i][1] - ends[i + 1][0]), left.roots[-1] ** 2 + right.roots[0] ** 2, 0.0])
    return np.array(found).T


def adapted(measure: Measure, mesh: Mesh, decay: list[Array], tolerance: float, trim: bool) -> Mesh:
    """The mesh that should meet the tolerance. Panels that do already stay as they are, unless `trim`."""
    panels: list[Panel] = []
    for (low, high, size), tail in zip(mesh, decay, strict=True):
        wanted = _nodes_wanted(tail, tolerance)
        if wanted <= size:
            panels.append((low, high, wanted if trim else size))
        elif wanted <= MOST_NODES or size < HALF_NODES:
            panels.append((low, high, min(wanted, int(TRUSTED_GROWTH * size), MOST_NODES)))
        elif high - low > NARROWEST and len(mesh) < MOST_PANELS:
            middle, each = measure.middle(low, high), min(max(round(wanted / HALVING_GAIN), HALF_NODES), MOST_NODES)
            panels += [(low, middle, each), (middle, high, each)]
        else:
            panels.append((low, high, size))
    return tuple(panels)


def _nodes_wanted(tail: Array, tolerance: float) -> int:
    last = len(tail) - SPARE
    if tail[last] <= tolerance:
        return max(int((tail > tolerance).sum()), 1) + SPARE
    # Pairs of coefficients are compared, since the tail of a flat sequence would seem to decay.
    earlier = last - max(2 * (last // 4), min(last, 2))
    pair = math.sqrt(max(tail[earlier] ** 2 - tail[earlier + SPARE] ** 2, 0))
    if pair <= tail[last]:
        return MOST_NODES + 1
    rate = math.log(pair / tail[last]) / (last - earlier)
    return len(tail) + 1 + math.ceil(math.log(tail[last] / tolerance) / rate)
