"""The sampler that subtracts a train from the integrand, and adds the train's integral to every term."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.plan import Samples
from ...engine.tally import in_units, watched
from ...problems.integral import Integral
from ...records import Array, Integers
from ...scale import LN2, exponent_for, shifted
from ..sample import Sample
from ..sampler import Cube, Drawn, Layout
from ..weights import exp, log
from .allowance import Unseen
from .coordinates import of_sample, of_unit, place
from .train import TensorTrain

POOLED_DIGITS = 1e-12  # the relative accuracy of a value that is known by its logarithm, at a point known by its score


@dataclass(frozen=True)
class Subtraction(Cube, kind="surrogate"):
    """Uniform points. The estimate is unbiased however poor the train, since its integral is exact."""

    train: TensorTrain
    exponent: Integers  # (components,) the train is in units of 2 ** exponent
    unseen: Unseen

    method = "surrogate"
    divisible = False
    reusable = False  # the train's integral holds for one problem's laws alone

    @property
    def allowance(self) -> Unseen:
        return self.unseen

    def seconds(self, dimensions: int) -> float:
        return 1e-10 * sum(core.size for core in self.train.cores)

    def details(self) -> dict[str, Any]:
        return {"train_ranks": self.train.ranks}

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        rows = {"u": u.copy(), "log_volume": np.zeros(u.shape[1])} if keep else {}
        points = of_unit(problem.domain, u).copy()
        weights = place(problem.domain, u)
        return Drawn(u, weights, layout, rows, controls=self.train.variables(points, u))

    def controlled(self, samples: Samples, drawn: Drawn) -> Samples:
        exponent = exponent_for(self.exponent.astype(float))
        if samples.exponent is not None:
            exponent = np.maximum(exponent, samples.exponent)
        by = (self.exponent - exponent)[:, None]
        differences = in_units(samples, exponent) - shifted(self.train(drawn.controls), by)
        return replace(samples, values=differences + shifted(self.train.integral[:, None], by), exponent=exponent)

    def left_to_sample(self, problem: Integral, points: Sample) -> Array:
        watch, own = watched(len(self.exponent)), of_sample(problem.domain, points)
        x, log_units = own.copy(), LN2 * self.exponent[watch, None] + points.log_volume
        if any(basis.in_user_units for basis in self.train.bases):
            place(problem.domain, x)
        values = points.signs * exp(points.logs - log_units)
        differences = np.abs(values - self.train(self.train.variables(own, x))[watch])
        return log(np.maximum(differences - POOLED_DIGITS * np.abs(values), 0)) + log_units

    def doubts(self, estimate: Estimate) -> list[str]:
        if not self.unseen.surprised(estimate.spread, estimate.exponent).any():
            return []
        return [
            "a few samples met a narrow feature that the integrand's smooth surrogate lacks, so the error is "
            "uncertain: raise evals, and name its place in peaks="
        ]
