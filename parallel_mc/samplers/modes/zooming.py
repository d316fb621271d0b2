"""Finds the widths of whatever lies at a point: a peak that the user names, or a spike at the top of a mode.

Ever narrower Gaussians are laid on the point. The typical weight of a Gaussian's points is largest where its width is
that of a peak, and otherwise falls with its volume. So each local maximum along the ladder is a peak of its own.
"""

from __future__ import annotations

import numpy as np

from ...problems.chart import open_of_user
from ...problems.domain import Domain
from ..gaussians import Gaussians
from ..sample import Sample

POINTS = 16  # on each rung
RISE = 1.0  # in the logarithm of the typical weight, above the wider rung: less could be noise
NAMED_DEPTH, SUMMIT_DEPTH = 1e-9, 1e-3  # the narrowest rung, beside the widest
INSIDE_STEPS = 2.0**22  # floats by which a named peak on a limit is moved inside


def ladders(tops: Gaussians, depth: float) -> Gaussians:
    """Each Gaussian's rungs in turn. In many dimensions they lie closer, as volumes change faster."""
    ratio = 0.5 if tops.means.shape[1] > 3 else 0.3
    factors = ratio ** np.arange(round(np.log(depth) / np.log(ratio)) + 1)
    rungs = tops.pick(np.repeat(np.arange(len(tops)), len(factors)))
    return Gaussians(rungs.means, rungs.covariances * np.tile(factors**2, len(tops))[:, None, None], rungs.weights)


def named_peaks(domain: Domain) -> Gaussians:
    """The widest rung at each of the user's peaks."""
    x = domain.inward(domain.peaks, INSIDE_STEPS)
    y = open_of_user(domain, x, domain.recover(x)[0]).T
    return Gaussians.spheres(y, np.where(domain.unbounded, np.maximum(np.abs(y), 1), 1.0))


def widths_found(rungs: Gaussians, sample: Sample, count: int, with_widest: bool) -> Gaussians:
    """The rungs of `count` ladders that fit a peak. The widest of each may be left out, as a mode already known."""
    logs = np.sort(sample.log_weights.reshape(count, len(rungs) // count, -1), axis=2)
    typical = logs[:, :, logs.shape[2] * 3 // 4]  # a peak at a corner of its region has zeros on most sides
    wider = np.pad(typical[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf if with_widest else np.inf)
    narrower = np.pad(typical[:, 1:], ((0, 0), (0, 1)), constant_values=-np.inf)
    fits = (typical > wider + RISE) & (typical >= narrower)
    rising = (
        (typical > wider) & (typical >= narrower) & (typical > np.pad(wider, ((0, 0), (1, 0)), "edge")[:, :-1] + RISE)
    )
    return rungs.pick(np.flatnonzero(fits | rising))
