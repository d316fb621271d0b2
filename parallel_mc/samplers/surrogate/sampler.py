"""The sampler that subtracts a train from the integrand, and adds the train's integral to every term."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.plan import Samples
from ...engine.tally import in_units
from ...records import Array, Integers
from ...scale import exponent_for, shifted
from ..sampler import Drawn, Layout, Sampler
from .allowance import Unseen
from .measures import opened, place
from .train import TensorTrain


@dataclass(frozen=True)
class Subtraction(Sampler, kind="surrogate"):
    """Uniform points. The estimate is unbiased however poor the train, since its integral is exact."""

    train: TensorTrain
    exponent: Integers  # (components,) the train is in units of 2 ** exponent
    unseen: Unseen

    @property
    def allowance(self) -> Unseen:
        return self.unseen

    def details(self) -> dict[str, Any]:
        return {"train_ranks": self.train.ranks}

    def draw(self, problem: Any, u: Array, layout: Layout, keep: bool) -> Drawn:
        rows = {"u": u.copy(), "volume": np.ones(u.shape[1])} if keep else {}
        variables = opened(problem.domain, u).copy()
        weights = place(problem.domain, u)
        natural = [basis.axis for basis in self.train.bases if basis.in_user_units]
        variables[natural] = u[natural]
        return Drawn(u, weights, layout, rows, controls=variables)

    def controlled(self, samples: Samples, drawn: Drawn) -> Samples:
        exponent = exponent_for(self.exponent.astype(float))
        if samples.exponent is not None:
            exponent = np.maximum(exponent, samples.exponent)
        by = (self.exponent - exponent)[:, None]
        differences = in_units(samples, exponent) - shifted(self.train(drawn.controls), by)
        return replace(samples, values=differences + shifted(self.train.integral[:, None], by), exponent=exponent)

    def doubts(self, estimate: Estimate) -> list[str]:
        if not self.unseen.surprised(estimate._spread, estimate.exponent).any():
            return []
        return [
            "a few samples met a small feature that the integrand's smooth surrogate lacks, so the error is "
            "uncertain: raise evals, or pass the feature's place in peaks="
        ]
