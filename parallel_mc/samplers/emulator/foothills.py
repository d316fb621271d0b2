"""Finds where a search should look although the emulator expects little mass there.

A mode that is narrower than its neighbours has little mass at a low power, and at a high power the points on its foot
lie far below the top. Only climbing it shows how high it is.
"""

from __future__ import annotations

import numpy as np

from ...problems.chart import Chart, unit_of_open
from ...records import Array, Integers
from ..family import Context
from ..weights import exp, highest
from .following import systematic
from .learning import Lesson, generator, true_values
from .model import Emulator

DEPTH = 2.0  # A foothill lies at most so many spans below the top, behind a valley that is half a span deep.
REFERENCES, SUSPECTS = 512, 128  # The points among which a better neighbour is sought, and those that are tested.
PRESSING, MIRRORED = 0.1, 2  # Points within this many deviations of an end press on it, and so many are mirrored.


def foothills(context: Context, emulator: Emulator) -> Integers:
    """Return the true points, highest first, that a valley parts from their nearest better neighbour.

    That is the hill-valley test of niching optimisers. Points near the top are left out, as their modes are known.
    """
    seen, chart, span = true_values(context), Chart.all_open(context.domain), emulator.target.span
    heights = emulator.target.log_mass(context.problem, seen) + chart.log_base(seen.y)
    ranked = highest(np.where(heights > heights.max() - DEPTH * span, heights, -np.inf), len(seen))
    references, low = ranked[:: len(ranked) // REFERENCES + 1], ranked[heights[ranked] < heights.max() - span / 4]
    if not len(low):
        return low
    white = emulator.inputs.whiteners[0] @ (seen.y - emulator.inputs.centres[0])
    squares = (white**2).sum(axis=0)
    distances = squares[low, None] + squares[references] - 2 * white[:, low].T @ white[:, references]
    distances[heights[low, None] >= heights[references]] = np.inf
    loneliest = np.sort(highest(distances.min(axis=1), SUSPECTS))
    suspects, neighbours = low[loneliest], references[distances[loneliest].argmin(axis=1)]
    between = np.hstack([(1 - step) * seen.y[:, suspects] + step * seen.y[:, neighbours] for step in (0.3, 0.5, 0.7)])
    passes = (emulator(between).mass + chart.log_base(between)).reshape(3, -1).min(axis=0)
    return suspects[passes < heights[suspects] - span / 2]


def across_seams(context: Context, lesson: Lesson) -> Array:
    """Return (d, m) points at the opposite ends of bounded axes, where the mass presses against one end.

    Such an axis is often an angle, and then the rest of the mode lies there. No path leads to it within the domain.
    """
    population, domain = lesson.population, context.domain
    y = population.y[:, systematic(exp(population.logs[0] - population.logs[0].max()), 512, generator(context, 3))]
    u = unit_of_open(domain, y)
    is_bounded = domain.finite[:, None].copy()
    for axis in domain.special:
        is_bounded[axis.rows] = np.isfinite(axis.support).all()
    axes, points = np.nonzero(is_bounded & (np.minimum(u, 1 - u) < PRESSING * u.std(axis=1, keepdims=True)))
    mirrored = y[:, points]
    mirrored[axes, np.arange(len(axes))] *= -1
    if not len(axes):
        return mirrored
    return mirrored[:, highest(-lesson.sampler.log_density_at(domain, mirrored), MIRRORED)]
