"""The search for modes, in waves: climbers set out, arrive, and the modes that they found are held against all points."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES
from ...engine.plan import Plan
from ...problems.chart import Chart
from ...records import Record
from ..allocation import floor_power
from ..family import Context, Family, Learned, Outcome
from ..gaussians import Gaussians
from ..mixture.sampler import MapsMixture
from ..sample import Sample
from ..weights import effective_size, exp
from . import zooming
from .climbing import MOST_TERMS, Climber, climbed, distinct, jumped, straight_values
from .proposals import LocalProposals
from .seeds import around, at_scores, local_peaks, surprises

MOST_MODES = 40
LEAST_POINTS, MOST_POINTS = 12, 96  # for each dimension, that a climber gets in a round
STARTS = 6  # climbers of the first wave at least: in many dimensions no point of a survey stands out
WAVES = 6  # at most; one that finds nothing new is the last
SUSPECTS = 4  # points that a later wave sets out from
NARROW = 0.15  # beside the volume of such a point, a second climber's width: it may lie on the foot of a sharp peak
NEGLIGIBLE = -40.0  # the logarithm of a mode's share of the mass, below which no error could show it
THOROUGH = 256  # points a dimension, below which a survey that shows several modes may well hide another


@dataclass(frozen=True)
class Search(Record):
    climbers: tuple[Climber, ...] = ()
    rounds: int = 0  # left for these climbers
    modes: tuple[Climber, ...] = ()
    zoomed: int = 0  # modes whose summits have been looked at
    tested: int = 0  # modes that were known when the last wave set out
    waves: int = 0
    rungs: Gaussians | None = None  # of the next round, if that zooms
    ladders: int = 0  # that they belong to
    named: int = 0  # of the user's peaks, that are followed
    is_over: bool = False


class ModeSearch(Family[Search]):
    limit = 0.38

    def start(self, context: Context) -> Search | None:
        if context.learned.survey is None or context.learned.explained:
            return None
        if not (context.survey.peaked or context.domain.unbounded.any()):
            return None
        search = _set_out(context, Search(), _first_climbers(context))
        if not context.domain.peaks.size:
            return _advanced(context, search)
        tops = zooming.named_peaks(context.domain)
        each = len(zooming.ladders(tops.pick(np.arange(1)), zooming.NAMED_DEPTH)) * zooming.POINTS
        affordable = context.allowance // (each + 6 * _least_points(context))
        tops = tops.pick(np.arange(min(len(tops), MOST_MODES, affordable)))
        rungs = zooming.ladders(tops, zooming.NAMED_DEPTH) if len(tops) else None
        return replace(search, rungs=rungs, ladders=len(tops), named=len(tops))

    def request(self, context: Context, state: Search) -> Plan | None:
        if state.rungs is not None:
            return context.round(LocalProposals(state.rungs), len(state.rungs) * zooming.POINTS, 2)
        if not state.climbers:
            return None
        gaussians = Gaussians.stacked([each.gaussian for each in state.climbers])
        most = min(MOST_POINTS * context.dimensions, context.size / len(gaussians))
        each = max(floor_power(most), floor_power(1.5 * _least_points(context)))
        return context.round(LocalProposals(gaussians), each * len(gaussians), 2)

    def update(self, context: Context, state: Search, outcome: Outcome) -> Search:
        sample = outcome.sample.in_units(context.pool.log_units)
        if state.rungs is not None:
            found = zooming.widths_found(state.rungs, sample, state.ladders, with_widest=not state.zoomed)
            state = _set_out(context, replace(state, rungs=None), [*_climbers(found), *state.climbers])
        else:
            moved = climbed(list(state.climbers), sample, context.domain)
            if state.rounds == 1:
                moved = [replace(each, has_arrived=True) for each in moved if each.log_mass > -np.inf]
            state = _sorted_out(replace(state, rounds=state.rounds - 1), moved)
        return _advanced(context, state)

    def finish(self, context: Context, state: Search) -> Learned:
        domain, found = context.domain, [*state.modes, *(each for each in state.climbers if each.log_mass > -np.inf)]
        remedy, warnings = context.task.problem.remedy, []
        if state.named < domain.peaks.shape[1]:
            warnings.append(
                f"only {state.named} of the {domain.peaks.shape[1]} peaks were used, since the budget could follow no "
                f"more, and at most {MOST_MODES} are: raise evals, or describe the peaks with channels="
            )
        survey = context.survey.uniform
        thin = len(state.modes) > 1 and len(survey) < THOROUGH * context.dimensions
        unsure = (thin or not state.is_over) and effective_size(survey.weights) < FEW_SAMPLES
        if unsure and found and not context.task.problem.channels:
            warnings.append(cut_short(remedy))
        if not found:
            return Learned(warnings=tuple(warnings))
        mixture = MapsMixture.of_gaussians(_weighted(found), np.ones(domain.dimensions, bool))
        if all(each.is_exact for each in found):
            mixture = mixture.straightened(Chart.straight(domain).opened)
        candidates = {"mixture": mixture.finished(domain, 1.0)}
        return Learned(candidates, warnings=tuple(warnings), modes=mixture, incomplete=bool(warnings))


def cut_short(remedy: str) -> str:
    return f"the budget ended the search for peaks early, so one may be missing: raise evals, or {remedy}"


def _least_points(context: Context) -> int:
    return max(LEAST_POINTS * min(context.dimensions, 128), 32)


def _climbers(gaussians: Gaussians) -> list[Climber]:
    return [Climber(gaussians.pick(np.array([number]))) for number in range(len(gaussians))]


def _surveys(context: Context) -> list[Sample]:
    """With volumes that add up to 1."""
    samples = (context.survey.uniform, context.survey.outskirts)
    seen = [each for each in samples if each is not None and each.log_weights.max() > -np.inf]
    return [each.reweighted(-math.log(len(each))).in_units(context.pool.log_units) for each in seen]


def _first_climbers(context: Context) -> list[Climber]:
    """A quadratic through the survey if one fits, and otherwise the whole domain; and the survey's local peaks."""
    domain, surveys = context.domain, _surveys(context)
    if not surveys:
        return []
    first = jumped(*straight_values(surveys[0], domain), domain, MOST_TERMS)
    whole = at_scores(domain, np.zeros((domain.dimensions, 1)), np.array([context.survey.width]))
    room = min(context.size // _least_points(context), MOST_MODES) // len(surveys)
    least = 0 if first and first.is_exact else STARTS
    seeds = [around(domain, each, local_peaks(domain, each, least, room)[bool(first) :]) for each in surveys]
    return [first or Climber(whole), *(climber for each in seeds for climber in _climbers(each))]


def _set_out(context: Context, state: Search, climbers: list[Climber]) -> Search:
    rounds = round((10 + 3 * math.sqrt(context.dimensions)) * (0.7 if state.waves else 1))
    return _sorted_out(replace(state, rounds=rounds), climbers)


def _sorted_out(state: Search, climbers: list[Climber]) -> Search:
    """Without duplicates, and with those that have arrived among the modes."""
    climbers = distinct(list(state.modes), climbers)
    modes = (*state.modes, *(each for each in climbers if each.has_arrived))
    return replace(state, modes=modes, climbers=tuple(each for each in climbers if not each.has_arrived))


def _advanced(context: Context, state: Search) -> Search:
    """Once all climbers have arrived: zooms in on the new summits, and then sends the next wave."""
    if state.climbers or state.rungs is not None:
        return state
    heaviest = max((each.log_mass for each in state.modes), default=-np.inf)
    if new := [each.gaussian for each in state.modes[state.zoomed :] if each.log_mass > heaviest + NEGLIGIBLE]:
        rungs = zooming.ladders(Gaussians.stacked(new), zooming.SUMMIT_DEPTH)
        return replace(state, rungs=rungs, ladders=len(new), zoomed=len(state.modes))
    if not any(each.log_mass > heaviest + NEGLIGIBLE for each in state.modes[state.tested :]):
        return replace(state, is_over=True)
    if state.waves == WAVES or len(state.modes) >= MOST_MODES:
        return state
    domain, modes, seeds = context.domain, _weighted(list(state.modes)), []
    most = max(min(SUSPECTS, context.size // _least_points(context) // 2), 1)
    for sample in (*_surveys(context), context.pool.points):
        which = surprises(domain, sample, modes, most)
        seeds += [climber for factor in (1, NARROW) for climber in _climbers(around(domain, sample, which, factor))]
    state = replace(state, tested=len(state.modes), waves=state.waves + 1)
    return _advanced(context, _set_out(context, state, seeds))


def _weighted(modes: list[Climber]) -> Gaussians:
    """The modes with any mass to speak of, weighted by it."""
    log_masses = np.array([each.log_mass for each in modes])
    log_masses -= log_masses.max()
    gaussians = replace(Gaussians.stacked([each.gaussian for each in modes]), weights=exp(log_masses))
    heaviest = np.argsort(-log_masses, kind="stable")[:MOST_MODES]
    return gaussians.pick(np.sort(heaviest[log_masses[heaviest] > NEGLIGIBLE]))
