"""The family that trains the emulator of a costly integrand.

For an evidence or a failure probability it finds the mass by a search of its own, with far fewer calls than the other
families need. For any other integral it starts from their points. It then refines the emulator for as long as that
repays, and offers a two-phase sampler, which must win the race like any other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...engine.diagnostics import effective_samples
from ...engine.estimate import Estimate
from ...engine.goal import Goal
from ...engine.plan import Plan, Task
from ...engine.tally import watched
from ...outputs.samples import PrioritySampling
from ...problems.failure import Failure
from ...records import Array, Record
from ...scale import LN2
from ..family import Context, Family, Outcome, Proposal
from ..sampler import Cube, Sampler
from ..true_values import MOST_POINTS
from .effort import ROUND
from .following import systematic
from .learning import effort, first_emulator, generator, has_grown, learned, may_control, refined, true_values
from .proposal import fitted_proposal
from .search import Search
from .seeds import around_peaks
from .targets import Values
from .tempering import Tempering
from .two_phase import CORRECTING, WEIGHING, TwoPhase
from .widening import Widening

GROWTH = 0.4  # A round that refines the emulator adds this share to the true values.
USUAL_VARIANCE = 0.1  # The relative variance of one call, until a trial has shown it.
WILD_VARIANCE = 30.0  # A trial with more is carried by a few points that the emulator did not expect.
MOST_DOUBT = 0.5  # An emulator whose expected error is above this share of its mass is a poor one.
OTHERS_WORTH = 0.25  # A point that another sampler chose teaches the emulator this much of what its own choice does.
# Training goes on unless the emulator's variance is so many times the leader's, after its first round and later.
FIRST_SLACK, LATER_SLACK = 3.0, 0.8
# With more calls ahead than the first number, the other families can afford to compete. With fewer than the second in
# the stage, they would do no better than an emulator that is in doubt.
ENOUGH_FOR_ALL, TOO_FEW_FOR_OTHERS = 2**16, 2**13


@dataclass(frozen=True)
class Training(Record):
    search: Search | None  # This is None for an integral that the other families have explored.
    seeds: tuple[Sampler, ...] = ()  # The user's knowledge of the integrand, from which rounds are yet to be drawn.
    sampler: TwoPhase | None = None  # Once the search is over, this draws as the rounds that count would.
    trial: Estimate | None = None  # This is from the last round of such a sampler.
    refinements: int = 0
    has_lost: bool = False  # True once a trial has shown that the leader does better.
    needs_test: bool = False  # True if the last fit has changed the emulator too much to be trusted unseen.
    calls: int = 0  # This family has asked for so many.
    test: dict[str, Any] = field(default_factory=dict)  # This has the last fresh values, and their predictions.

    @property
    def standing(self) -> str:
        if not self.test:
            return "training the emulator"
        return f"emulator within {self.test['median_miss']:.2g} of the {self.test['quantity']}"


def searches_alone(task: Task) -> bool:
    """Return whether the emulator has a search of its own for this problem."""
    return (task.form.log and task.form.components == 1) or isinstance(task.problem, Failure)


class Emulating(Family[Training]):
    name = "emulator"

    def start(self, context: Context) -> Training | None:
        if searches_alone(context.task):
            search = Widening if isinstance(context.problem, Failure) else Tempering
            given = [each for each in context.earlier if not isinstance(each, Cube | TwoPhase)]
            return Training(search.first(context), (*around_peaks(context.domain), *given))
        if not context.pool.rounds or context.pool.log_units is None or context.true_values is None:
            return None
        units, points, rng = context.pool.log_units, context.pool.points, generator(context, 2)
        target = Values(np.where(units > -np.inf, units, units.max()))
        population = points.y[:, systematic(np.sqrt(points.weights), 2048, rng)]
        emulator = first_emulator(context, target, population)
        proposal, count = fitted_proposal(context.domain, population, rng), len(true_values(context))
        lesson = learned(context, emulator, proposal, None, effort(context).steps(200 + count // 3, count))
        return Training(None, sampler=_for_counting(context, lesson.sampler, None))

    def request(self, context: Context, state: Training) -> Plan | None:
        if state.seeds:
            return context.round(state.seeds[0], 2 * ROUND, replicates=0)
        if state.search and not state.search.is_over:
            return context.round(*state.search.next_round(context), replicates=1)
        if state.sampler is None or not (state.needs_test or _repays(context, state)):
            return None
        wanted = max(context.size, 8 * ROUND) if state.trial is None else GROWTH * _worth(context, state)
        if state.trial and not _repays(context, state):
            wanted = ROUND
        return context.round(state.sampler, effort(context).round(min(wanted, context.evals_left - ROUND)))

    def update(self, context: Context, state: Training, outcome: Outcome) -> Training:
        drawn_by, calls, seen = outcome.plan.sampler, outcome.plan.size, true_values(context)
        state = replace(state, calls=state.calls + calls)
        if isinstance(drawn_by, TwoPhase):
            state = replace(state, test=drawn_by.emulator.tested(context.problem, seen.pick(slice(-calls, None))))
        if state.seeds:
            return replace(state, seeds=state.seeds[1:])
        if state.search and not state.search.is_over:
            search = state.search.after(context, outcome)
            is_ready = search.is_over and search.sampler is not None and not search.doubt()
            trial = outcome.estimate if isinstance(drawn_by, TwoPhase) or state.trial is None else state.trial
            sampler = _for_counting(context, search.sampler, trial) if search.sampler and is_ready else None
            return replace(state, search=search, sampler=sampler, trial=trial)
        has_lost = state.search is None and _loses(context, state, outcome)
        state = replace(state, trial=outcome.estimate, refinements=state.refinements + 1, has_lost=has_lost)
        if has_lost:
            return replace(state, needs_test=False)
        tested = replace(drawn_by, emulator=drawn_by.emulator.after_test(context.problem, seen, calls))
        sampler = _for_counting(context, refined(context, tested), outcome.estimate)
        return replace(state, sampler=sampler, needs_test=has_grown(sampler, drawn_by) and not state.needs_test)

    def finish(self, context: Context, state: Training) -> Proposal:
        search, sampler, trial = state.search, state.sampler, state.trial
        doubt = search.doubt() if search else ""
        if doubt and context.stage_size >= max(TOO_FEW_FOR_OTHERS, 4 * state.calls):
            return Proposal(f"The other samplers take over, as {doubt}.")
        if search and sampler is None and (found := search.cut_short(context)):
            sampler = _for_counting(context, found, trial)
        if sampler is None or trial is None:
            return Proposal("The budget was too small for an emulator.")
        if search and state.refinements and not doubt and _relative_variance(trial) > WILD_VARIANCE:
            doubt = "the emulator's last test met a region that it had overlooked"
        stands_alone = search is not None and _calls_ahead(context, state) < ENOUGH_FOR_ALL
        sampler = replace(sampler, stands_alone=stands_alone)
        outcome = f"A network learned from {len(true_values(context)):,} true values"
        if state.test:
            outcome += f", and predicted half of the last fresh ones to {state.test['median_miss']:.2g}"
            outcome += f" in the {state.test['quantity']}"
        warning = f"{doubt}, so the value may be far too small: raise evals, or {context.problem.remedy}"
        return Proposal(
            outcome + ".",
            candidates={self.name: sampler},
            trials={self.name: trial},
            model=sampler if search else None,
            details={"emulator": state.test} if state.test else {},
            warnings=(warning,) if doubt else (),
        )


def _repays(context: Context, state: Training) -> bool:
    """The variance falls about in inverse proportion to the training calls, so as many should train as will count."""
    if state.trial is None:
        return True
    has_room = state.calls < MOST_POINTS / 2  # Further calls would only displace others from the store.
    return has_room and not state.has_lost and _worth(context, state) * (1 + GROWTH) < _calls_ahead(context, state)


def _worth(context: Context, state: Training) -> float:
    """Return how many calls of its own choice the emulator's true values are worth."""
    return state.calls + OTHERS_WORTH * max(len(true_values(context)) - state.calls, 0)


def _loses(context: Context, state: Training, outcome: Outcome) -> bool:
    """Return whether the leader does so much better than this trial that more training would be wasted."""
    variance = _relative_variance(outcome.estimate, outcome.sample.log_means) / context.stage_size
    return variance > context.leader_variance * (LATER_SLACK if state.refinements else FIRST_SLACK)


def _relative_variance(trial: Estimate, log_sizes: Array | None = None) -> float:
    """Return that of one call, as a geometric mean over the watched components, as the race takes it.

    A control variate makes cancelling terms smaller, so the integrals of |f| may be given as the sizes instead.
    """
    watch = watched(len(trial.exponent))
    sizes = trial.magnitude[watch] if log_sizes is None else np.exp(log_sizes - LN2 * trial.exponent[watch])
    relative = trial.variance[watch][sizes > 0] * trial.samples / sizes[sizes > 0] ** 2
    return float(np.exp(np.log(relative + 1e-30).mean())) if len(relative) else math.inf


def _calls_ahead(context: Context, state: Training) -> float:
    """Return the calls that would count if training ended now."""
    left, trial = context.stage_size - max(state.calls, context.key if state.search is None else 0), state.trial
    if trial is None or not any(context.tolerance):
        return left
    needed = trial.samples * min(Goal(None, *context.tolerance).shortfall(trial, context.task.form), 1e10) ** 2
    for collector in context.task.form.collectors:
        if isinstance(collector, PrioritySampling):
            needed = max(needed, collector.size * trial.samples / effective_samples(trial)[0])
    return min(left, needed)


def _for_counting(context: Context, sampler: TwoPhase, trial: Estimate | None) -> TwoPhase:
    """Return the sampler as it would draw the rounds that count, given the last trial of such a sampler."""
    variance = USUAL_VARIANCE if trial is None else _relative_variance(trial)
    is_controlled = may_control(context, sampler.emulator)
    if searches_alone(context.task):  # The correction of a poor emulator could make the estimate negative.
        is_controlled &= variance < 1 and sampler.log_totals[1] < sampler.log_totals[0] + math.log(MOST_DOUBT)
    expected = min(variance, 1) + 1e-12 if is_controlled else USUAL_VARIANCE
    group, mix = effort(context).group(max(sampler.spread, 1) / expected), CORRECTING if is_controlled else WEIGHING
    return replace(sampler, group=group, mix=mix, is_controlled=bool(is_controlled))
