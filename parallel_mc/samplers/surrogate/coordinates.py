"""The coordinates in which a tensor train is built.

An axis that the user gave as a probability distribution has its normal score as its coordinate. Any other axis has its
unit coordinate in (0, 1). Unit coordinates would not do for a distribution, because its quantile function is often
singular at 0 and 1, and so would make a smooth integrand hard to interpolate.
"""

from __future__ import annotations

import copy

import numpy as np

from ...kernels.normal import to_normal
from ...problems.axes.distributed import Distributed
from ...problems.axes.joint import Joint
from ...problems.domain import Domain, Weights
from ...records import Array
from ..training_points import TrainingPoints

LARGEST_SCORE = 12.0  # A train ends at this normal score. The probability beyond it is 2e-33.


def distributions(domain: Domain) -> list[Distributed | Joint]:
    """Return the axes that are probability distributions."""
    return [axis for axis in domain.special if isinstance(axis, Distributed | Joint)]


def from_unit(domain: Domain, u: Array) -> Array:
    """Turn (d, n) unit coordinates into the train's, in place, and return them."""
    for axis in distributions(domain):
        to_normal(u[axis.rows])
    return u


def from_sample(domain: Domain, sample: TrainingPoints) -> Array:
    """Return the (d, n) train's coordinates of points that another sampler drew."""
    points = np.clip(sample.u, 2.0**-53, 1 - 2.0**-53)
    for axis in distributions(domain):
        points[axis.rows] = np.clip(sample.y[axis.rows], -LARGEST_SCORE, LARGEST_SCORE)
    return points


def to_user(domain: Domain, points: Array) -> Weights:
    """Turn the train's (d, n) coordinates into the user's, in place, and return the Jacobians."""
    axes = distributions(domain)
    for axis in axes:
        np.clip(points[axis.rows], *axis.reach, out=points[axis.rows])
    return domain.place(points, by_scores=axes)


def quantiles(axis: Distributed, scores: Array) -> Array:
    """Return the values of one distribution at these normal scores."""
    x = np.clip(scores, *axis.reach).reshape(1, -1)
    alone = copy.copy(axis)
    alone.rows = slice(0, 1)  # The axis would otherwise look for its own row among those of the whole domain.
    alone.place_open(x)
    return x.reshape(scores.shape)
