"""Adaptive importance sampling: draws from the mixture so far, fits it to the new values, and repeats while that helps.

Before the first fit, two things are settled that no fit can change: whether each finite axis is taken straight or by
its normal score, and the order in which a triangular map draws the coordinates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES
from ...problems.chart import LOG_ROOT_2PI, Chart
from ...records import Array, Record
from ..allocation import floor_power
from ..design import Design
from ..family import Context
from ..gaussians import Gaussians
from ..training_points import TrainingPoints
from ..weights import exp, log_sum, tempered
from .fitting import fitted
from .model import Model
from .ordering import PairGrids
from .sampler import MapsMixture
from .structure import improved
from .target import Target

ROUNDS = 10  # A refinement has at most this many.
PROGRESS = 0.8  # A round that leaves more than this share of the misfit has stalled.
RISE = 2.0  # It has not if its points were this many times as efficient as those of the round before.
AS_PROMISED = 0.3  # A fit is believed if fresh points are at least this share as efficient as its misfit predicts.
# A round has at least the first number of points for each parameter, and up to the second where the stage allows.
# A smaller round is fitted together with the one before it.
LEAST_POINTS, POINTS_A_PARAMETER = 12, 48
# Every point costs a density for each map, so more maps repay themselves only in a long run. A stage gets one more map
# for so many evaluations, up to a most, and up to so many terms of d^2 in all.
EVALS_A_MAP, MOST_MAPS, MAP_TERMS = 2**14, 12, 800
GRID_ROUNDS = 2  # The grids that show the order of the coordinates may cost this many usual rounds.
LEAST_GAIN = 2.0  # A mixture that has stalled is given up unless it is this many times as efficient as uniform points.
OPEN_GAIN = 0.02  # A finite axis keeps its normal score if that raises a point's log-likelihood by this much.


@dataclass(frozen=True)
class Refinement(Record):
    model: Model
    rounds: int = ROUNDS  # This many are left.
    sample: TrainingPoints | None = None  # These are the points of the last round.
    grids: PairGrids | None = None  # If given, the next round evaluates these, and `sample` waits for its fit.
    is_hopeless: bool = False  # True if uniform points see the integrand as well as the mixture does.

    @staticmethod
    def broad(context: Context, uniform: TrainingPoints) -> Refinement:
        """Begin with one map over the whole domain, which is fitted to uniform points."""
        whole = Gaussians.spheres(np.zeros((1, context.dimensions)), np.ones((1, 1)))
        first = Model(MapsMixture.of_gaussians(whole, np.ones(context.dimensions, bool)), 0.0, context.pool.log_units)
        sample = uniform.in_units(first.log_units)
        return Refinement(_refitted(context, _in_best_chart(context, first, sample), sample), 2)

    @property
    def _parameters(self) -> int:
        return sum(each.constants.size + len(each.terms) for each in self.model.mixture.maps)

    def next_round(self, context: Context) -> Design | None:
        if not self.rounds:
            return None
        if self.grids:
            return context.round(self.grids, self.grids.size, replicates=0)
        parameters = self._parameters
        size = min(context.size, floor_power(max(POINTS_A_PARAMETER * parameters, context.size / 2, 1024)))
        size = max(size, floor_power(min(LEAST_POINTS * parameters, context.evals_left / 2)))
        return context.round(self.model.training_sampler(context.domain), size, 2)

    def after(self, context: Context, sample: TrainingPoints) -> Refinement:
        before, sample = self.model, sample.in_units(context.pool.log_units)
        if self.grids and self.sample:
            before = replace(before, mixture=before.mixture.reordered(self.grids.order(sample)))
            return Refinement(before, self.rounds)._fitted_to(context, self.sample)
        if math.isinf(before.misfit) and sample.weights.any():
            before = replace(_in_best_chart(context, before, sample), is_inherited=False)
            grids = PairGrids.on(before.mixture.maps[int(before.mixture.weights.argmax())], before.mixture.opened)
            if 0 < grids.size <= min(GRID_ROUNDS * context.size, context.evals_left // 4) and not before.is_gaussian:
                return Refinement(before, self.rounds, sample, grids)
        return replace(self, model=before)._fitted_to(context, sample)

    def _fitted_to(self, context: Context, sample: TrainingPoints) -> Refinement:
        before, survey, is_first = self.model, context.survey, self.sample is None
        assert survey is not None
        is_scarce = self.sample is not None and len(sample) < POINTS_A_PARAMETER * self._parameters
        after = _refitted(context, before, sample.joined(self.sample) if self.sample and is_scarce else sample)
        if after is before:  # The round gave no usable fit, and one more try is enough.
            return Refinement(before, self.rounds - 1 if is_first else 0, sample)
        has_grown = before.has_new_modes or len(after.mixture.maps) > len(before.mixture.maps)
        # A fit to a few effective points understates its misfit, so a rise in the efficiency is progress too.
        has_risen = self.sample is not None and sample.efficiency > RISE * self.sample.efficiency
        has_stalled = after.misfit > PROGRESS * before.misfit and not (has_grown or has_risen)
        is_in_view = survey.effective_points > FEW_SAMPLES and not context.domain.peaks.size
        to_beat = min(survey.uniform.efficiency * (LEAST_GAIN if has_stalled else 1), AS_PROMISED)
        if is_in_view and not is_first and sample.efficiency < to_beat:
            return Refinement(after, 0, sample, is_hopeless=True)
        is_believed = sample.efficiency > AS_PROMISED / (1 + 3 * after.misfit)
        return Refinement(after, 0 if is_believed and (has_stalled or after.is_exact) else self.rounds - 1, sample)


def _refitted(context: Context, model: Model, sample: TrainingPoints) -> Model:
    """Return the model fitted to the sample, with more terms or maps where they help; the same model if none can be."""
    mixture, dimensions = model.mixture, context.dimensions
    if np.count_nonzero(sample.log_weights > -np.inf) < 2 * dimensions + 8:
        return model
    target = Target.of(context.problem, sample, mixture)
    shares = np.append(mixture.shares[:-1], max(mixture.base_share, 1e-3)) + 1e-100
    most_maps = min(1 + context.stage_size // EVALS_A_MAP, max(MAP_TERMS // dimensions**2, 2), MOST_MAPS)
    fit = improved(fitted(target, mixture.maps, np.log(shares) + target.log_mass), most_maps)
    # Under the last fit, the weights had a variance of 1 / efficiency - 1. A new fit that is much worse has diverged.
    has_diverged = math.isfinite(model.misfit) and fit.misfit * sample.efficiency > 1
    if has_diverged or not math.isfinite(fit.loss):
        return model
    log_mass, of_maps = float(log_sum(fit.log_masses)), fit.log_masses[:-1]
    base_share = min(math.exp(fit.log_masses[-1] - log_mass), 1 - 1e-9) if fit.has_background else 0.0
    mixture = MapsMixture(fit.maps, exp(of_maps - log_sum(of_maps)) + 1e-100, mixture.opened, base_share)
    return Model(mixture, log_mass + target.log_unit, sample.log_units, fit.misfit, has_new_modes=False)


def _in_best_chart(context: Context, model: Model, sample: TrainingPoints) -> Model:
    """Return the model with each finite axis straight, unless its points are clearly more Gaussian in normal scores."""
    mixture = model.mixture
    if not (mixture.opened & context.domain.finite).any():
        return model
    v = sample.coordinates(Chart(context.domain, mixture.opened))
    logs = np.array([each.log_density(v) for each in mixture.maps]) + np.log(mixture.weights[:, None] + 1e-300)
    responsibilities = exp(logs - np.maximum(log_sum(logs), -1e300))
    weights = responsibilities * tempered(sample.log_weights, len(sample) / 16)[0] + 1e-100
    masses = weights.sum(axis=1)
    weights /= masses[:, None]

    def log_widths(points: Array) -> Array:
        centred = (points - (points @ own)[:, None] for own in weights)
        return np.log([each * each @ own + 1e-300 for each, own in zip(centred, weights, strict=True)]).T / 2

    log_slopes = (-(np.minimum(np.abs(sample.y), 40) ** 2) / 2 - LOG_ROOT_2PI) @ weights.T
    gains = (log_widths(sample.u) - log_widths(sample.y) - log_slopes) @ masses / masses.sum()
    beyond_digits = np.abs(sample.y) @ weights.T > 6  # Unit coordinates have too few digits to follow a map there.
    opened = mixture.opened & (~context.domain.finite | (gains > OPEN_GAIN) | beyond_digits.any(axis=1))
    return replace(model, mixture=mixture.straightened(opened))
