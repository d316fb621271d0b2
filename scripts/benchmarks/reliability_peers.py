"""OpenTURNS's subset simulation, and its FORM with importance sampling, on a limit state.

Both get the margin as a function of standard normal scores, and about `calls` evaluations of it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from cases import NORMAL, Array
from limit_states import LimitState


class Answer(NamedTuple):
    value: float
    error: float
    calls: int
    failure: str = ""  # This is OpenTURNS's message if it gave no answer. The value then counts as 0.


class Model:
    """The event that the margin is negative, with a count of the margin's evaluations."""

    def __init__(self, case: LimitState, seed: int) -> None:
        import openturns as ot

        ot.Log.Show(ot.Log.NONE)
        ot.RandomGenerator.SetSeed(seed)
        self.case, self.calls, dimensions = case, 0, len(case.domain)
        function = ot.PythonFunction(dimensions, 1, func_sample=self.margins)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimensions)))
        self.event = ot.ThresholdEvent(output, ot.Less(), 0.0)

    def margins(self, scores: Any) -> Array:
        x = np.array(scores)
        self.calls += len(x)
        for column, law in zip(x.T, self.case.domain, strict=True):
            if law is not NORMAL:
                column[:] = np.where(column > 0, law.isf(NORMAL.sf(column)), law.ppf(NORMAL.cdf(column)))
        return self.case.margin(x).reshape(len(x), -1).min(axis=1, keepdims=True)

    def sample(self, algorithm: Any, points: int) -> Answer:
        block = 10 * max(points // 500, 1)  # The margin gets this many points at once.
        algorithm.setBlockSize(block)
        algorithm.setMaximumOuterSampling(max(round(points / block), 1))
        algorithm.setMaximumCoefficientOfVariation(0.0)
        try:
            algorithm.run()
        except (RuntimeError, TypeError) as error:
            return Answer(0.0, 0.0, self.calls, str(error))
        result = algorithm.getResult()
        return Answer(result.getProbabilityEstimate(), result.getStandardDeviation(), self.calls)


def subset_simulation(case: LimitState, calls: int, seed: int) -> Answer:
    """Each level is a tenth as likely as the last. The exact value tells how many levels must share the calls."""
    import openturns as ot

    model, levels = Model(case, seed), math.ceil(-math.log10(case.exact))
    return model.sample(ot.SubsetSampling(model.event, 2.0, 0.1), calls // levels)


def form_and_sampling(case: LimitState, calls: int, seed: int) -> Answer:
    """The design point comes from Abdo and Rackwitz's method, or from COBYLA where that fails."""
    import openturns as ot

    model, failure = Model(case, seed), ""
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setMaximumCallsNumber(calls // 4)
        solver.setStartingPoint([0.0] * len(case.domain))
        form = ot.FORM(solver, model.event)
        try:
            form.run()
        except (RuntimeError, TypeError) as error:
            failure = str(error)
            continue
        return model.sample(ot.PostAnalyticalImportanceSampling(form.getResult()), calls - model.calls)
    return Answer(0.0, 0.0, model.calls, failure)


PEERS = {"subset": subset_simulation, "form": form_and_sampling}
