"""Adaptive piecewise polynomial interpolation along one axis, by the method known as hp-refinement.

A mesh cuts the axis into panels, each with its own number of nodes. On a panel, the coefficients of a smooth function
in orthonormal polynomials decay geometrically. The last ones therefore estimate the error, and their rate of decay
predicts the nodes that a tolerance needs. A panel that would need too many is halved.

The tail of a panel is the array whose entry j is the norm of its coefficients from degree j on.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ...records import Array
from .measures import MOST_NODES, Measure, Rule, rule
from .train import Basis, tail_norms

Panel = tuple[float, float, int]  # A panel has its two ends, in the train's coordinates, and its number of nodes.
Mesh = tuple[Panel, ...]

LAST = 2  # So many of the last coefficients estimate the error, since a single one may vanish by symmetry.
HALVING_GAIN = 1.5  # Halving speeds the decay by about this factor: by 1.4 beside a singularity, and by 2 far from one.
NARROWEST = 2.0**-30  # A panel of this width is not halved, as floats would soon fail to tell its nodes apart.
MOST_PANELS = 48  # More panels would resolve more kinks, and make every sweep dearer.
SINGULAR_END = 100.0  # An end panel whose error is this many times that of the inner ones holds a singularity.
SINGULAR_ERROR = 8.0  # Its integral may be off by this many times its estimated error, which is enough for x^-0.9.


def node_count(mesh: Mesh) -> int:
    return sum(size for _, _, size in mesh)


def rules_of(measure: Measure, mesh: Mesh, axis: int) -> list[Rule]:
    return [rule(measure, *panel, axis) for panel in mesh]


def basis_of(measure: Measure, mesh: Mesh, axis: int) -> Basis:
    """Return the polynomials of all panels, in the form that a train stores."""
    rules = rules_of(measure, mesh, axis)
    breaks = np.array([low for low, _, _ in mesh[1:]])
    return Basis(
        axis,
        measure.in_user_units,
        breaks=measure.variable(breaks) if len(breaks) else breaks,
        offsets=np.cumsum([0, *(size for _, _, size in mesh)]),
        recurrence=np.hstack([each.recurrence for each in rules]),
        means=np.concatenate([each.means for each in rules]),
    )


def tails_of(mesh: Mesh, squares: Array) -> list[Array]:
    """Return the tail of each panel, given the squares of the coefficients of all panels in a row."""
    stops = np.cumsum([size for _, _, size in mesh]).tolist()
    return [tail_norms(squares[start:stop]) for start, stop in pairwise([0, *stops])]


def mesh_error(tails: list[Array]) -> float:
    """Return the estimated error of the worst panel."""
    return max(float(tail[-LAST]) for tail in tails)


def flaws_of(rules: list[Rule], coefficients: Array, tails: list[Array], tolerance: float) -> Array:
    """Return the places where a function may differ from the interpolant that has these (..., m) coefficients.

    Each column has the height of the difference, the place's share of the axis, and the share that no sample reaches.
    """
    heights = [tail[-LAST] / math.sqrt(each.mass) for each, tail in zip(rules, tails, strict=True)]
    flaws = [[height, each.mass, 0.0] for each, height in zip(rules, heights, strict=True)]

    # The error at a singular end lies so near to that end that no sample may get there.
    inner_height = max(heights[1:-1], default=min(heights))
    for end in (0, -1):
        if tails[end][-LAST] > tolerance and heights[end] > SINGULAR_END * inner_height:
            flaws[end][2] = SINGULAR_ERROR * rules[end].mass

    # A step between the nodes of two panels shows in neither tail. It shows as a jump where the panels meet.
    if len(rules) > 1:
        starts = np.cumsum([len(tail) for tail in tails[:-1]])
        parts = np.split(coefficients.reshape(-1, coefficients.shape[-1]), starts, axis=1)
        ends = [each.at_ends @ part.T for each, part in zip(rules, parts, strict=True)]
        for i, (left, right) in enumerate(pairwise(rules)):
            jump = np.linalg.norm(ends[i][1] - ends[i + 1][0])
            gap = left.root_weights[-1] ** 2 + right.root_weights[0] ** 2
            flaws.append([jump, gap, 0.0])
    return np.array(flaws).T


def adapted(measure: Measure, mesh: Mesh, tails: list[Array], tolerance: float, may_coarsen: bool) -> Mesh:
    """Return a mesh that should meet the tolerance. Panels lose their needless nodes only if `may_coarsen`."""
    panels: list[Panel] = []
    for (low, high, size), tail in zip(mesh, tails, strict=True):
        wanted = _nodes_wanted(tail, tolerance)
        if wanted <= size:
            panels.append((low, high, wanted if may_coarsen else size))
        elif wanted <= MOST_NODES or size < MOST_NODES // 2:  # Few nodes show the decay too roughly to justify halving.
            panels.append((low, high, min(wanted, MOST_NODES)))
        elif high - low > NARROWEST and len(mesh) < MOST_PANELS:
            middle, nodes = measure.middle(low, high), min(round(wanted / HALVING_GAIN), MOST_NODES)
            panels += [(low, middle, nodes), (middle, high, nodes)]
        else:
            panels.append((low, high, size))
    return tuple(panels)


def _nodes_wanted(tail: Array, tolerance: float) -> int:
    """Return the nodes with which a panel would meet the tolerance, or too many if its coefficients do not decay."""
    last = len(tail) - LAST
    if tail[last] <= tolerance:
        return max(int((tail > tolerance).sum()), 1) + LAST
    # The rate compares the last pair of coefficients with a pair of about half their degree. The tail itself would
    # not do, because it falls even where the coefficients are level.
    earlier = last - max(2 * (last // 4), min(last, 2))
    earlier_pair = math.sqrt(max(tail[earlier] ** 2 - tail[earlier + LAST] ** 2, 0))
    if earlier_pair <= tail[last]:
        return MOST_NODES + 1
    rate = math.log(earlier_pair / tail[last]) / (last - earlier)
    return len(tail) + 1 + math.ceil(math.log(tail[last] / tolerance) / rate)
