"""The families that learn an axis map: by Lepage's VEGAS iteration, or at once where the integrand is a product."""

from __future__ import annotations

from dataclasses import dataclass

from ...engine.plan import Plan
from ...records import Record
from ..axis_map import AxisMap
from ..family import Context, Family, Outcome, Proposal
from .marginals import PARTS, adapted, fitted_map
from .product import product_map

SEPARATION_FLOOR = 0.3  # Importance separation mixes in this share of uniform density, as f can be steep where small.
LEAST_STAGE = 2**9  # With fewer evaluations a map learns noise, and skews the few weights that count.
NEARLY_LEVEL = 0.995  # Weights with this efficiency are so level that no other density, nor a floor, could help.


@dataclass(frozen=True)
class MapState(Record):
    axis_map: AxisMap
    size: int  # Each round has this many points.
    rounds: int  # This many are left.
    efficiency: float = 0.0  # This is the effective share of the last round's points.


class Marginals(Family[MapState]):
    """Lepage's iteration, from the points that show the integrand best, or else from the map of an earlier stage."""

    name = "axis map"

    def start(self, context: Context) -> MapState | None:
        if context.stage_size < LEAST_STAGE:
            return None
        first = context.inherited(AxisMap) if context.best is None else fitted_map(context.best)
        return MapState(first or AxisMap.identity(context.dimensions), context.size, 10)

    def request(self, context: Context, state: MapState) -> Plan | None:
        return context.round(state.axis_map, state.size, PARTS) if state.rounds else None

    def update(self, context: Context, state: MapState, outcome: Outcome) -> MapState:
        sample = outcome.sample
        preimages = outcome.plan.uniforms(context.task, 0, len(sample))[0]
        return MapState(adapted(state.axis_map, preimages, sample, 2), state.size, state.rounds - 1, sample.efficiency)

    def finish(self, context: Context, state: MapState) -> Proposal:
        return Proposal(_outcome(state), {"vegas": state.axis_map})


class QuickMarginals(Marginals):
    """Fewer rounds, for a map that has rivals. It also offers that map with a uniform floor."""

    def start(self, context: Context) -> MapState | None:
        sample, survey = context.best, context.survey
        if sample is None or survey is None:
            return None
        if context.dimensions == 1 and not survey.peaked:
            return None  # Along one axis, Sobol points gain from a map only at a peak.
        if isinstance(context.leader, AxisMap) and context.leader is not context.inherited(AxisMap):
            return None  # This stage has already found a product, whose map has less noise than iteration leaves.
        if sample is not survey.uniform:
            return MapState(fitted_map(sample), context.size, 5) if sample.efficiency < NEARLY_LEVEL else None
        product = None if context.domain.peaks.size else product_map(sample)[0]
        if product is not None:
            return MapState(product, 2 * context.size, 4)
        return MapState(adapted(AxisMap.identity(context.dimensions), sample.u, sample, 2), context.size, 5)

    def finish(self, context: Context, state: MapState) -> Proposal:
        candidates = {"vegas": state.axis_map}
        if state.efficiency < NEARLY_LEVEL:
            candidates["separation"] = state.axis_map.blended(SEPARATION_FLOOR)
        return Proposal(_outcome(state), candidates)


class Products(QuickMarginals):
    """Reads the map off the survey, if the integrand is a product over the axes. That works however peaked it is."""

    name = "product"

    def start(self, context: Context) -> MapState | None:
        domain = context.domain
        if context.survey is None or domain.dimensions == 1 or domain.peaks.size or domain.unbounded.any():
            return None
        product, is_exact = product_map(context.survey.uniform)
        return MapState(product, 2 * context.size, 2) if product and is_exact else None


def _outcome(state: MapState) -> str:
    bent = int((~state.axis_map.uniform_axes).sum())
    return f"A map bends {bent} of the axes, and in effect {state.efficiency:.1%} of its points count."
