"""The search for modes: climbers set out from the survey, and later from whatever a fitted model does not explain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES
from ...engine.plan import Plan
from ...kernels.normal import to_normal
from ...problems.chart import Chart
from ...records import Record
from ..allocation import floor_power
from ..family import Context, Family, Learned, Outcome
from ..gaussians import MAX_FULL, Gaussians
from ..mixture.model import Model
from ..mixture.sampler import MapsMixture
from ..sample import Sample
from ..weights import exp, log_sum
from . import lines, zooming
from .climbing import MOST_TERMS, Climber, climbed, jumped, straight_values
from .duplicates import distinct
from .proposals import LocalProposals
from .seeds import around, at_scores, local_peaks, scores_at, surprises

MOST_MODES = 40
LEAST_POINTS, MOST_POINTS = 12, 96  # for each dimension, that a climber gets in a round
LEAST_STEPS = 12  # of one climber, that the budget must allow; else it is better spent on an axis map
STARTS = 6  # climbers of the first search at least: in many dimensions no point of a survey stands out
REVISITED = 1e-3  # the first width, in normal scores, of a climber at a mode that is known already
SUSPECTS = 5  # points of each sample that a later search sets out from
LINE_POINTS = 64, 256  # the least and the most on each line
NARROW = 0.15  # beside the volume of such a point, a second climber's width: it may lie on the foot of a sharp peak
NEGLIGIBLE = -35.0  # the logarithm of a mode's share of the mass, below which no error could show it
SLIGHT = -5.0  # likewise for a climber that came to no summit, and so is most likely on the flank of another's
WELL_SEEN, SHORT_CLIMB = 32, 4  # with so many effective points a dimension, a survey leaves few rounds to climb
UNSURE_TERMS = 160  # such climbers are kept up to this over the square of the dimension, as their maps cost that
THOROUGH = 256  # points a dimension, up to 64, below which a survey may well hide a mode, unless one map explains it


@dataclass(frozen=True)
class Search(Record):
    climbers: tuple[Climber, ...] = ()
    rounds: int = 0  # left for these climbers
    modes: tuple[Climber, ...] = ()  # that this search has found
    zoomed: int = 0  # of those, whose summits have been looked at
    rungs: Gaussians | None = None  # of the next round, if that zooms
    ladders: int = 0  # that they belong to
    lines: Gaussians | None = None  # of the next round, if that looks along the axes
    unused_peaks: int = 0  # of the user's


@dataclass(frozen=True)
class ModeSearch(Family[Search]):
    limit: float = 0.36
    is_first: bool = True  # a later search needs a model

    def start(self, context: Context) -> Search | None:
        learned, domain = context.learned, context.domain
        if learned.survey is None:
            return None
        if not self.is_first:
            model = learned.model
            if model is None or model.is_searched:
                return None
            return _set_out(context, Search(lines=_lines(context)), _suspects(context, model))
        if learned.explained and learned.sample:  # all that could be hidden is a spike at the top
            summit = Climber(_moments(learned.sample))
            rungs = zooming.ladders(summit.gaussian, zooming.SUMMIT_DEPTH)
            return Search(modes=(summit,), zoomed=1, rungs=rungs, ladders=1)
        search = _set_out(context, Search(), _first_climbers(context))
        if not domain.peaks.size:
            return _advanced(context, search)
        tops = zooming.named_peaks(domain)
        each = len(zooming.ladders(tops.pick(np.arange(1)), zooming.NAMED_DEPTH)) * zooming.POINTS
        count = min(len(tops), MOST_MODES, context.allowance // (each + 6 * _least_points(context)))
        named = zooming.ladders(tops.pick(np.arange(count)), zooming.NAMED_DEPTH) if count else None
        return replace(search, rungs=named, ladders=count, unused_peaks=len(tops) - count)

    def request(self, context: Context, state: Search) -> Plan | None:
        if state.lines is not None:
            return context.round(LocalProposals(state.lines), _line_evals(context), 1)
        if state.rungs is not None:
            return context.round(LocalProposals(state.rungs), len(state.rungs) * zooming.POINTS, 2)
        if not state.climbers:
            return None
        gaussians = Gaussians.stacked([each.gaussian for each in state.climbers])
        most = min(MOST_POINTS * context.dimensions, context.size / len(gaussians))
        each = max(floor_power(most), floor_power(1.5 * _least_points(context)))
        return context.round(LocalProposals(gaussians), each * len(gaussians), 2)

    def update(self, context: Context, state: Search, outcome: Outcome) -> Search:
        model = context.learned.model
        sample = outcome.sample.in_units(model.log_units if model else context.pool.log_units)
        if state.lines is not None and model:
            state = _set_out(context, replace(state, lines=None), [*state.climbers, *_on_lines(context, model, sample)])
        elif state.rungs is not None:
            found = zooming.widths_found(state.rungs, sample, state.ladders, with_widest=not state.zoomed)
            climbers, state = [*_climbers(found), *state.climbers], replace(state, rungs=None)
            if context.learned.explained and len(found) and state.modes[0].log_mass == -np.inf:
                climbers, state = [*climbers, *state.modes], Search()
            state = _set_out(context, state, climbers)
        else:
            excess = model.excess(context.task.problem, sample) if model else None
            moved = climbed(state.climbers, sample, context.domain, excess)
            if state.rounds == 1:
                moved = [replace(each.fallback or each, has_stopped=True) for each in moved]
            state = _sorted_out(replace(state, rounds=state.rounds - 1), moved)
        return _advanced(context, state)

    def finish(self, context: Context, state: Search) -> Learned:
        domain, earlier, named = context.domain, context.learned.model, context.domain.peaks.shape[1]
        warnings = (_too_many_peaks(named - state.unused_peaks, named),) if state.unused_peaks else ()
        found = _worth_keeping(context, [*state.modes, *(each for each in state.climbers if not each.fallback)])
        is_over = state.rungs is None and not state.climbers
        model = _with_modes(context, found) if found else earlier
        in_doubt = _is_blind(context)
        if model is None:
            saw_mass = bool(context.pool.rounds) and not context.learned.explained
            return Learned(warnings=warnings, is_unsure=in_doubt and saw_mass)
        is_simple = model.is_exact and len(model.mixture.maps) == 1
        thin = not is_simple and len(context.survey.uniform) < THOROUGH * min(context.dimensions, 64)
        weighty = any(each.log_mass > model.log_mass + SLIGHT for each in found)
        model = replace(model, is_searched=bool(earlier) and not weighty)
        unsure = in_doubt and (thin or weighty or not is_over)
        candidates = {"mixture": model.mixture.finished(domain, 1.0)} if found else {}
        return Learned(candidates, warnings=warnings, model=model, is_unsure=unsure, explained=False if found else None)


def _too_many_peaks(used: int, named: int) -> str:
    return (
        f"only {used} of the {named} peaks were used, as the budget could follow no more and at most {MOST_MODES} are: "
        "raise evals, or describe the peaks with channels="
    )


def _is_blind(context: Context) -> bool:
    return context.survey.effective_points < FEW_SAMPLES and not context.task.problem.channels


def _line_evals(context: Context) -> int:
    return context.dimensions * floor_power(np.clip(context.size / context.dimensions, *LINE_POINTS))


def _lines(context: Context) -> Gaussians | None:
    if _is_blind(context) and context.dimensions <= MAX_FULL and _line_evals(context) <= context.allowance // 4:
        return lines.through_highest(context.domain, context.pool.points)
    return None


def _on_lines(context: Context, model: Model, sample: Sample) -> list[Climber]:
    which = lines.crests(context.domain, sample, model.excess(context.task.problem, sample), SUSPECTS)
    scores = scores_at(context.domain, sample, which)
    return _climbers(at_scores(context.domain, scores, np.full(len(which), REVISITED)))


def _least_points(context: Context) -> int:
    return max(LEAST_POINTS * min(context.dimensions, 128), 32)


def _climbers(gaussians: Gaussians) -> list[Climber]:
    return [Climber(gaussians.pick(np.array([number]))) for number in range(len(gaussians))]


def _moments(sample: Sample) -> Gaussians:
    mean = sample.y @ sample.weights / sample.weights.sum()
    variances = (sample.y - mean[:, None]) ** 2 @ sample.weights / sample.weights.sum()
    return Gaussians.spheres(mean[None], np.sqrt(variances)[None] + 1e-100)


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
    whole = Climber(at_scores(domain, np.zeros((domain.dimensions, 1)), np.array([context.survey.width])))
    first = jumped(*straight_values(surveys[0], domain), domain, MOST_TERMS, whole)
    if first is whole and context.allowance < LEAST_STEPS * _least_points(context):
        return []
    room = min(context.size // _least_points(context), MOST_MODES) // len(surveys)
    least = 0 if first.is_exact else STARTS
    seeds = [around(domain, each, local_peaks(domain, each, least, room)[first.is_exact :]) for each in surveys]
    return [first, *(climber for each in seeds for climber in _climbers(each))]


def _suspects(context: Context, model: Model) -> list[Climber]:
    """From what the model does not explain, and from the maps of a sampler that the run had before it trained again."""
    domain, climbers = context.domain, []
    earlier = [each for each in context.learned.candidates.values() if isinstance(each, MapsMixture)][:-1]
    for mixture in earlier:
        to_normal(scores := np.asarray(mixture.centres, float).T.copy())
        climbers += _climbers(at_scores(domain, scores, np.full(len(mixture.maps), REVISITED)))
    most = max(min(SUSPECTS, context.size // _least_points(context) // 4), 1)
    for sample in (*_surveys(context), context.pool.points):
        sample = sample.in_units(model.log_units)
        which = surprises(domain, sample, model.excess(context.task.problem, sample), most)
        climbers += [each for factor in (1, NARROW) for each in _climbers(around(domain, sample, which, factor))]
    return climbers


def _set_out(context: Context, state: Search, climbers: list[Climber]) -> Search:
    is_seen = context.survey.effective_points > WELL_SEEN * context.dimensions
    is_short = is_seen and not (context.learned.model or state.zoomed or context.domain.peaks.size)
    rounds = SHORT_CLIMB if is_short else round(10 + 3 * math.sqrt(context.dimensions))
    return _sorted_out(replace(state, rounds=rounds), climbers)


def _sorted_out(state: Search, climbers: list[Climber]) -> Search:
    """Without duplicates, and with those that have stopped among the modes."""
    climbers = distinct(list(state.modes), climbers)
    modes = (*state.modes, *(each for each in climbers if each.has_stopped))
    return replace(state, modes=modes, climbers=tuple(each for each in climbers if not each.has_stopped))


def _advanced(context: Context, state: Search) -> Search:
    """Once all climbers have stopped, zooms in on the new summits."""
    if state.climbers or state.rungs is not None:
        return state
    kept = _worth_keeping(context, state.modes)
    if new := [each.gaussian for each in state.modes[state.zoomed :] if any(each is other for other in kept)]:
        rungs = zooming.ladders(Gaussians.stacked(new), zooming.SUMMIT_DEPTH)
        return replace(state, rungs=rungs, ladders=len(new), zoomed=len(state.modes))
    return state


def _worth_keeping(context: Context, modes: Sequence[Climber]) -> list[Climber]:
    model = context.learned.model
    heaviest = max([model.log_mass if model else -1e300, *(each.log_mass for each in modes)])
    least = NEGLIGIBLE
    if model and not model.is_exact:  # far below the error that its misfit will leave
        least = math.log(min(model.misfit, 1) / context.horizon) / 2 + SLIGHT
    kept = [each for each in modes if each.log_mass > heaviest + (least if each.has_arrived else SLIGHT)]
    most_unsure = max(STARTS, UNSURE_TERMS // context.dimensions**2)
    kept.sort(key=lambda each: -each.log_mass)
    return [each for rank, each in enumerate(kept[:MOST_MODES]) if each.has_arrived or rank < most_unsure]


def _with_modes(context: Context, found: list[Climber]) -> Model:
    """The model so far, with a Gaussian for each of these modes."""
    domain, earlier = context.domain, context.learned.model
    log_masses = np.array([each.log_mass for each in found])
    log_mass = float(log_sum(log_masses))
    gaussians = replace(Gaussians.stacked([each.gaussian for each in found]), weights=exp(log_masses - log_mass))
    mixture = MapsMixture.of_gaussians(gaussians, np.ones(domain.dimensions, bool))
    if earlier is None:
        exact = all(each.is_exact for each in found)
        mixture = mixture.straightened(Chart.straight(domain).opened) if exact else mixture
        return Model(mixture, log_mass, context.pool.log_units, is_gaussian=exact)
    total = float(np.logaddexp(log_mass, earlier.log_mass))
    mixture = earlier.mixture.joined(mixture.straightened(earlier.mixture.opened), math.exp(log_mass - total))
    return Model(mixture, total, earlier.log_units, earlier.misfit)
