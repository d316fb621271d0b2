"""The coordinates of a train: normal scores on the axes of distributions, and unit coordinates on all others.

Through its quantiles, a smooth function of a normal variable is singular at both ends of the unit interval.
"""

from __future__ import annotations

import numpy as np

from ...kernels.normal import to_normal
from ...problems.axes.distributed import Distributed
from ...problems.axes.joint import Joint
from ...problems.domain import Domain, Weights
from ...records import Array
from ..sample import Sample

REACH = 12.0  # in normal scores; the mass beyond is 2e-33


def laws(domain: Domain) -> list[Distributed | Joint]:
    return [axis for axis in domain.special if isinstance(axis, Distributed | Joint)]


def of_unit(domain: Domain, u: Array) -> Array:
    """Turns (d, n) unit coordinates into the train's, in place."""
    for axis in laws(domain):
        to_normal(u[axis.rows])
    return u


def of_sample(domain: Domain, sample: Sample) -> Array:
    points = np.clip(sample.u, 2.0**-53, 1 - 2.0**-53)
    for axis in laws(domain):
        points[axis.rows] = np.clip(sample.y[axis.rows], -REACH, REACH)
    return points


def place(domain: Domain, points: Array) -> Weights:
    """Turns the train's (d, n) coordinates into the user's, in place, as `Domain.place` does unit ones."""
    for axis in (scored := laws(domain)):
        np.clip(points[axis.rows], *axis.reach, out=points[axis.rows])
    return domain.place(points, by_scores=scored)


def quantiles(axis: Distributed, scores: Array) -> Array:
    """A law's (n,) values at normal scores."""
    x = np.zeros((axis.rows.stop, len(scores)))
    x[axis.rows] = np.clip(scores, *axis.reach)
    axis.place_open(x)
    return x[-1]
