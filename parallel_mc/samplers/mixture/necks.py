"""An allowance for the neck of a funnel, beyond the depth to which the fit can follow it.

There the maps are narrow and miss the integrand, which is narrower still. Their weights are all but 0, so no spread
shows the mass that is lost. The share of the points that go there stands for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.plan import Allowance
from ...points.replicates import Spread
from ...records import Array, Integers
from ..sample import Sample
from ..weights import exp
from .triangular import SHIFT, TriangularMap

NECK = -1.5  # the mean logarithm of a map's varying scales, beside that at its middle, below which a point is in a neck
LOST = -5.0  # the logarithm of |f| over the mixture, beside the integral, below which a point has missed the integrand
MARGIN = 3.0  # the fit learns to avoid what it misses, so it draws less from there than lies there


@dataclass(frozen=True)
class Unresolved(Allowance, kind="unresolved_neck"):
    share: float

    def error(self, spread: Spread, magnitude: Array, exponent: Integers) -> Array:
        return self.share * magnitude


def unresolved(maps: tuple[TriangularMap, ...], v: Array, sample: Sample, log_density: Array) -> Unresolved | None:
    """For a sampler with these maps, and this density at the points of a sample. v are those in the maps' chart."""
    log_mass = np.log(sample.weights.mean() + 1e-300) + sample.log_weights.max()
    lost = np.flatnonzero((sample.log_f > -np.inf) & (sample.log_f - log_density < log_mass + LOST))
    if not len(lost) or not any((each.terms[:, 1] == SHIFT).any() for each in maps):
        return None
    v = np.ascontiguousarray(v[:, lost])
    owners = np.argmax([each.log_density(v) for each in maps], axis=0)
    in_neck = np.array([each.narrowing(v) for each in maps])[owners, np.arange(len(lost))] < NECK
    share = exp((log_density + sample.log_volume)[lost[in_neck]]).sum() / len(sample)
    return Unresolved(MARGIN * float(share)) if share else None
