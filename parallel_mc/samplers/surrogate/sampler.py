"""Uniform sampling with a tensor train as a control variate.

Each sample is the integrand, less the train at the same point, plus the train's exact integral. The estimate is
therefore unbiased however poor the train is, and its variance is that of the difference alone.

A point has three sets of coordinates: uniform ones in the unit cube, the train's, which differ from those only on an
axis that is a distribution, and the user's. On such an axis the train uses either normal scores or the user's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.plan import BlockValues
from ...engine.tally import in_units, watched
from ...problems.integral import Integral
from ...records import Array, Integers
from ...scale import LN2, exponent_for, shifted
from ..sampler import Cube, Drawn, Layout
from ..training_points import TrainingPoints
from ..weights import exp, log
from .bias_bound import BiasBound
from .coordinates import from_sample, from_unit, to_user
from .train import TensorTrain

# Training keeps its points as normal scores and its values as logarithms, so they have only this relative accuracy.
KEPT_ACCURACY = 1e-12


@dataclass(frozen=True)
class Subtraction(Cube, kind="surrogate"):
    train: TensorTrain
    exponent: Integers  # (components,) The train is in units of 2 ** exponent.
    # A narrow part of the difference may be met too rarely to show in the spread, so the error includes this bound.
    unseen: BiasBound

    method = "surrogate"
    has_controls = True
    reusable = False  # The train's integral would be wrong for a problem with other distributions.

    @property
    def allowance(self) -> BiasBound:
        return self.unseen

    def seconds(self, dimensions: int) -> float:
        """Return the modelled time for one point, which is a multiplication and an addition for each coefficient."""
        return 1e-10 * sum(core.size for core in self.train.cores)

    def details(self) -> dict[str, Any]:
        return {"train_ranks": self.train.ranks}

    def draw(self, problem: Integral, u: Array, layout: Layout, keep: bool) -> Drawn:
        rows = {"u": u.copy(), "log_volume": np.zeros(u.shape[1])} if keep else {}
        points = from_unit(problem.domain, u).copy()
        weights = to_user(problem.domain, u)  # This overwrites u with the user's coordinates.
        return Drawn(u, weights, layout, rows, controls=self.train.variables(points, u))

    def controlled(self, samples: BlockValues, drawn: Drawn) -> BlockValues:
        """Return the samples less the train and plus its integral, in units that are large enough for both."""
        exponent = exponent_for(self.exponent.astype(float))
        if samples.exponent is not None:
            exponent = np.maximum(exponent, samples.exponent)
        by = (self.exponent - exponent)[:, None]
        differences = in_units(samples, exponent) - shifted(self.train(drawn.controls), by)
        return replace(samples, values=differences + shifted(self.train.integral[:, None], by), exponent=exponent)

    def left_to_sample(self, problem: Integral, points: TrainingPoints) -> Array:
        """Return the log weights that these training points have once the train is subtracted from their values."""
        components = watched(len(self.exponent))
        coordinates = from_sample(problem.domain, points)
        x = coordinates.copy()
        if any(basis.in_user_units for basis in self.train.bases):
            to_user(problem.domain, x)
        log_units = LN2 * self.exponent[components, None] + points.log_volume
        values = points.signs * exp(points.logs - log_units)
        differences = np.abs(values - self.train(self.train.variables(coordinates, x))[components])
        return log(np.maximum(differences - KEPT_ACCURACY * np.abs(values), 0)) + log_units

    def doubts(self, estimate: Estimate) -> list[str]:
        if not self.unseen.met_new_feature(estimate.spread, estimate.exponent).any():
            return []
        return [
            "a few samples met a narrow feature that the integrand's smooth surrogate lacks, so the error is "
            "uncertain: raise evals, and name its place in peaks="
        ]
