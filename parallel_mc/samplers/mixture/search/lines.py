"""Looks along each axis from the highest point.

A mode may differ from another in one coordinate, as by a sign or a period. Such a line passes through its summit,
however many axes hide it from a survey.
"""

from __future__ import annotations

import numpy as np

from ....problems.domain import Domain
from ....records import Array, Integers
from ...gaussians import Gaussians
from ...sample import Sample
from ...weights import highest
from .optimiser import straight_values
from .starts import UNEXPLAINED

THICKNESS = 1e-7  # of a line, in open coordinates


def through_highest(domain: Domain, sample: Sample) -> Gaussians:
    """A Gaussian for each axis, which reaches as far on the other side of that axis's middle."""
    top = sample.y[:, straight_values(sample, domain)[1].argmax()]
    along = np.eye(len(top), dtype=bool)
    return Gaussians.spheres(np.where(along, 0, top), np.where(along, np.maximum(np.abs(top), 1), THICKNESS))


def local_maxima(domain: Domain, sample: Sample, excess: Array, most: int) -> Integers:
    """The highest local maxima along those lines, of the points that stand above a model by this logarithm."""
    axes = np.arange(domain.dimensions)
    order = np.argsort(sample.y.reshape(len(axes), len(axes), -1)[axes, axes], axis=1, kind="stable")
    order += axes[:, None] * order.shape[1]
    logs, inner = straight_values(sample, domain)[1][order], order[:, 1:-1].ravel()
    is_crest = ((logs[:, 1:-1] > logs[:, :-2]) & (logs[:, 1:-1] > logs[:, 2:])).ravel() & (excess[inner] > UNEXPLAINED)
    return inner[highest(np.where(is_crest, logs[:, 1:-1].ravel(), -np.inf), most)]
