"""What a run contributes to a merge with others: little enough to travel with its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..outputs.collector import Reading
from ..outputs.samples import PrioritySampling, WeightedSamples, with_points
from ..points.sets import Random
from ..problems.base import Form
from ..records import Array
from .estimate import Estimate
from .run import Run


@dataclass(frozen=True)
class Contribution:
    """`estimate` is as if from one cell of random points, whatever drew it, and weighs its counted evaluations."""

    identity: dict[str, Any]
    form: Form
    seeds: tuple[int, ...]
    estimate: Estimate

    @staticmethod
    def of(run: Run) -> Contribution:
        estimate = run.estimate
        assert estimate is not None
        reading, parts = reading_of(run, estimate), estimate.collected
        shared = 0.0 if estimate.bias is None else estimate.bias**2  # which does not average away over runs
        plain = replace(
            estimate,
            weight=float(sum(run.rounds[number].evals for number in run.counted)),
            cell_samples=np.array([estimate.samples]),
            parts=estimate.value[None, None],
            scatter=np.maximum(estimate.variance - shared, 0)[None],
            products=estimate.covariance,
            rare_chance=0.0,
            allowance=None,
            points=Random(),
            collected={c.name: c.pooled(parts[c.name], reading) for c in run.form.collectors if c.name in parts},
        )
        return Contribution(run.identity, run.form, run.merged_seeds or (run.seed,), plain)

    def completed(self, samples: WeightedSamples | None) -> Contribution:
        """Return the contribution with the coordinates of its samples, which only the result holds."""
        parts = self.estimate.collected
        if samples is None or PrioritySampling.name not in parts:
            return self
        whole = {PrioritySampling.name: with_points(parts[PrioritySampling.name], samples)}
        return replace(self, estimate=replace(self.estimate, collected=parts | whole))


def reading_of(run: Run, estimate: Estimate) -> Reading:
    def in_user_units(values: Array, variances: Array) -> tuple[Any, Any]:
        value, error = run.in_user_units(values, variances, estimate.exponent)
        return run.form.presented(value), run.form.presented(error)

    mean_square = estimate.square / estimate.samples
    return Reading(estimate.exponent, estimate.freedom, mean_square, in_user_units, run.form.axis_names)
