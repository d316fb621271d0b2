"""Finds the widths of whatever lies at a point: a peak that the user names, or a spike on top of a mode.

This is a heuristic, which is needed because no search can see a peak far narrower than its own steps. Ever narrower
Gaussians are centred on the point. The typical weight |f| / q of a Gaussian's points is largest where its width is that
of a peak, and otherwise falls with its volume. So each local maximum along the sequence of widths is a peak.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....problems.chart import open_of_user
from ....problems.domain import Domain
from ....records import Array, Record
from ...gaussians import Gaussians
from ...training_points import TrainingPoints
from ...weights import log_sum

POINTS = 16  # Each width gets this many points.
RISE = 1.0  # The logarithm of the typical weight must rise this much above a wider Gaussian's. Less could be noise.
NAMED_DEPTH, SPIKE_DEPTH = 1e-9, 1e-3  # The narrowest Gaussian has this share of the widest one's width.
INSIDE_STEPS = 2.0**22  # A named peak that lies on a limit is moved inside by this many floats.
LEAST_WIDTHS = 4  # A small budget spans the same depth in fewer and coarser steps, down to this many.


@dataclass(frozen=True)
class Scales(Record):
    gaussians: Gaussians  # These are the Gaussians of each point in turn, from the widest down.
    count: int  # This is the number of points.
    are_named: bool  # If False, the widest Gaussian of each point is a mode that is known already.

    @property
    def evals(self) -> int:
        return len(self.gaussians) * POINTS

    def peaks(self, sample: TrainingPoints) -> tuple[Gaussians, Array]:
        """Return the Gaussians that fit a peak, and the logarithms of their masses, given the points of all."""
        logs = np.sort(sample.log_weights.reshape(self.count, len(self.gaussians) // self.count, -1), axis=2)
        typical = logs[:, :, logs.shape[2] * 3 // 4]  # A peak at a corner of its region has zeros on most sides.
        wider = np.pad(typical[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf if self.are_named else np.inf)
        twice_wider = np.pad(wider[:, :-1], ((0, 0), (1, 0)), "edge")
        narrower = np.pad(typical[:, 1:], ((0, 0), (0, 1)), constant_values=-np.inf)
        is_maximum = (typical > wider) & (typical >= narrower)
        which = np.flatnonzero(is_maximum & (typical > np.minimum(wider, twice_wider) + RISE))
        log_masses = log_sum(logs.reshape(len(self.gaussians), -1).T) - math.log(len(sample))
        return self.gaussians.pick(which), log_masses[which]


def on_modes(modes: Gaussians) -> Scales:
    return _nested(modes, SPIKE_DEPTH, math.inf, are_named=False)


def at_named_peaks(domain: Domain, most: int, evals: int) -> Scales:
    """Return the Gaussians at up to `most` of the user's peaks, which take about half of `evals` at most."""
    count = max(min(domain.peaks.shape[1], most, evals // (LEAST_WIDTHS * POINTS)), 1)
    x = domain.inward(domain.moved_inside(domain.peaks[:, :count]), INSIDE_STEPS)
    y = open_of_user(domain, x, domain.recover(x)[0]).T
    widest = Gaussians.spheres(y, np.where(domain.unbounded, np.maximum(np.abs(y), 1), 1.0))
    return _nested(widest, NAMED_DEPTH, evals / 2 / count / POINTS, are_named=True)


def _nested(widest: Gaussians, depth: float, most_widths: float, are_named: bool) -> Scales:
    ratio = 0.5 if widest.means.shape[1] > 3 else 0.3  # In more dimensions, the volume changes faster with the width.
    widths = int(max(min(round(math.log(depth, ratio)) + 1, most_widths), LEAST_WIDTHS))
    factors = np.tile(np.geomspace(1, depth, widths), len(widest))
    each = widest.pick(np.repeat(np.arange(len(widest)), widths))
    gaussians = Gaussians(each.means, each.covariances * factors[:, None, None] ** 2, each.weights)
    return Scales(gaussians, len(widest), are_named)
