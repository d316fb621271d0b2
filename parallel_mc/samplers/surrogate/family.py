"""Connects cross interpolation to the training loop, and turns its tensor train into a candidate sampler.

The first round evaluates held-out check points. The state `Cross` then asks for rounds of fibres, which are lines along
one axis, and perhaps for a search. If the train comes close to the integrand, the family proposes to subtract it.
This module holds the heuristics that say when a train is worth trying, and how much the attempt may cost.
"""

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
from .bias_bound import MISSABLE_HITS, ORDINARY_RANK, BiasBound
from .checks import Checks
from .coordinates import distributions, from_sample, from_unit
from .cross import FIRST_SWEEPS, SURPRISE, Aim, Cross, Fit
from .fibres import Fibres, Search, values_in_units
from .measures import Measure, measures_of
from .sampler import Subtraction

UNIFORM_CHECKS = 512  # This many check points are uniform. More would measure the residual better.
PEAK_CHECKS = 128  # This many more come from earlier rounds, and lie on peaks that the uniform ones would miss.
PEAK_OFFSET = 1e-4  # A named peak is often a singular point, so it is checked this far aside, in unit coordinates.
# An unproven train may cost this share of the stage, which is lost if it fails. That would buy no sweep in a small
# stage, so it may also take the larger share, up to a number of evaluations.
TRIAL_SHARE, SMALL_TRIAL_SHARE, SMALL_TRIAL = 0.04, 0.25, 2**14
SEARCH_SHARE, LARGEST_SEARCH = 1 / 8, 2**20  # A larger search would find narrower features, and leave fewer samples.
LEAST_HITS = 0.1  # With fewer effective uniform samples in the stage, none would check the train on the peak.
USEFUL = 0.5  # A train that the user asked for is kept if its residual is below this share of the integrand's spread.
SINGULAR = 0.01  # A train is dropped if its meshes leave this share of the integrand's norm unresolved.
TRIMMING = 0.03  # Dropping small ranks and degrees makes the train faster, and may add this share to the residual.
MOST_COMPONENTS = 2**10  # With more components, the master's linear algebra would outweigh the evaluations.
LARGEST_VALUE = 1e100  # A larger value, relative to those at the check points, might overflow when it is squared.
EARLIEST_STOP = 1 / 8  # Under a tolerance, about this share of the stage is sampled even if the train seems exact.


@dataclass(frozen=True)
class Interpolation(Record):
    points: Array  # (d, n) These are the check points, in the train's coordinates.
    shares: Array  # (n,) Each stands for this share of the domain.
    exponent: Integers | None = None  # Once the check points are evaluated, all values are in units of 2 ** exponent.
    cross: Cross | None = None  # This stays None if their values are all 0, or if the integrand failed at one.


@dataclass(frozen=True)
class Interpolating(Family[Interpolation]):
    name = "surrogate"

    insistent: bool = False  # True to spend the family's whole budget even on an integrand that seems rough.

    def start(self, context: Context) -> Interpolation | None:
        if context.survey is None or not context.pool.rounds:
            return None
        form, dimensions = context.task.form, context.dimensions
        # A histogram's bins must add up to the value, and kept samples need a density that is like the integrand.
        if form.has_outputs or form.components > MOST_COMPONENTS:
            return None
        count = min(UNIFORM_CHECKS, context.stage_size // 32)
        rank, nodes = FIRST_SWEEPS[-1]
        least_cost = count + dimensions * nodes * rank**2
        if count < ORDINARY_RANK // 2 or least_cost > context.evals_left:
            return None
        if not self.insistent and (least_cost > _trial_budget(context) or _uniform_hits(context) < LEAST_HITS):
            return None
        if measures_of(context.domain) is None:
            return None
        rng = stream(context.task.seed, context.key, 0, 0)  # The streams of blocks have two numbers, so this is new.
        uniform = from_unit(context.domain, random_points(rng, dimensions, count))
        on_peaks, shares = _checks_on_peaks(context, 1 / count)
        return Interpolation(np.hstack([uniform, on_peaks]), np.append(np.full(count, 1 / count), shares))

    def request(self, context: Context, state: Interpolation) -> Plan | None:
        task, cross = context.task, state.cross
        if state.exponent is None:
            return Fibres.of(task, tuple(range(context.dimensions)), state.points)
        if cross and cross.sweep:
            return Fibres.of(task, cross.sweep.axes, *cross.sweep.fibres(_measures(context)))
        if cross and cross.best and cross.search_size:
            block = block_size(context.dimensions, task.form.components)
            return Search(size=cross.search_size, block=block, train=cross.best.sweep.train, exponent=state.exponent)
        return None

    def update(self, context: Context, state: Interpolation, outcome: Outcome) -> Interpolation:
        tally, cross = outcome.tally, state.cross
        if cross is None or state.exponent is None:
            return self._after_checks(context, state, tally)
        values = values_in_units(tally, state.exponent)
        cross = replace(cross, evals_left=context.evals_left)
        if not tally.sums["failed"] and np.abs(values).max() < LARGEST_VALUE:
            # The linear algebra fails once a panel is too narrow for floats to tell its nodes apart.
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                return replace(state, cross=_after_round(cross, _measures(context), outcome, values))
        return replace(state, cross=replace(cross, sweep=None, largest_search=0))

    def finish(self, context: Context, state: Interpolation) -> Proposal:
        cross = state.cross
        if cross is None or cross.best is None or state.exponent is None:
            return Proposal("No tensor train was completed, as the integrand is not smooth enough for the budget.")
        share_left = cross.best.residual / cross.checks.spread
        if not (cross.is_proven or (self.insistent and share_left < USEFUL)):
            return Proposal("The tensor train stayed too far from the integrand to help.")
        # If the variance is infinite, a train would hide the heavy tail of the values, and so the warning about it.
        if cross.best.sweep.roughness > SINGULAR:
            return Proposal("The tensor train met a singularity that it cannot resolve.")
        outcome = f"A tensor train leaves {share_left:.1e} of the integrand's spread to be sampled."
        return Proposal(outcome, {"surrogate": _sampler(context, cross, cross.best, state.exponent)})

    def _after_checks(self, context: Context, state: Interpolation, tally: Tally) -> Interpolation:
        """Return the state with its units and its first sweep, given the values at the check points."""
        exponent = _units(tally, state.shares, context.task.form.is_complex)
        values = values_in_units(tally, exponent)
        if not values.any() or tally.sums["failed"]:
            return replace(state, exponent=exponent)
        rtol, atol = context.tolerance
        if context.task.form.log:  # An absolute error of the logarithm is a relative error of the integral.
            rtol, atol = max(rtol, atol), 0.0
        scaled_atol = np.minimum(shifted(np.full(len(values), atol), -exponent), 1)
        measures = _measures(context)
        cross = Cross(
            Checks.at(measures, state.points, values, state.shares),
            Aim(context.stage_size // 2, rtol, scaled_atol, self.insistent),
            evals_left=context.evals_left,
            trial_left=_trial_budget(context) - len(state.shares),
            largest_search=min(int(SEARCH_SHARE * context.stage_size), LARGEST_SEARCH),
        )
        return replace(state, exponent=exponent, cross=cross.with_first_sweep(measures))


def _trial_budget(context: Context) -> int:
    size = context.stage_size
    return int(max(TRIAL_SHARE * size, min(SMALL_TRIAL_SHARE * size, SMALL_TRIAL)))


def _measures(context: Context) -> list[Measure]:
    measures = measures_of(context.domain)
    assert measures is not None
    return measures


def _after_round(cross: Cross, measures: list[Measure], outcome: Outcome, values: Array) -> Cross:
    if not isinstance(outcome.plan, Search):
        return cross.after_fibres(measures, values)
    rows, searched = outcome.tally.rows, outcome.plan.size
    worst = np.argsort(-rows["heights"], kind="stable")[:ORDINARY_RANK]
    checks = Checks.at(measures, rows["points"][:, worst], values[:, worst], np.full(len(worst), 1 / searched))
    return cross.after_search(measures, checks, searched)


def _uniform_hits(context: Context) -> float:
    """Return the effective sample size that uniform points would have, if the whole stage were spent on them.

    That is its size times (integral of |f|)^2 / (integral of f^2), as estimated by the round that saw most of f^2.
    """
    points, rounds = context.pool.points, context.pool.round_of_points
    log_squares = points.log_weights + points.log_f
    best = rounds == rounds[log_squares.argmax()]
    log_efficiency = 2 * log_sum(points.log_weights[best]) - log_sum(log_squares[best])
    return context.stage_size * math.exp(min(float(log_efficiency), 0.0))


def _checks_on_peaks(context: Context, uniform_share: float) -> tuple[Array, Array]:
    """Return check points on the peaks that earlier rounds found or the user named, and their shares of the domain."""
    pool, domain = context.pool.points, context.domain
    # These points were drawn more densely than the uniform checks. Priority sampling picks among them by weight.
    dense = np.flatnonzero(pool.log_volume < math.log(uniform_share / 4))
    priorities = pool.log_weights[dense] - np.log(scattered(len(dense)))
    count = PEAK_CHECKS if context.survey is not None and context.survey.peaked else 0
    found = pool.pick(dense[np.argsort(-priorities, kind="stable")[:count]])

    named = domain.unit_peaks + PEAK_OFFSET * (scattered(context.dimensions)[:, None] - domain.unit_peaks)
    named_shares = np.full(named.shape[1], MISSABLE_HITS / context.stage_size)
    points = np.hstack([from_sample(domain, found), from_unit(domain, np.ascontiguousarray(named))])
    return points, np.append(exp(found.log_volume), named_shares)


def _units(tally: Tally, shares: Array, is_complex: bool) -> Integers:
    """Return the binary exponent of each component's root mean square. Real and imaginary parts share one."""
    logs = log(np.abs(tally.rows["values"])) + LN2 * tally.rows["exponents"]
    sizes = log_sum((2 * logs + log(shares)).T) / (2 * LN2)
    if is_complex:
        sizes = np.tile(sizes.reshape(2, -1).max(axis=0), 2)
    return np.rint(np.where(sizes > NOTHING, sizes, 0)).astype(np.int64)


def _sampler(context: Context, cross: Cross, fit: Fit, exponent: Integers) -> Subtraction:
    """Return the sampler that subtracts the fit's train, with a bound on what its samples may miss."""
    checks, root_of_axes = cross.checks, math.sqrt(context.dimensions)
    # Rounding alone gives each core small coefficients, which would only cost time.
    train = fit.sweep.train.truncated(max(TRIMMING * fit.residual / root_of_axes, 4 * ROUNDING))
    # Each core adds a rounding error to the integral, in proportion to the integral of |f|.
    magnitude = np.maximum(np.abs(checks.values) @ checks.shares, np.abs(train.integral))
    rounding = ROUNDING * root_of_axes * magnitude
    # The bound divides this height by the number of samples, so it is half of the tolerance at the earliest stop.
    hidden = cross.aim.tolerances(train.integral) / 2 * EARLIEST_STOP * context.stage_size
    expected = fit.expected_height
    if distributions(context.domain):
        # Polynomials grow in a distribution's tails, so that one sample may hold the difference's whole mean square.
        expected = max(expected, SURPRISE * fit.residual * math.sqrt(cross.aim.samples))
    return Subtraction(train, exponent, BiasBound(exponent, rounding, hidden, fit.flaws, expected))
