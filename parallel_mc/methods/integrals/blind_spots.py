"""Signs, seen in training, that the samples that count miss a part of the integral."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...engine.diagnostics import saw_less
from ...engine.estimate import Estimate
from ...problems.domain import Domain
from ...records import Array
from .training.mixtures import CUT_SHORT
from .training.trainer import Sample

EPSILON = 2.0**-53
COARSEST = 1e-9  # the step between floats, in widths of an axis, beyond which too few digits are left to extrapolate


def lost_peak(references: dict[str, Estimate], notes: dict[str, Any], estimate: Estimate, remedy: str) -> list[str]:
    for name, reference in references.items():
        if saw_less(estimate, reference).any():
            return [
                f"samplers disagree: {name} saw more than the one that gave the answer, which may have lost a peak: "
                f"raise evals, or {remedy}"
            ]
    if CUT_SHORT in notes:
        return [f"the budget ended the search for peaks early, so one may be missing: raise evals, or {remedy}"]
    return []


def share_at_limits(sample: Sample, domain: Domain) -> float:
    """The share of the integral that lies nearer to a limit than floats can get.

    It is extrapolated as a power law, from the shares within the first and the second third of the digits.
    """
    width = np.maximum(domain.upper - domain.lower, 1e-300)
    gaps = EPSILON * np.array([np.abs(domain.lower) / width, np.maximum(np.abs(domain.upper) / width, 1)])
    if gaps.max() > COARSEST or not sample.weights.any():
        return 0.0

    def weight_within(low: Array, high: Array) -> float:
        near = np.zeros(len(sample), bool)
        for j in np.flatnonzero((sample.u.min(axis=1) < low) | (sample.u.max(axis=1) > 1 - high)):
            near |= (sample.u[j] < low[j]) | (sample.u[j] > 1 - high[j])
        return float(sample.weights[near].sum() / sample.weights.sum())

    inner = weight_within(*gaps ** (2 / 3))
    return inner and inner**2 / weight_within(*gaps ** (1 / 3))


def beyond_reach(share: float, estimate: Estimate) -> list[str]:
    if not (share * estimate.magnitude > estimate.error / 2).any():
        return []
    return [
        f"a share of about {share:.1g} of the integral lies nearer to a limit than a float can get, so the value may "
        "be too small: substitute so that the singularity lies at a lower limit of 0"
    ]
