"""Compares candidate samplers on fresh points, by the error that each would reach in the rest of the stage.

Each candidate gets a short trial as soon as it is proposed, so there is always a leader. At the end, close rivals get
a longer one. A trial cannot show what its sampler never draws, so a candidate is also charged for the points of the
pool that it would miss, and for any amount by which its value falls short of another's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES, HEAVY_TAIL, effective_samples, saw_less, telling_tail_index
from ...engine.estimate import Estimate
from ...engine.goal import Goal
from ...engine.plan import Plan
from ...engine.tally import watched
from ...records import Array, Integers, Record
from ...samplers.audit import Audit, audit
from ...samplers.family import TRIAL_REPLICATES, Context, Outcome
from ...samplers.sampler import Sampler
from ...samplers.training_points import TrainingPoints
from ...scale import shifted
from .production import OPEN_REPLICATES, replicates_for

CELL_POINTS = 8  # A trial has at least this many points a cell, so that their counts can follow the cells' shares.
CLOSE = 6.0  # A rival whose predicted variance is within this factor of the leader's gets a longer trial.
SURE_FREEDOM = 32  # A trial whose error has this many degrees of freedom needs no second one.
FINALISTS = 3  # At most this many candidates get one.
LEAST_FINAL = 2**15  # In a smaller stage, the longer trials would cost more than a better choice gains.
FIRST_SAY = 0.3  # A few replicates show a variance only roughly, so the first trial keeps this weight after the second.
PRIOR = 3.0  # The usual order of convergence has this weight, beside the logarithm of the points in a cell.
UNRIVALLED = 1e-7  # Under a fixed budget, a control variate with this predicted relative error ends the training.
SLIGHT = 1e-4  # A component's relative variance stops mattering when it is this share of the mean over components.


@dataclass(frozen=True)
class Entry(Record):
    """A candidate, and what is known of it."""

    sampler: Sampler
    handicap: float = 1.0  # This multiplies its predicted variance.
    trial: Estimate | None = None
    variance: Array | None = None  # (k,) This is predicted for the stage, in the trial's units.
    order: float = 1.0  # The variance falls as the number of samples to the power -order.
    sample: TrainingPoints | None = None  # These are the points of its first trial.
    audit: Audit | None = None


@dataclass(frozen=True)
class Race(Record):
    entries: dict[str, Entry] = field(default_factory=dict)
    waiting: tuple[str, ...] = ()  # These candidates are due for a trial.
    is_final: bool = False  # True once the longer trials have been called.
    scores: dict[str, float] = field(default_factory=dict)  # These are predicted relative variances, the least first.
    is_leader_doubted: bool = False  # As in `Context`.
    audited: tuple[str, ...] = ()  # These candidates have been held against the pool since it last grew.

    def entered(self, name: str, sampler: Sampler, handicap: float = 1.0) -> Race:
        """Return the race with a further candidate, which waits for its trial."""
        waiting = (*(each for each in self.waiting if each != name), name)
        scores = {each: score for each, score in self.scores.items() if each != name}
        return replace(self, entries=self.entries | {name: Entry(sampler, handicap)}, waiting=waiting, scores=scores)

    def next_trial(self, context: Context, with_nets: bool) -> Plan:
        sampler = self.entries[self.waiting[0]].sampler
        size = max(context.size, CELL_POINTS * len(sampler.shares)) * (2 if self.is_final else 1)
        replicates = replicates_for(context.task, sampler, TRIAL_REPLICATES) if with_nets else 0
        keep = not self.is_final and size <= 2 * context.size
        return context.round(sampler, size, replicates, keep=keep, nets=with_nets)

    def after_trial(self, context: Context, outcome: Outcome) -> Race:
        return self.tried(context, self.waiting[0], outcome.estimate, outcome.sample if outcome.has_sample else None)

    def tried(self, context: Context, name: str, trial: Estimate, sample: TrainingPoints | None = None) -> Race:
        """Return the race after a candidate has given this estimate on fresh points."""
        entry = self.entries[name]
        variance, orders = predicted_variance(trial, context.dimensions, context.stage_size)
        if entry.trial is not None and entry.variance is not None:
            first = _in_units(entry.variance, entry.trial, trial.exponent)
            both = (first > 0) & (variance > 0)
            variance = variance * np.divide(first, variance, out=np.ones(len(first)), where=both) ** FIRST_SAY
        entry = replace(entry, trial=trial.pooled(), variance=variance, order=float(orders.min()))
        entry = entry if sample is None else replace(entry, sample=sample)
        waiting = tuple(each for each in self.waiting if each != name)
        return replace(self, entries=self.entries | {name: entry}, waiting=waiting, audited=())

    def judged(self, context: Context) -> Race:
        """Return the race with its scores. An audit can only worsen one, so only a leader needs to be audited."""
        if self.leader in self.audited:
            return self
        race = self
        while race.trials:
            scores = _scores(race, context.stage_size // 2)
            race = replace(race, scores=dict(sorted(scores.items(), key=lambda item: item[1])))
            if (leader := race.leader) is None or leader in race.audited:
                break
            race = race.with_audit(context, leader)
        entry = race.entries.get(race.leader or "")
        if entry is None or entry.trial is None:
            return race
        misses = entry.audit is not None and entry.audit.fails(entry.trial, context.stage_size // 2)
        return replace(race, is_leader_doubted=misses or bool(telling_tail_index(entry.trial).min() < HEAVY_TAIL))

    def with_audit(self, context: Context, name: str) -> Race:
        entry = self.entries[name]
        entry = replace(entry, audit=audit(context.problem, entry.sampler, context.pool, context.stage_size // 2))
        return replace(self, entries=self.entries | {name: entry}, audited=(*self.audited, name))

    def with_finals(self, context: Context, names: list[str]) -> Race:
        """Return the race in which the best of these candidates wait for a longer trial, if that can repay itself."""
        scores = {name: score for name, score in self.scores.items() if name in names}
        close = [name for name, score in scores.items() if score < CLOSE * min(scores.values())][:FINALISTS]
        is_worthwhile = len(close) > 1 and context.stage_size >= LEAST_FINAL
        unsure = tuple(name for name in close if self.trials[name].freedom < SURE_FREEDOM)
        return replace(self, waiting=unsure if is_worthwhile else (), is_final=True)

    @property
    def leader(self) -> str | None:
        return next(iter(self.scores), None)

    @property
    def trials(self) -> dict[str, Estimate]:
        return {name: entry.trial for name, entry in self.entries.items() if entry.trial is not None}

    def predicted_errors(self) -> dict[str, float]:
        """Return each candidate's relative error at the end of the stage. It is infinite if it saw only zeros."""
        errors = {name: math.sqrt(score / self.entries[name].handicap) for name, score in self.scores.items()}
        return {name: error if self.trials[name].magnitude.any() else math.inf for name, error in errors.items()}

    def evals_ahead(self, context: Context) -> float:
        """Return the evaluations that the leader would need for the tolerance, or infinity if that is unknown."""
        if self.leader is None:
            return math.inf
        if not any(context.tolerance):
            is_unrivalled = self.entries[self.leader].sampler.has_controls and self.scores[self.leader] < UNRIVALLED**2
            return 0.0 if is_unrivalled and not self.is_leader_doubted else math.inf
        entry, samples = self.entries[self.leader], context.stage_size // 2
        trial = entry.trial
        assert trial is not None
        if effective_samples(trial).min() < FEW_SAMPLES / 4 or not trial.magnitude.any():
            return math.inf
        forecast = trial.with_variance(_charged_variance(entry, trial, list(self.trials.values()), samples))
        shortfall = Goal(None, *context.tolerance).shortfall(forecast, context.task.form)
        return context.stage_size * min(shortfall, 1e20) ** (2 / entry.order)


def _scores(race: Race, samples: int) -> dict[str, float]:
    """Return each candidate's predicted relative variance, as a geometric mean over the components.

    An arithmetic mean would let one noisy component decide alone, at any cost to the others.
    """
    exponent = np.max([trial.exponent for trial in race.trials.values()], axis=0)
    trials = {name: trial.scaled(1, exponent) for name, trial in race.trials.items()}
    largest = np.max([trial.magnitude for trial in trials.values()], axis=0)
    seen = largest > 0
    scores = {}
    for name, trial in trials.items():
        entry = race.entries[name]
        variance = _charged_variance(entry, trial, list(trials.values()), samples)
        # The variance is relative to what the sampler saw itself, so seeing little or nothing does not flatter it.
        # A control variate removes the values that cancel, so its own samples do not show the integrand's size.
        scale = (largest if entry.sampler.has_controls else trial.magnitude) ** 2
        with np.errstate(over="ignore"):
            relative = np.divide(variance, scale, out=np.full(len(scale), np.inf), where=scale > 0)[seen]
        relative = np.clip(relative, 1e-100, 1e100)
        mean = np.exp(np.log(relative + SLIGHT * relative.mean()).mean()) if seen.any() else 1.0
        scores[name] = float(mean) * entry.handicap
    return scores


def _charged_variance(entry: Entry, trial: Estimate, rivals: list[Estimate], samples: int) -> Array:
    """Return the predicted variance and the square of what the candidate would miss, in the units of `trial`."""
    assert entry.trial is not None and entry.variance is not None
    variance = _in_units(entry.variance, entry.trial, trial.exponent)
    for rival in rivals:
        if (short := saw_less(trial, rival)).any():
            gap = np.minimum(np.abs(rival.scaled(1, trial.exponent).value - trial.value), 1e100)
            variance = np.maximum(variance, np.where(short, gap**2, 0))
    if entry.audit:
        variance[watched(len(variance))] += entry.audit.variance(samples, trial.exponent)
    return variance


def _in_units(variance: Array, trial: Estimate, exponent: Integers) -> Array:
    return np.array(shifted(variance, trial.exponent - exponent, 2))


def predicted_variance(trial: Estimate, dimensions: int, stage_size: int) -> tuple[Array, Array]:
    """Return each component's variance after `stage_size` samples, and the order n ** -order at which it falls.

    The trial's gain over random points shows the order, the more surely the more points each cell had. Even a jump
    leaves Sobol points the order 1 + 1/d.
    """
    trial = replace(trial, rare_chance=min(trial.rare_chance, 1 / stage_size))
    if trial.points.independent:
        return np.maximum(trial.variance * trial.samples / stage_size, trial.floor), np.ones(1)
    log_points = float((trial.cell_samples * np.log(trial.cell_samples / trial.replicates)).sum() / trial.samples)
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(np.log(trial.scatter.sum(axis=0) / trial.variance), nan=0, posinf=0, neginf=0)
    order = 1 + np.clip((gain + PRIOR * 1.3 / dimensions) / (log_points + PRIOR), min(1 / dimensions, 0.5), 2)
    order[watched(len(order))[telling_tail_index(trial) < HEAVY_TAIL]] = 1  # No net levels a heavy tail.
    replicates = OPEN_REPLICATES if trial.replicates == TRIAL_REPLICATES else trial.replicates
    growth = max(stage_size / replicates / (trial.samples / trial.replicates), 1)  # This is of each replicate.
    variance = trial.variance * growth**-order * (trial.samples * growth / stage_size)
    return np.maximum(variance, trial.floor), order
