"""Races the candidates, by the error that each would reach with Sobol points."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...engine.diagnostics import HEAVY_TAIL, saw_less, telling_tail_index
from ...engine.estimate import Estimate
from ...engine.plan import Plan
from ...engine.tally import watched
from ...records import Array, Record
from ...samplers.audit import Audit, audit
from ...samplers.channels.mix import ChannelMix
from ...samplers.family import Context, Family, Learned, Outcome

REPLICATES = 8
CLOSE = 6.0  # a rival whose predicted variance is within this factor of the best gets a longer trial
FINALISTS = 3
LEAST_FINAL = 2**15  # the horizon from which a longer trial repays itself
FIRST_SAY = 0.3  # of the first trial, beside the longer one
PRIOR = 3.0  # the weight of the usual order, beside the logarithm of the points in a cell


@dataclass(frozen=True)
class Standings(Record):
    waiting: tuple[str, ...]
    is_final: bool = False
    trials: dict[str, Estimate] = field(default_factory=dict)
    growths: dict[str, Array] = field(default_factory=dict)  # from the variance of a trial to that of the run
    audits: dict[str, Audit | None] = field(default_factory=dict)
    scores: dict[str, float] = field(default_factory=dict)  # predicted relative variances, the least first


class Race(Family[Standings]):
    limit = 0.62
    judges = True

    def start(self, context: Context) -> Standings:
        # The budget may end the race early, so the user's channels run first, and then the latest trained.
        candidates = context.learned.candidates
        return Standings(tuple(sorted(candidates, key=lambda name: isinstance(candidates[name], ChannelMix)))[::-1])

    def request(self, context: Context, state: Standings) -> Plan | None:
        if not state.waiting or len(context.learned.candidates) == 1:
            return None
        size = 2 * context.size if state.is_final else max(context.size // 2, 64)
        return context.round(context.learned.candidates[state.waiting[0]], size, REPLICATES, keep=False, nets=True)

    def update(self, context: Context, state: Standings, outcome: Outcome) -> Standings:
        name, trial = state.waiting[0], outcome.estimate.pooled()
        growth = variance_factor(outcome.estimate, context.dimensions, context.horizon)
        if name in state.trials:  # a few replicates show a variance only roughly, so the first trial keeps a say
            first = state.trials[name].scaled(1, trial.exponent).variance * state.growths[name]
            second = trial.variance * growth
            growth *= np.divide(first, second, out=np.ones(len(first)), where=(first > 0) & (second > 0)) ** FIRST_SAY
        trials, growths = state.trials | {name: trial}, state.growths | {name: growth}
        state = replace(state, waiting=state.waiting[1:], trials=trials, growths=growths)
        if state.waiting:
            return state
        state = _judged(context, state)
        best = min(state.scores.values())
        close = tuple(name for name, score in state.scores.items() if score < CLOSE * best)[:FINALISTS]
        if len(close) > 1 and not state.is_final and context.horizon >= LEAST_FINAL:
            return replace(state, waiting=close, is_final=True)
        return state

    def finish(self, context: Context, state: Standings) -> Learned:
        scores = (_judged(context, state) if state.waiting and state.trials else state).scores
        winner = next(iter(scores or state.waiting))
        details = {"race": {name: math.sqrt(score) for name, score in scores.items()} or {winner: 0.0}}
        return Learned({winner: context.learned.candidates[winner]}, details, references=state.trials, conclusive=True)


def _judged(context: Context, state: Standings) -> Standings:
    """With the scores. An audit can only worsen a score, so the leader is audited until an audited one leads."""
    while True:
        scores = predicted_variances(state, context.learned.references | state.trials, context.horizon // 2)
        state = replace(state, scores=dict(sorted(scores.items(), key=lambda item: item[1])))
        if (leader := next(iter(state.scores))) in state.audits:
            return state
        found = audit(context.task.problem, context.learned.candidates[leader], context.pool, context.horizon // 2)
        state = replace(state, audits=state.audits | {leader: found})


def predicted_variances(state: Standings, references: dict[str, Estimate], samples: int) -> dict[str, float]:
    """Each sampler's mean relative variance over the components, at the end of the run.

    A sampler is charged what its audit says it would miss, and what its value falls short of another's.
    """
    exponent = np.max([estimate.exponent for estimate in references.values()], axis=0)
    seen = {name: estimate.scaled(1, exponent) for name, estimate in references.items()}
    scale = np.max([estimate.magnitude for estimate in seen.values()], axis=0) ** 2
    scores = {}
    for name, growth in state.growths.items():
        own = seen[name]
        variance = own.variance * growth
        for other in seen.values():
            variance = np.maximum(variance, np.where(saw_less(own, other), (other.value - own.value) ** 2, 0))
        if found := state.audits.get(name):
            variance[watched(len(variance))] += found.variance(samples, exponent)
        # Relative to what it saw itself, a sampler that saw little is not flattered by its small numbers.
        own_scale = np.sqrt(own.magnitude**2 * np.minimum(own.magnitude**2, scale))
        relative = np.divide(variance, own_scale, out=np.where(scale > 0, 1.0, 0.0), where=own_scale > 0)
        scores[name] = float(relative.mean())
    return scores


def variance_factor(trial: Estimate, dimensions: int, horizon: int) -> Array:
    """The variance falls as n ** -order. The gain over random points so far shows the order, the more so the more
    points a cell had. Even a jump leaves 1 + 1/d. The floor that a rare event sets is taken at the horizon."""
    quoted, trial = trial.variance, replace(trial, rare_chance=min(trial.rare_chance, 1 / horizon))
    points = trial.samples / trial.replicates
    typical = float((trial.cell_samples * np.log(trial.cell_samples / trial.replicates)).sum() / trial.samples)
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(np.log(trial.scatter.sum(axis=0) / trial.variance), nan=0, posinf=0, neginf=0)
    order = 1 + np.clip((gain + PRIOR * 1.3 / dimensions) / (typical + PRIOR), min(1 / dimensions, 0.5), 2)
    order[watched(len(order))[telling_tail_index(trial) < HEAVY_TAIL]] = 1  # no net levels a heavy tail
    growth = max(horizon / 16 / points, 1)
    predicted = np.maximum(trial.variance * growth**-order * (trial.samples * growth / horizon), trial.floor)
    return np.divide(predicted, quoted, out=np.ones_like(quoted), where=quoted > 0)
