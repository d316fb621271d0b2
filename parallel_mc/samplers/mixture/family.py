"""The family of mixtures: draws from the mixture so far, and fits it to the values again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan
from ...problems.chart import LOG_ROOT_2PI, Chart
from ...records import Array, Record
from ..allocation import floor_power
from ..family import Context, Family, Learned, Outcome
from ..gaussians import Gaussians
from ..sample import Sample
from ..sampler import DEFENSIVE
from ..weights import exp, log_sum, tempered
from .fitting import Fit, Target, fitted
from .sampler import MapsMixture
from .structure import CLOSE, MOST_COUPLED, improved

ROUNDS = 10  # at most
PROGRESS = 0.7  # a round that leaves more of the misfit than this ends the training
SETTLED = 0.5  # unless its points were less efficient than this share of what the fit promised
TRAINING_CAUTION, LEAST_CAUTION = 2.0, 0.25  # as in `MapsMixture.finished`
TRAINING_TAIL, FINAL_TAIL = 0.3, 0.3  # likewise, at a caution of 1
POINTS_A_PARAMETER = 48  # in a round, where the budget allows
OPEN_GAIN = 0.02  # in the logarithm of the likelihood of a point, for which a finite axis is kept open
NEARLY_LEVEL = 0.97  # the efficiency of another sampler that no mixture would beat
FEW_DIMENSIONS = 4  # up to which boxes may beat even the integrand's own shape


@dataclass(frozen=True)
class MixtureState(Record):
    mixture: MapsMixture  # as fitted, before any caution
    rounds: int = ROUNDS  # left
    misfit: float = math.inf
    sample: Sample | None = None


class MixtureFamily(Family[MixtureState]):
    """Starts from the modes that were found, or else from one map for the whole domain."""

    limit = 0.44

    def start(self, context: Context) -> MixtureState | None:
        if modes := context.learned.modes:
            return MixtureState(modes)
        survey, dimensions = context.survey, context.dimensions
        if context.learned.efficiency > NEARLY_LEVEL or dimensions > MOST_COUPLED or survey.peaked:
            return None
        whole = Gaussians.spheres(np.zeros((1, dimensions)), np.ones((1, 1)))
        first = MixtureState(MapsMixture.of_gaussians(whole, np.ones(dimensions, bool)), 2)
        return _refitted(context, first, survey.uniform)

    def request(self, context: Context, state: MixtureState) -> Plan | None:
        if not state.rounds:
            return None
        parameters = sum(2 * context.dimensions + len(each.terms) for each in state.mixture.maps)
        size = min(context.size, floor_power(max(2 * POINTS_A_PARAMETER * parameters, context.size / 2, 1024)))
        caution = TRAINING_CAUTION * _caution(state.misfit)
        return context.round(state.mixture.finished(context.domain, caution, TRAINING_TAIL * caution), size, 2)

    def update(self, context: Context, state: MixtureState, outcome: Outcome) -> MixtureState:
        sample = outcome.sample.in_units(context.pool.log_units)
        after = _refitted(context, replace(state, rounds=state.rounds - 1), sample)
        stalled = after.misfit > PROGRESS * state.misfit and sample.efficiency > SETTLED * 0.6 / (1 + after.misfit)
        return replace(after, rounds=0 if stalled or after.misfit < CLOSE else after.rounds, sample=sample)

    def finish(self, context: Context, state: MixtureState) -> Learned:
        caution, exact = _caution(state.misfit), state.misfit < CLOSE
        mixture = state.mixture.finished(context.domain, caution, 0.0 if exact else FINAL_TAIL * caution)
        conclusive = exact and context.dimensions > FEW_DIMENSIONS and not context.task.problem.channels
        return Learned({"mixture": mixture}, sample=state.sample, conclusive=conclusive)


def _caution(misfit: float) -> float:
    return min(max(3 * math.sqrt(misfit), LEAST_CAUTION), 1.0)


def _refitted(context: Context, state: MixtureState, sample: Sample) -> MixtureState:
    mixture = state.mixture
    if np.count_nonzero(sample.log_weights > -np.inf) < 2 * context.dimensions + 8:
        return state
    if math.isinf(state.misfit) and (mixture.opened & context.domain.finite).any():
        mixture = mixture.straightened(_chart(context, mixture, sample))
    target = Target.of(sample, Chart(context.domain, mixture.opened))
    fit = improved(fitted(target, mixture.maps, np.log(mixture.shares + 1e-300)))
    return (
        replace(state, mixture=_mixture(fit, mixture.opened), misfit=fit.misfit) if math.isfinite(fit.loss) else state
    )


def _mixture(fit: Fit, opened: np.ndarray) -> MapsMixture:
    masses = exp(fit.log_masses - fit.log_masses.max()) + 1e-100
    base_share = min(max(masses[-1] / masses.sum(), DEFENSIVE), 1 - DEFENSIVE)
    return MapsMixture(fit.maps, masses[:-1] / masses[:-1].sum(), opened, base_share)


def _chart(context: Context, mixture: MapsMixture, sample: Sample) -> np.ndarray:
    """Keeps a finite axis open only if the maps' points are clearly more Gaussian along it so."""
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
    return mixture.opened & (~context.domain.finite | (gains > OPEN_GAIN) | beyond_digits.any(axis=1))
