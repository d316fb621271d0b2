"""The family that finds the regions where a `Failure` fails, and fits a density to each.

1. Descend through the levels of the margin, to a first region and a rough probability.
2. Look at the outskirts, since the slope may lead away from a likelier region.
3. Search for the design points, from the failing points of both steps.
4. Put a density at each design point, and refit the mixture to its own weighted points, as in population Monte Carlo.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan
from ...errors import counted
from ...problems.failure import Failure
from ...records import Array, Record
from ..family import Context, Family, Outcome, Proposal
from ..training_points import TrainingPoints
from .descent import Descent
from .fitting import FINAL_CAUTION, LEAST_MEMBERS, TRAINING_CAUTION, FailingPoints, first_fit, refitted, with_caution
from .multistart import MATTERS, SEARCH_EVALS, Multistart, chance_beyond, distance_of
from .sampler import Outskirts, Regions

# A round has at least the usual size where the stage can afford it. A region has few parameters, so more points than
# the largest would teach it little.
USUAL_ROUND, LARGEST_ROUND = 256, 2048
OUTSKIRTS_ROUNDS = 2  # The look at the outskirts has the points of this many rounds.
OUTSKIRTS_DEVIATIONS = 2.3  # The furthest region that matters lies so many deviations out, so 1% of the points meet it.
LEAST_REFITS, MOST_REFITS = 2, 8
ENOUGH_POINTS = 300  # Refitting ends once the failing points are worth this many of equal weight.
SEARCH_SHARE = 0.2  # Where calls are costly, design points may add this share to those spent so far.
POINTS_A_REGION = 64  # A round for refitting has at least this many.


@dataclass(frozen=True)
class Progress(Record):
    descent: Descent
    failing: FailingPoints
    outskirts: TrainingPoints | None = None
    multistart: Multistart | None = None  # This is None until the outskirts have been seen.
    fit: Regions | None = None  # This is None until the searches have ended.
    refits: int = 0
    is_over: bool = False

    @property
    def design_points(self) -> Array:
        return self.failing.scores[:, :0] if self.multistart is None else self.multistart.design_points


class FailureRegions(Family[Progress]):
    name = "regions"

    def start(self, context: Context) -> Progress | None:
        """A stage without a survey has found its sampler in another way."""
        if (survey := context.survey) is None or survey.margins is None:
            return None
        # The survey's uniform points serve as the first round of the descent.
        first, descent = slice(0, 4 * LARGEST_ROUND), Descent.from_origin(context.dimensions)
        sample, margins = survey.uniform.pick(first), _failure(context).decided(survey.margins[:, first])
        failing = FailingPoints.none(context.dimensions).with_round(descent.sampler, sample)
        return Progress(descent.after(sample, margins), failing)

    def request(self, context: Context, state: Progress) -> Plan | None:
        size, probability = _round_size(context), _rough_probability(context, state)
        if not state.descent.is_over:
            return context.round(state.descent.sampler, size, replicates=1)
        if not probability or state.is_over:
            return None
        if state.multistart is None:
            furthest = distance_of(MATTERS * probability)
            outskirts = Outskirts(furthest / OUTSKIRTS_DEVIATIONS, bound=furthest + 1)
            return context.round(outskirts, OUTSKIRTS_ROUNDS * size, replicates=1)
        if state.fit is None:
            return state.multistart.plan(context.task)
        size = max(size, POINTS_A_REGION * len(state.fit.regions))
        return context.round(with_caution(state.fit, probability, TRAINING_CAUTION), size, replicates=1)

    def update(self, context: Context, state: Progress, outcome: Outcome) -> Progress:
        margins = _failure(context).decided(outcome.tally.rows["margins"])
        if outcome.has_sample:
            state = replace(state, failing=state.failing.with_round(outcome.plan.sampler, outcome.sample))
        if not state.descent.is_over:
            return replace(state, descent=state.descent.after(outcome.sample, margins))
        if state.fit is not None:
            refits = state.refits + 1
            is_enough = refits >= (LEAST_REFITS if state.failing.effective_size >= ENOUGH_POINTS else MOST_REFITS)
            is_futile = np.count_nonzero(outcome.sample.weights) < LEAST_MEMBERS  # Other families may do better.
            state = replace(state, fit=refitted(state.fit, outcome.plan.sampler, state.failing))
            return replace(state, refits=refits, is_over=is_enough or bool(is_futile))
        evals = context.evals_left - _round_size(context)  # The searches leave enough for one refit.
        if state.multistart is None:
            probability = _rough_probability(context, state)
            multistart = Multistart.of(_pooled(context), state.descent.misses, _given(context), probability, evals)
            state = replace(state, outskirts=outcome.sample)
        else:
            multistart = state.multistart.after(margins, evals, context.task.seed)
        is_searching = multistart.plan(context.task) is not None
        fit = None if is_searching else first_fit(state.descent.region, multistart.design_points)
        return replace(state, multistart=multistart, fit=fit)

    def finish(self, context: Context, state: Progress) -> Proposal:
        descended = f"The descent through the levels of the margin took {counted(state.descent.rounds, 'round')}"
        if not (probability := _rough_probability(context, state)):
            return Proposal(f"{descended}, and met no failure.")
        fit = state.fit or first_fit(state.descent.region, state.design_points)
        found = counted(state.design_points.shape[1], "design point")
        return Proposal(
            f"{descended}, and searches from the failing points found {found}.",
            {self.name: with_caution(fit, probability, FINAL_CAUTION)},
            survey=context.survey and replace(context.survey, outskirts=state.outskirts),
            may_have_missed=state.multistart is None or state.multistart.is_incomplete,
        )


@dataclass(frozen=True)
class Searching(Record):
    multistart: Multistart
    evals: int  # The searches may still spend this many.


class DesignPoints(Family[Searching]):
    """The third step alone, within a few calls, for a stage in which an emulator has found the regions."""

    name = "design points"

    def start(self, context: Context) -> Searching | None:
        if context.survey is not None or not context.pool.rounds:
            return None
        one_search = 2 * (context.dimensions + SEARCH_EVALS)
        evals = min(max(int(SEARCH_SHARE * context.key), one_search), context.evals_left)
        probability = float(np.exp(context.pool.rounds[-1].log_weights).sum())
        starts = _pooled(context)
        return Searching(Multistart.of(starts, starts[:, :0], _given(context), probability, evals), evals)

    def request(self, context: Context, state: Searching) -> Plan | None:
        return state.multistart.plan(context.task)

    def update(self, context: Context, state: Searching, outcome: Outcome) -> Searching:
        margins, evals = _failure(context).decided(outcome.tally.rows["margins"]), state.evals - outcome.plan.evals
        return Searching(state.multistart.after(margins, evals, context.task.seed), evals)

    def finish(self, context: Context, state: Searching) -> Proposal:
        found = counted(state.multistart.design_points.shape[1], "design point")
        rest = ", and had no calls left to look for more" * state.multistart.is_incomplete
        return Proposal(f"Searches from the failing points found {found}{rest}.")


def _failure(context: Context) -> Failure:
    assert isinstance(context.problem, Failure)
    return context.problem


def _round_size(context: Context) -> int:
    return min(max(context.size, min(context.stage_size // 32, USUAL_ROUND)), LARGEST_ROUND)


def _pooled(context: Context) -> Array:
    """Return the (d, n) scores of the failing points that training has kept."""
    return context.pool.points.y if context.pool.rounds else np.zeros((context.dimensions, 0))


def _given(context: Context) -> Array:
    """Return the (d, n) scores of the points that the user says fail."""
    peaks = context.domain.peaks
    return _failure(context).scores(peaks) if peaks.size else peaks


def _rough_probability(context: Context, state: Progress) -> float:
    """Return 0 if no failing point is known. If this family's own rounds met none, the nearest of the others tells."""
    if state.failing.probability:
        return state.failing.probability
    return max(map(chance_beyond, np.hstack([_pooled(context), _given(context)]).T), default=0.0)
