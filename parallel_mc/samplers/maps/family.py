"""The families of axis maps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan
from ...records import Record
from ..family import Context, Family, Learned, Outcome
from ..sample import Sample
from .axis_map import AxisMap
from .marginals import PARTS, adapted, fitted_map
from .product import product_map

SEPARATION_FLOOR = 0.3  # the uniform share in importance separation: f can be steep where it is small
LEAST_HORIZON = 2**9  # with fewer evaluations a map learns noise, and skews the few weights that count
PERFECT_PRODUCT = 0.995  # the efficiency of a map that a uniform floor could only spoil
LEVEL_PRODUCT = 0.8  # the efficiency of the map that confirms a product


@dataclass(frozen=True)
class MapState(Record):
    axis_map: AxisMap
    size: int  # of a round
    rounds: int  # left
    sample: Sample | None = None  # of the last round


class Marginals(Family[MapState]):
    """Lepage's iteration, from the sample of an earlier family, or else from the latest map."""

    limit = 0.62
    power = 2  # as in `adapted`

    def start(self, context: Context) -> MapState | None:
        sample, earlier = context.learned.sample, context.learned.latest(AxisMap)
        first = earlier or AxisMap.identity(context.dimensions) if sample is None else fitted_map(sample)
        return MapState(first, context.size, 10) if context.horizon >= LEAST_HORIZON else None

    def request(self, context: Context, state: MapState) -> Plan | None:
        return context.round(state.axis_map, state.size, PARTS) if state.rounds else None

    def update(self, context: Context, state: MapState, outcome: Outcome) -> MapState:
        sample = outcome.sample
        axis_map = adapted(state.axis_map, outcome.plan.uniforms(context.task, 0, len(sample))[0], sample, self.power)
        return replace(state, axis_map=axis_map, rounds=state.rounds - 1, sample=sample)

    def finish(self, context: Context, state: MapState) -> Learned:
        return Learned({"vegas": state.axis_map})


class QuickMarginals(Marginals):
    """For the race: few rounds, from the best sample so far. Also offers the map with a uniform floor."""

    limit = Family.limit

    def start(self, context: Context) -> MapState | None:
        sample = context.best_sample
        # Along one axis, Sobol points gain from a map only if the integrand is peaked.
        if sample is None or context.learned.is_settled or not (context.dimensions > 1 or context.survey.peaked):
            return None
        if sample is not context.survey.uniform:
            return MapState(fitted_map(sample), context.size, 5)
        product = None if context.domain.peaks.size else product_map(sample)[0]
        if product is not None:
            return MapState(product, 2 * context.size, 4)
        return MapState(adapted(AxisMap.identity(context.dimensions), sample.u, sample, self.power), context.size, 5)

    def finish(self, context: Context, state: MapState) -> Learned:
        candidates = {"vegas": state.axis_map, "separation": state.axis_map.blended(SEPARATION_FLOOR)}
        return Learned(candidates, efficiency=state.sample.efficiency if state.sample else 0.0)


class Products(QuickMarginals):
    """Reads the map off the survey, if the integrand is a product over the axes."""

    def start(self, context: Context) -> MapState | None:
        if (
            context.learned.survey is None
            or context.dimensions == 1
            or context.domain.peaks.size
            or np.any(context.domain.unbounded)
        ):
            return None
        product, exact = product_map(context.survey.uniform)
        return MapState(product, 2 * context.size, 2) if product and exact else None

    def finish(self, context: Context, state: MapState) -> Learned:
        learned = super().finish(context, state)
        if learned.efficiency > PERFECT_PRODUCT:
            learned = replace(learned, candidates={"vegas": state.axis_map})
        return replace(learned, explained=True, sample=state.sample) if learned.efficiency > LEVEL_PRODUCT else learned
