"""A heuristic of the search for modes: it scans a line along each axis, through the highest point so far.

One mode often differs from another in a single coordinate, as by a sign or a period. One of these lines then passes
through it, even in so many dimensions that no uniform point would come near it.
"""

from __future__ import annotations

import numpy as np

from ....problems.domain import Domain
from ....records import Array, Integers
from ...gaussians import Gaussians
from ...training_points import TrainingPoints
from ...weights import highest
from .optimiser import straight_values
from .starts import UNEXPLAINED

THICKNESS = 1e-7  # A line is drawn as a Gaussian that has this deviation across it.


def through_highest(domain: Domain, sample: TrainingPoints) -> Gaussians:
    """Return the d lines as thin Gaussians. Each is centred on the middle of its axis, so as to cover both sides."""
    _, log_f = straight_values(sample, domain)
    top = sample.y[:, log_f.argmax()]
    along = np.eye(len(top), dtype=bool)
    return Gaussians.spheres(np.where(along, 0, top), np.where(along, np.maximum(np.abs(top), 1), THICKNESS))


def local_maxima(domain: Domain, sample: TrainingPoints, excess: Array, most: int) -> Integers:
    """Return the places in the sample of the highest local maxima on the lines that the model does not explain.

    The sample has equally many points of each line in turn. `excess` is log(|f| / model) at each of them.
    """
    axes = np.arange(domain.dimensions)
    positions = sample.y.reshape(len(axes), len(axes), -1)[
        axes, axes
    ]  # Row j has coordinate j of the points of line j.
    places = np.argsort(positions, axis=1, kind="stable") + axes[:, None] * positions.shape[1]
    _, log_f = straight_values(sample, domain)
    before, inner, after = places[:, :-2].ravel(), places[:, 1:-1].ravel(), places[:, 2:].ravel()
    is_maximum = (log_f[inner] > log_f[before]) & (log_f[inner] > log_f[after])
    is_wanted = is_maximum & (excess[inner] > UNEXPLAINED)
    return inner[highest(np.where(is_wanted, log_f[inner], -np.inf), most)]
