"""The family that learns a train by cross interpolation, and offers the sampler that subtracts it."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan
from ...engine.tally import Tally
from ...points.streams import random_points, stream
from ...records import Array, Integers, Record
from ...scale import LN2, NOTHING, ROUNDING, shifted
from ..design import block_size
from ..family import Context, Family, Outcome, Proposal
from ..weights import exp, log, log_sum, scattered
from .allowance import BULK, UNMET, Unseen
from .checks import Checks
from .coordinates import laws, of_sample, of_unit
from .cross import FORESEEN, OPENINGS, Aim, Cross, Fit
from .fibres import Fibres, Search, values_in_units
from .measures import Measure, measures
from .sampler import Subtraction

UNIFORM_CHECKS, POOLED_CHECKS = 512, 128  # the latter stand for the peaks that the families before have found
TRIAL_SHARE = 0.04  # of the horizon, which a train may cost before it has proven itself; but in a short run,
SHORT_TRIAL_SHARE, SHORT_TRIAL = 0.25, 2**14  # this share up to so many evaluations, or few trains could be tried
SEARCH_SHARE, LARGEST_SEARCH = 1 / 8, 2**20  # more finds narrower features in time to mend the train
LEAST_HITS = 0.1  # effective uniform samples in a run, below which they could not check a train on its peak
USEFUL = 0.5  # residual over the integrand's spread, up to which a train is better than none
SINGULAR = 0.01  # the share of the integrand's norm that its meshes may leave unresolved
TRIMMED = 0.03  # of the residual, which each rank or degree that is dropped may add, for a faster train
CORE_NOISE = 4 * ROUNDING  # the norm of the coefficients that rounding alone gives a core, which only cost time
MOST_COMPONENTS = 2**10  # beyond which the master's algebra outweighs the evaluations
LARGEST_VALUE = 1e100  # in the units of the checks; its square must fit in a float
PEAK_OFFSET = 1e-4  # in unit coordinates
EARLIEST_STOP = 1 / 8  # of the horizon: the fewest samples with which a tolerance is met, or about


@dataclass(frozen=True)
class Interpolation(Record):
    points: Array  # (d, n) the check points
    masses: Array
    exponent: Integers | None = None  # (components,) of the units; None until the check points are evaluated
    cross: Cross | None = None  # None after that if no train can be built


@dataclass(frozen=True)
class Interpolating(Family[Interpolation]):
    name = "surrogate"

    insistent: bool = False  # whether to spend the whole allowance on an integrand that does not seem smooth

    def start(self, context: Context) -> Interpolation | None:
        if context.survey is None or not context.pool.rounds:
            return None
        form, dimensions = context.task.form, context.dimensions
        # Bins must add up to the value, and samples need a density that is like the integrand.
        if form.has_outputs or form.components > MOST_COMPONENTS:
            return None
        uniform = min(UNIFORM_CHECKS, context.stage_size // 32)
        rank, nodes = OPENINGS[-1]
        if uniform < BULK // 2 or uniform + dimensions * nodes * rank**2 > self._trial(context):
            return None
        if not (self.insistent or _uniform_hits(context) >= LEAST_HITS) or measures(context.domain) is None:
            return None
        rng = stream(context.task.seed, context.key, 0, 0)  # no block has a place of three numbers
        points = of_unit(context.domain, random_points(rng, dimensions, uniform))
        pooled, masses = _pooled_checks(context, 1 / uniform)
        return Interpolation(np.hstack([points, pooled]), np.append(np.full(uniform, 1 / uniform), masses))

    def request(self, context: Context, state: Interpolation) -> Plan | None:
        task, cross = context.task, state.cross
        if state.exponent is None:
            return Fibres.of(task, tuple(range(context.dimensions)), state.points)
        if cross and cross.sweep:
            return Fibres.of(task, cross.sweep.axes, *cross.sweep.fibres(_measures(context)))
        if cross and cross.best and cross.searches:
            block = block_size(context.dimensions, task.form.components)
            return Search(size=cross.search, block=block, train=cross.best.sweep.train, exponent=state.exponent)
        return None

    def update(self, context: Context, state: Interpolation, outcome: Outcome) -> Interpolation:
        tally, cross = outcome.tally, state.cross
        if cross is None or state.exponent is None:
            exponent = _exponent(tally, state.masses, context.task.form.is_complex)
            values, state = values_in_units(tally, exponent), replace(state, exponent=exponent)
            usable = values.any() and not tally.sums["failed"]
            return replace(state, cross=self._begun(context, state, values, exponent)) if usable else state
        values = values_in_units(tally, state.exponent)
        if not tally.sums["failed"] and np.abs(values).max() < LARGEST_VALUE:
            # The algebra fails once a panel is too narrow for floats to tell its nodes apart.
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                return replace(state, cross=_advanced(cross, _measures(context), outcome, values))
        return replace(state, cross=replace(cross, sweep=None, search=0))

    def finish(self, context: Context, state: Interpolation) -> Proposal:
        cross = state.cross
        if cross is None or cross.best is None or state.exponent is None:
            return Proposal("No tensor train was completed, as the integrand is not smooth enough for the budget.")
        residual, spread = cross.best.residual, cross.checks.spread
        if not (cross.proven or (self.insistent and residual < USEFUL * spread)):
            return Proposal("The tensor train stayed too far from the integrand to help.")
        # Without a finite variance, a train would hide the tail of the values, and with it the warning.
        if cross.best.sweep.roughness > SINGULAR:
            return Proposal("The tensor train met a singularity that it cannot resolve.")
        sampler = _subtraction(cross, cross.best, state.exponent, context)
        outcome = f"A tensor train leaves {residual / spread:.1e} of the integrand's spread to be sampled."
        return Proposal(outcome, {"surrogate": sampler})

    def _trial(self, context: Context) -> int:
        horizon = context.stage_size
        trial = max(TRIAL_SHARE * horizon, min(SHORT_TRIAL_SHARE * horizon, SHORT_TRIAL))
        return context.evals_left if self.insistent else min(int(trial), context.evals_left)

    def _begun(self, context: Context, state: Interpolation, values: Array, exponent: Integers) -> Cross:
        rtol, atol = context.tolerance
        if context.task.form.log:
            rtol, atol = max(rtol, atol), 0.0
        aim = Aim(
            context.stage_size // 2, rtol, np.minimum(shifted(np.full(len(values), atol), -exponent), 1), self.insistent
        )
        search = min(int(SEARCH_SHARE * context.stage_size), LARGEST_SEARCH, context.evals_left // 4)
        checks = Checks.at(_measures(context), state.points, values, state.masses)
        trial, allowance = self._trial(context) - len(state.masses), context.evals_left - search
        return Cross(checks, aim, trial, allowance, search if search >= BULK else 0).begun(_measures(context))


def _measures(context: Context) -> list[Measure]:
    found = measures(context.domain)
    assert found is not None
    return found


def _advanced(cross: Cross, each: list[Measure], outcome: Outcome, values: Array) -> Cross:
    if not isinstance(outcome.plan, Search):
        return cross.told(each, values)
    rows = outcome.tally.rows
    worst = np.argsort(-rows["heights"], kind="stable")[:BULK]
    masses = np.full(len(worst), 1 / outcome.plan.size)
    return cross.searched(each, Checks.at(each, rows["points"][:, worst], values[:, worst], masses))


def _uniform_hits(context: Context) -> float:
    """The effective number of uniform samples in a run, by the pooled round that has seen the highest values."""
    points, rounds = context.pool.points, context.pool.round_of_points
    best = rounds == rounds[(squares := points.log_weights + points.log_f).argmax()]
    log_efficiency = 2 * log_sum(points.log_weights[best]) - log_sum(squares[best])
    return context.stage_size * math.exp(min(float(log_efficiency), 0.0))


def _pooled_checks(context: Context, most_mass: float) -> tuple[Array, Array]:
    """Points and masses: the peaks that the user named, and heavy points where uniform checks would not fall."""
    pool, domain = context.pool.points, context.domain
    fine = np.flatnonzero(pool.log_volume < math.log(most_mass / 4))
    priorities = pool.log_weights[fine] - np.log(scattered(len(fine)))
    has_peaks = context.survey is not None and context.survey.peaked
    heavy = pool.pick(fine[np.argsort(-priorities, kind="stable")[: POOLED_CHECKS * has_peaks]])
    # A peak is often a singular point, so its check lies a little to the side.
    beside = domain.unit_peaks + PEAK_OFFSET * (scattered(context.dimensions)[:, None] - domain.unit_peaks)
    masses = np.append(exp(heavy.log_volume), np.full(beside.shape[1], UNMET / context.stage_size))
    return np.hstack([of_sample(domain, heavy), of_unit(domain, np.ascontiguousarray(beside))]), masses


def _exponent(tally: Tally, masses: Array, is_complex: bool) -> Integers:
    """For each component, that of its root mean square over the checks. Real and imaginary parts share one."""
    logs = log(np.abs(tally.rows["values"])) + LN2 * tally.rows["exponents"]
    sizes = log_sum((2 * logs + log(masses)).T) / (2 * LN2)
    if is_complex:
        sizes = np.tile(sizes.reshape(2, -1).max(axis=0), 2)
    return np.rint(np.where(sizes > NOTHING, sizes, 0)).astype(np.int64)


def _subtraction(cross: Cross, fit: Fit, exponent: Integers, context: Context) -> Subtraction:
    negligible = max(TRIMMED * fit.residual / math.sqrt(len(fit.sweep.axes)), CORE_NOISE)
    train, checks = fit.sweep.train.rounded(negligible), cross.checks
    # Rounding enters with each core, relative to the integral of |f|.
    sizes = np.maximum(np.abs(checks.values) @ checks.masses, np.abs(train.integral))
    rounding = ROUNDING * math.sqrt(len(train.cores)) * sizes
    hidden = cross.aim.tolerances(train.integral) / 2 * EARLIEST_STOP * context.stage_size
    # In the tails of a law polynomials grow, until one sample may hold all of the difference's mean square.
    in_tails = FORESEEN * fit.residual * math.sqrt(cross.aim.samples) if laws(context.domain) else 0.0
    return Subtraction(train, exponent, Unseen(exponent, rounding, hidden, fit.flaws, max(fit.foreseen, in_tails)))
