"""Estimates how much of an integral lies nearer to the end of an axis than floats can get, or further out.

This is a heuristic. The depth of a point is minus the logarithm of the chance beyond it. The mass that the samples show
at the greatest depths is extrapolated as a geometric series.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...engine.estimate import Estimate
from ...engine.plan import Task
from ...kernels.normal import tails
from ...problems.chart import Chart, scores_of_open
from ...records import Array
from ...samplers.design import Design
from ...samplers.family import Outcome, numbers_a_point

# At most so many points and numbers go to the master to be looked at.
INSPECTED_POINTS, INSPECTED_NUMBERS = 2**13, 2**17
BANDS = 8  # The way from the middle of an axis to its last float is cut into so many bands of equal depth.
LEAST_POINTS = 4  # A band needs so many points for its mass to be believed.
# If the log of the mass falls this fast with depth, the last float stands for the rest. A bounded f has 1.
REGULAR = 0.8
# Where floats end before this depth, this slower fall still passes for regular.
COARSE_DEPTH, COARSE_REGULAR = 20.0, 0.6
UNLIKELY = 10.0  # A series has ended if it promises an empty band this many times LEAST_POINTS.
LAST_STRETCH = 4.0  # Mass within this depth of the last float lies at the very end.
NEGLIGIBLE = 0.5  # A part of the integral that is under this many errors needs no warning.


def inspected(task: Task, design: Design, done: int) -> Design:
    """Return the plan, set to send some points to the master if it is early and may reach the ends of the axes."""
    most = min(INSPECTED_POINTS, INSPECTED_NUMBERS // numbers_a_point(task))
    if done >= most or design.size < done or not design.sampler.reaches_ends:
        return design
    return replace(design, keep=True, stride=design.size // most | 1)  # an odd stride favours no Sobol digit


def share_beyond_floats(outcome: Outcome) -> float:
    """Return the largest share of the integral that lies beyond the last float, at any end and in any component."""
    domain, sample = outcome.task.problem.domain, outcome.sample
    z = scores_of_open(domain, sample.y)
    deep = np.flatnonzero((np.abs(z) > 3).sum(axis=1) >= LEAST_POINTS)
    if not len(deep) or not len(sample.relative_logs):
        return 0.0
    Chart.all_open(domain).place(x := np.clip(sample.y[:, :: len(sample) // 64 + 1], *domain.reach[:, :, None]))
    limits, worst = -np.log(domain.unresolved(x, outcome.plan.sampler.is_open)), 0.0
    shares = np.exp(sample.relative_logs) / len(sample)
    for row in deep:
        depths = -np.log(tails(z[row]))
        for end, own in enumerate((z[row] < 0, z[row] > 0)):
            limit = limits[end, row]
            if limit > 1 and np.count_nonzero(own & (depths > 3 * limit / BANDS)) >= LEAST_POINTS:
                worst = max(worst, _extrapolated(depths[own], sample.volume[own], shares[:, own], limit))
    return worst


def _extrapolated(depths: Array, volumes: Array, shares: Array, limit: float) -> float:
    """Return the share beyond `limit`. Near a singularity or in a power-law tail, the bands' masses are geometric."""
    height = limit / BANDS
    bands = np.minimum(depths / height, BANDS).astype(np.int64)
    last = int(np.flatnonzero(np.bincount(bands, minlength=BANDS)[:BANDS] >= LEAST_POINTS).max(initial=0))
    if last < 3:  # the first band is the bulk, and follows no law
        return 0.0
    # Each band's own volume is known, so its mass is that times the mean of f there, free of the noise in its count.
    within = bands == np.arange(last - 2, last + 1)[:, None]
    known = -np.diff(np.minimum(np.exp(-height * np.arange(last - 2, last + 2)), 0.5))
    seen = np.einsum("bn,n->b", within, volumes) / (2 * len(volumes))
    masses = np.einsum("kn,bn->kb", shares, within) * np.where(height < 8, known / np.maximum(seen, 1e-300), 1)
    with np.errstate(all="ignore"):
        earlier, later = masses[:, 1] / masses[:, 0], masses[:, 2] / masses[:, 1]
        ratios, ahead = np.nan_to_num(np.fmin(earlier, later), posinf=1.0), BANDS - last
        falls = -np.log(ratios) / height
        series = masses[:, 2] * ratios**ahead / (1 - ratios) * (1 - falls)
        series *= np.fmin(later / earlier, 1) ** (ahead * (ahead - 1) / 4)  # a fall that quickens is no power law
    if last < BANDS - 1:  # a sampler follows the mass, so a series that promises much to an empty band has ended
        series *= masses[:, 2] * ratios * len(depths) < UNLIKELY * LEAST_POINTS
    # Mass that still rises with depth is cut off only if some of it lies at the very end.
    at_the_end = shares[:, depths > limit - LAST_STRETCH].sum(axis=1)
    beyond = np.where(ratios < 1, np.minimum(series, 1), at_the_end)
    return float(np.where(falls < (REGULAR if limit > COARSE_DEPTH else COARSE_REGULAR), beyond, 0).max())


def beyond_floats(share: float, estimate: Estimate) -> list[str]:
    if not (share * estimate.magnitude > NEGLIGIBLE * estimate.error).any():
        return []
    return [
        f"a share of about {min(share, 1):.1g} of the integral lies nearer to a limit than a float can get, or further "
        "out, so the value may be too small, or the integral may diverge: substitute so that a singularity lies at a "
        "limit of 0, or a tail falls faster, and use auto"
    ]
