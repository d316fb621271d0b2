"""The family of mixtures: draws from the mixture so far, and fits it to the values again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES
from ...engine.plan import Plan
from ...problems.chart import LOG_ROOT_2PI, Chart
from ...records import Array, Record
from ..allocation import floor_power
from ..family import Context, Family, Learned, Outcome
from ..gaussians import Gaussians
from ..sample import Sample
from ..weights import exp, log_sum, tempered
from .fitting import fitted
from .model import Model
from .necks import Unresolved, unresolved
from .ordering import PairGrids
from .sampler import MapsMixture
from .structure import improved
from .target import STRAY, Target

ROUNDS = 10  # at most
PROGRESS = 0.8  # a round that leaves more of the misfit than this ends the training
SETTLED = 0.3  # unless its points were less efficient than this share of what the fit promised
TRAINING_CAUTION, LEAST_CAUTION = 2.0, 0.25  # as in `MapsMixture.finished`
RADIAL_TAIL = 0.3  # likewise, at a caution of 1
TRAINING_TAIL, FINAL_TAIL = 0.2, 0.05  # of the coordinates that others depend on: training must see what lies beyond
POINTS_A_PARAMETER = 24  # in a round, where the budget allows
MOST_MAPS, EVALS_A_MAP, MAP_TERMS = 12, 2**14, 800  # see `_most_maps`
GRID_ROUNDS = 2  # usual rounds that the grids for the order may cost
LEAST_GAIN = 2.0  # in efficiency over uniform points, without which a mixture that has stalled is given up
OPEN_GAIN = 0.02  # in the logarithm of the likelihood of a point, for which a finite axis is kept open
NEARLY_LEVEL = 0.9  # the efficiency of an axis map that no mixture would beat
BROAD_DIMENSIONS = 32  # up to which an integrand that is not peaked gets a mixture


@dataclass(frozen=True)
class MixtureState(Record):
    model: Model
    rounds: int = ROUNDS  # left
    sample: Sample | None = None  # of the last round
    grids: PairGrids | None = None  # of the next round, if that sample must wait for the order of the coordinates


@dataclass(frozen=True)
class MixtureFamily(Family[MixtureState]):
    """Starts from the modes that were found, or else from one map for the whole domain."""

    limit: float = 0.44

    def start(self, context: Context) -> MixtureState | None:
        learned, dimensions = context.learned, context.dimensions
        if learned.model:
            return MixtureState(learned.model) if learned.model.has_new_modes else None
        if learned.survey is None or learned.survey.peaked or learned.explained or learned.efficiency > NEARLY_LEVEL:
            return None
        signs = learned.survey.uniform.signs
        if not 1 < dimensions <= BROAD_DIMENSIONS or (signs.min(axis=1) * signs.max(axis=1) < 0).all():
            return None
        whole = Gaussians.spheres(np.zeros((1, dimensions)), np.ones((1, 1)))
        first = Model(MapsMixture.of_gaussians(whole, np.ones(dimensions, bool)), 0.0, context.pool.log_units)
        sample = context.survey.uniform.in_units(first.log_units)
        return MixtureState(_refitted(context, _in_best_chart(context, first, sample), sample), 2)

    def request(self, context: Context, state: MixtureState) -> Plan | None:
        if not state.rounds:
            return None
        if state.grids:
            return context.round(state.grids, state.grids.size, replicates=0)
        mixture = state.model.mixture
        parameters = sum(2 * context.dimensions + len(each.terms) for each in mixture.maps)
        size = min(context.size, floor_power(max(2 * POINTS_A_PARAMETER * parameters, context.size / 2, 1024)))
        caution = TRAINING_CAUTION * (1.0 if state.model.has_new_modes else _caution(state.model.misfit))
        return context.round(mixture.finished(context.domain, caution, RADIAL_TAIL * caution, TRAINING_TAIL), size, 2)

    def update(self, context: Context, state: MixtureState, outcome: Outcome) -> MixtureState:
        before, sample = state.model, outcome.sample.in_units(context.pool.log_units)
        if state.grids and state.sample:
            before = replace(before, mixture=before.mixture.reordered(state.grids.order(sample)))
            sample, state = state.sample, replace(state, sample=None)
        elif math.isinf(before.misfit) and sample.weights.any():
            before = _in_best_chart(context, before, sample)
            grids = PairGrids.on(before.mixture.maps[int(before.mixture.weights.argmax())], before.mixture.opened)
            if 0 < grids.size <= min(GRID_ROUNDS * context.size, context.allowance // 4) and not before.is_gaussian:
                return MixtureState(before, state.rounds, sample, grids)
        after = _refitted(context, before, sample)
        if after is before:  # it saw too little to fit
            return MixtureState(before, 0 if state.sample else state.rounds - 1, sample)
        kept_promise = sample.efficiency > SETTLED / (1 + 3 * after.misfit)
        has_grown = before.has_new_modes or len(after.mixture.maps) > len(before.mixture.maps)
        has_stalled = after.misfit > PROGRESS * before.misfit and not has_grown
        # Where uniform points see the integrand, a mixture that does no better is not worth mending.
        is_seen = context.survey.effective_points > FEW_SAMPLES and not context.domain.peaks.size
        to_beat = context.survey.uniform.efficiency * (LEAST_GAIN if has_stalled else 1)
        if is_seen and state.sample and sample.efficiency < min(to_beat, SETTLED):
            return MixtureState(replace(after, is_searched=True), 0, sample)
        return MixtureState(after, 0 if kept_promise and (has_stalled or after.is_exact) else state.rounds - 1, sample)

    def finish(self, context: Context, state: MixtureState) -> Learned:
        model = state.model
        caution, exact = _caution(model.misfit), model.is_exact
        mixture = model.mixture.finished(
            context.domain, caution, *(() if exact else (RADIAL_TAIL * caution, FINAL_TAIL))
        )
        if state.sample is not None:
            mixture = replace(mixture, unresolved=_unresolved(context, model, mixture, state.sample))
        return Learned({"mixture": mixture}, sample=state.sample, model=replace(model, has_new_modes=False))


def _unresolved(context: Context, model: Model, sampler: MapsMixture, sample: Sample) -> Unresolved | None:
    if model.is_exact or not sampler.funnel or not sample.weights.any():
        return None
    problem, shares = context.task.problem, sample.weights / sample.weights.sum()
    of_maps = sampler.around_funnel().log_density(problem, sample) + sample.log_volume > STRAY
    if not len(own := sample.pick(kept := of_maps & (sample.log_f > -np.inf))):
        return None
    narrowing = sampler.funnel.narrowing(own.coordinates(sampler.chart(problem)))
    return unresolved(narrowing, model.excess(problem, own), shares[kept])


def _most_maps(context: Context) -> int:
    """Every point costs a density for each map, and fitting more maps repays itself only in a long run."""
    return min(1 + context.horizon // EVALS_A_MAP, max(MAP_TERMS // context.dimensions**2, 2), MOST_MAPS)


def _caution(misfit: float) -> float:
    return min(max(3 * math.sqrt(misfit), LEAST_CAUTION), 1.0)


def _refitted(context: Context, model: Model, sample: Sample) -> Model:
    mixture = model.mixture
    if np.count_nonzero(sample.log_weights > -np.inf) < 2 * context.dimensions + 8:
        return model
    target = Target.of(context.task.problem, sample, mixture)
    shares = np.append(mixture.shares[:-1], max(mixture.base_share, 1e-3)) + 1e-100
    fit = improved(fitted(target, mixture.maps, np.log(shares) + target.log_mass), _most_maps(context))
    if not math.isfinite(fit.loss):
        return model
    log_mass, of_maps = float(log_sum(fit.log_masses)), fit.log_masses[:-1]
    base_share = min(math.exp(fit.log_masses[-1] - log_mass), 1 - 1e-9) if fit.has_background else 0.0
    mixture = MapsMixture(fit.maps, exp(of_maps - log_sum(of_maps)) + 1e-100, mixture.opened, base_share)
    return Model(mixture, log_mass + target.log_unit, sample.log_units, fit.misfit, False, model.is_searched)


def _in_best_chart(context: Context, model: Model, sample: Sample) -> Model:
    """Keeps a finite axis open only if the maps' points are clearly more Gaussian along it so."""
    mixture = model.mixture
    if not (mixture.opened & context.domain.finite).any():
        return model
    v = sample.coordinates(Chart(context.domain, mixture.opened))
    logs = np.array([each.log_density(v) for each in mixture.maps]) + np.log(mixture.weights[:, None] + 1e-300)
    weights = exp(logs - np.maximum(log_sum(logs), -1e300)) * tempered(sample.log_weights, len(sample) / 16)[0] + 1e-100
    masses = weights.sum(axis=1)
    weights /= masses[:, None]

    def log_widths(points: Array) -> Array:
        centred = (points - (points @ own)[:, None] for own in weights)
        return np.log([each * each @ own + 1e-300 for each, own in zip(centred, weights, strict=True)]).T / 2

    log_slopes = (-(np.minimum(np.abs(sample.y), 40) ** 2) / 2 - LOG_ROOT_2PI) @ weights.T
    gains = (log_widths(sample.u) - log_widths(sample.y) - log_slopes) @ masses / masses.sum()
    beyond_digits = np.abs(sample.y) @ weights.T > 6  # unit coordinates could not follow a map there
    opened = mixture.opened & (~context.domain.finite | (gains > OPEN_GAIN) | beyond_digits.any(axis=1))
    return replace(model, mixture=mixture.straightened(opened))
