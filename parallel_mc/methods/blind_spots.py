"""Signs, seen in training, that the samples that count miss a part of the integral."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.diagnostics import saw_less
from ..engine.estimate import Estimate
from ..problems.domain import Domain
from .training.mixtures import CUT_SHORT
from .training.trainer import Sample

NEAR = 2.0**-48  # relative to a limit: some 30 floats lie this near it


def lost_peak(witnesses: dict[str, Estimate], notes: dict[str, Any], estimate: Estimate, remedy: str) -> list[str]:
    for name, witness in witnesses.items():
        if saw_less(estimate, witness).any():
            return [
                f"samplers disagree: {name} saw more than the one that gave the answer, which may have lost a peak: "
                f"raise evals, or {remedy}"
            ]
    if CUT_SHORT in notes:
        return [f"the budget ended the search for peaks early, so one may be missing: raise evals, or {remedy}"]
    return []


def share_at_limits(sample: Sample, domain: Domain) -> float:
    """The share of the sample's integral that lies so near a limit that floats can hardly get nearer."""
    width = np.maximum(domain.upper - domain.lower, 1e-300)
    low, high = NEAR * np.abs(domain.lower) / width, 1 - NEAR * np.maximum(np.abs(domain.upper) / width, 1)
    near = np.zeros(len(sample), bool)
    for j in np.flatnonzero((sample.u.min(axis=1) < low) | (sample.u.max(axis=1) > high)):
        near |= (sample.u[j] < low[j]) | (sample.u[j] > high[j])
    # On a domain only a few floats wide, ordinary points lie there too, and their volume is no excess.
    if not near.any() or not sample.weights.any():
        return 0.0
    return float(sample.weights[near].sum() / sample.weights.sum() - 4 * (low + 1 - high).sum())


def beyond_reach(share: float, estimate: Estimate) -> list[str]:
    if not (share * estimate.magnitude > estimate.error / 2).any():
        return []
    return [
        f"a share of {share:.1g} of the integral lies within rounding of a limit, and more may lie nearer than a float "
        "can get, so the value may be too small: substitute so that a singularity lies at a lower limit of 0"
    ]
