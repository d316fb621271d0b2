"""One multistart search for the modes of an integrand.

Local optimisers start from several points and move in step, one round each. Those that meet are merged. Besides their
rounds there are two others. Ever narrower Gaussians on a point find the width of a peak that the user named, or a spike
on top of a mode. Lines through the highest point find modes that differ from it in one coordinate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ....engine.diagnostics import FEW_SAMPLES
from ....problems.chart import LOG_ROOT_2PI, Chart, scores_of_open
from ....records import Record
from ...allocation import floor_power
from ...design import Design
from ...family import Context, Survey
from ...gaussians import MAX_FULL, Gaussians
from ...training_points import TrainingPoints
from ...weights import exp, log_sum
from ..model import Model
from ..sampler import MapsMixture
from ..seams import turned_sample
from .duplicates import distinct
from .lines import local_maxima, through_highest
from .optimiser import MOST_TERMS, Optimiser, at_quadratic_peak, moved, straight_values
from .proposals import LocalProposals
from .scales import Scales, at_named_peaks, on_modes
from .starts import around, at_scores, local_peaks, scores_at, surprises

LEAST_POINTS, MOST_POINTS = 12, 48  # An optimiser gets between so many points for each dimension in a round.
LEAST_STEPS = 9  # Unless the budget allows one optimiser so many rounds, it is better spent on other families.
LEAST_STARTS = 6  # A first search has at least so many, because in many dimensions no point of a survey stands out.
UNEXPLAINED_STARTS = 5  # A later search starts from up to so many points of each sample.
POINT_WIDTH = 1e-3  # An optimiser that starts right on a mode has this width in normal scores, and widens from there.
NARROW = 0.15  # An unexplained point may lie on the foot of a sharp peak, so it gets a second, narrower optimiser.
# An optimiser at a named peak starts as a sphere that fits the narrowest direction, and gains little in each round
# while it grows along the others. That looks like convergence, so it must take at least this many steps.
NAMED_STEPS = 12
LINE_POINTS = 64, 256  # Each line has between so many points.
NEGLIGIBLE = -35.0  # A mode is dropped if the logarithm of its share of the mass is below this.
SLIGHT = -5.0  # So is an optimiser that did not converge, below this. It is most likely on the flank of another mode.
WELL_SEEN, SHORT_SEARCH = 32, 4  # With so many effective points a dimension in the survey, so few rounds are enough.
FEW_HITS = 2.0  # A mode is hidden if the survey expects fewer points than this within its width.
UNCONVERGED_TERMS = 160  # Each mode costs d^2 parameters to fit, so keep at most this / d^2 that did not converge.


@dataclass(frozen=True)
class Findings:
    modes: Gaussians | None  # These are weighted by their masses. None stands for no new mode.
    log_mass: float = -np.inf  # This is their mass in all.
    are_gaussian: bool = False  # True if log |f| was seen to be a quadratic at each of them.
    are_hidden: bool = False  # True if one of them is so small that the survey has hardly any points in it.
    has_weight: bool = False  # True if they add more than a slight part to the known mass.


@dataclass(frozen=True)
class Search(Record):
    MOST_MODES: ClassVar[int] = 40

    model: Model | None  # This holds the modes that were known before.
    optimisers: tuple[Optimiser, ...] = ()  # These are still moving.
    rounds: int = 0  # They have this many left.
    modes: tuple[Optimiser, ...] = ()  # These have stopped.
    inspected: int = 0  # This many of the modes have been inspected for a spike.
    scales: Scales | None = None  # If given, the next round draws from these.
    lines: Gaussians | None = None  # If given, the next round draws along these.
    named: Gaussians | None = None  # These have the places of the user's peaks, and the widths that were found.
    unused_peaks: int = 0  # The budget could not follow this many of the user's peaks.

    @staticmethod
    def begun(context: Context, model: Model | None, is_first: bool, former: MapsMixture | None) -> Search:
        """Return a new search. `former` is a mixture that no longer fits, whose centres are still worth a look."""
        search, starts = Search(model), _at_centres(context, former) if former else []
        if model is not None:
            search, starts = Search(model, lines=_lines(context)), _unexplained_starts(context, model)
        if is_first:
            starts += _survey_starts(context)
        if is_first and context.domain.peaks.size:
            named = at_named_peaks(context.domain, Search.MOST_MODES, context.evals_left)
            search = replace(search, scales=named, unused_peaks=context.domain.peaks.shape[1] - named.count)
        return search._joined_by(context, starts)

    def next_round(self, context: Context) -> Design | None:
        if self.scales is not None:
            return context.round(LocalProposals(self.scales.gaussians), self.scales.evals, 2)
        if self.lines is not None:
            return context.round(LocalProposals(self.lines), _line_evals(context), 1)
        if not self.optimisers:
            return None
        gaussians = Gaussians.stacked([each.gaussian for each in self.optimisers])
        most = min(MOST_POINTS * context.dimensions, context.size / len(gaussians))
        each = max(floor_power(most), floor_power(1.5 * _least_points(context)))
        return context.round(LocalProposals(gaussians), each * len(gaussians), 2)

    def after(self, context: Context, sample: TrainingPoints) -> Search:
        model, domain = self.model, context.domain
        sample = sample.in_units(model.log_units if model else context.pool.log_units)
        if self.scales is not None:
            peaks, log_masses = self.scales.peaks(sample)
            least_steps = NAMED_STEPS if self.scales.are_named else 0
            pairs = zip(_optimisers(peaks), log_masses, strict=True)
            starts = [replace(each, log_mass=mass, least_steps=least_steps) for each, mass in pairs]
            named = replace(peaks, weights=exp(log_masses - log_sum(log_masses))) if self.scales.are_named else None
            search = replace(self, scales=None, named=named or self.named)._joined_by(context, starts)
        elif self.lines is not None and model:
            which = local_maxima(domain, sample, model.excess(context.problem, sample), UNEXPLAINED_STARTS)
            maxima = at_scores(domain, scores_at(domain, sample, which), np.full(len(which), POINT_WIDTH))
            search = replace(self, lines=None)._joined_by(context, _optimisers(maxima))
        else:
            known = model or self._exact_model(context)
            excess = None if known is None else known.excess(context.problem, sample)
            optimisers = moved(self.optimisers, sample, domain, excess)
            if self.rounds == 1:
                optimisers = [replace(each.fallback or each, has_stopped=True) for each in optimisers]
            search = replace(self, rounds=self.rounds - 1)._with(optimisers)
        return search if search.optimisers or search.lines else search._inspecting(context)

    def findings(self, context: Context) -> Findings:
        """Return the new modes. An optimiser that the budget cut short counts as one, where it has got to."""
        found = self._worth_keeping(context, [*self.modes, *(each.fallback or each for each in self.optimisers)])
        if not found:
            return Findings(None)
        modes, log_mass = _weighted(found)
        has_weight = self.model is None or max(each.log_mass for each in found) > self.model.log_mass + SLIGHT
        log_shares = Chart.all_open(context.domain).log_base(modes.means.T) + modes.log_widths
        log_hits = log_shares + context.dimensions * LOG_ROOT_2PI + math.log(len(_survey(context).uniform))
        are_hidden = bool(log_hits.min() < math.log(FEW_HITS))
        return Findings(modes, log_mass, all(each.is_exact for each in found), are_hidden, has_weight)

    def _exact_model(self, context: Context) -> Model | None:
        """Return a model of the modes found so far that are exactly Gaussian. No optimiser need climb those again."""
        exact = [each for each in self.modes if each.is_exact]
        return Model.with_modes(context, None, *_weighted(exact), exact=True) if exact else None

    def _joined_by(self, context: Context, starts: list[Optimiser]) -> Search:
        is_seen = _survey(context).effective_points > WELL_SEEN * context.dimensions
        is_short = is_seen and not (self.model or self.inspected or context.domain.peaks.size)
        rounds = SHORT_SEARCH if is_short else round(10 + 3 * math.sqrt(context.dimensions))
        return replace(self, rounds=rounds)._with([*starts, *self.optimisers])

    def _with(self, optimisers: list[Optimiser]) -> Search:
        """Return the search with these optimisers, less duplicates, and with those that have stopped as modes."""
        optimisers = distinct(list(self.modes), optimisers)
        stopped = [each for each in optimisers if each.has_stopped]
        return replace(
            self, modes=(*self.modes, *stopped), optimisers=tuple(each for each in optimisers if not each.has_stopped)
        )

    def _inspecting(self, context: Context) -> Search:
        """Return the search with a round due that looks for a spike on each new mode."""
        kept = self._worth_keeping(context, self.modes)
        new = [each.gaussian for each in self.modes[self.inspected :] if any(each is other for other in kept)]
        return replace(self, scales=on_modes(Gaussians.stacked(new)), inspected=len(self.modes)) if new else self

    def _worth_keeping(self, context: Context, modes: Sequence[Optimiser]) -> list[Optimiser]:
        model, least = self.model, NEGLIGIBLE
        heaviest = max([model.log_mass if model else -1e300, *(each.log_mass for each in modes)])
        if model and not model.is_exact:  # A mode far below the error that the misfit will leave cannot matter.
            least = math.log(min(model.misfit, 1) / context.stage_size) / 2 + SLIGHT
        kept = [each for each in modes if each.log_mass > heaviest + (least if each.has_converged else SLIGHT)]
        kept.sort(key=lambda each: -each.log_mass)
        most_unconverged = max(LEAST_STARTS, UNCONVERGED_TERMS // context.dimensions**2)
        ranked = enumerate(kept[: self.MOST_MODES])
        return [each for rank, each in ranked if each.has_converged or rank < most_unconverged]


def _weighted(optimisers: Sequence[Optimiser]) -> tuple[Gaussians, float]:
    """Return their Gaussians, weighted by their masses, and the logarithm of their mass in all."""
    log_masses = np.array([each.log_mass for each in optimisers])
    log_mass = float(log_sum(log_masses))
    gaussians = Gaussians.stacked([each.gaussian for each in optimisers])
    return replace(gaussians, weights=exp(log_masses - log_mass)), log_mass


def _survey(context: Context) -> Survey:
    assert context.survey is not None
    return context.survey


def _survey_samples(context: Context) -> list[TrainingPoints]:
    """Return the survey's samples that met the integrand, each with volumes that add up to 1."""
    samples = (_survey(context).uniform, _survey(context).outskirts)
    seen = [turned_sample(each, context.domain.seams) for each in samples if each is not None and each.weights.any()]
    return [each.reweighted(-math.log(len(each))).in_units(context.pool.log_units) for each in seen]


def _survey_starts(context: Context) -> list[Optimiser]:
    """Return an optimiser at the peak of a quadratic through the survey, or over the whole domain, and local ones."""
    domain, samples = context.domain, _survey_samples(context)
    if not samples:
        return []
    whole = Optimiser(at_scores(domain, np.zeros((domain.dimensions, 1)), np.array([_survey(context).width])))
    first = at_quadratic_peak(*straight_values(samples[0], domain), domain, MOST_TERMS, whole)
    if first is whole and context.evals_left < LEAST_STEPS * _least_points(context):
        return []
    most = min(context.size // _least_points(context), Search.MOST_MODES) // len(samples)
    least = 0 if first.is_exact else LEAST_STARTS
    local = [around(domain, each, local_peaks(domain, each, least, most)[first.is_exact :]) for each in samples]
    return [first, *(optimiser for each in local for optimiser in _optimisers(each))]


def _unexplained_starts(context: Context, model: Model) -> list[Optimiser]:
    """Return optimisers at the points of the survey and of the pool where |f| stands far above the model."""
    domain, starts = context.domain, []
    most = max(min(UNEXPLAINED_STARTS, context.size // _least_points(context) // 4), 1)
    pooled = [turned_sample(context.pool.points, domain.seams)] if context.pool.rounds else []
    for sample in (*_survey_samples(context), *pooled):
        sample = sample.in_units(model.log_units)
        which = surprises(domain, sample, model.excess(context.problem, sample), most)
        starts += [each for factor in (1, NARROW) for each in _optimisers(around(domain, sample, which, factor))]
    return starts


def _at_centres(context: Context, mixture: MapsMixture) -> list[Optimiser]:
    domain, centres = context.domain, np.array([each.middle[0] for each in mixture.maps]).T.copy()
    chart = Chart(domain, mixture.opened)
    chart.confine(centres)
    scores = scores_of_open(domain, chart.both(centres)[1])
    return _optimisers(at_scores(domain, scores, np.full(len(mixture.maps), POINT_WIDTH)))


def _lines(context: Context) -> Gaussians | None:
    """Return the lines to look along, if uniform points have seen too little to rule out a mode there."""
    is_blind = _survey(context).effective_points < FEW_SAMPLES and not context.problem.channels
    is_affordable = context.dimensions <= MAX_FULL and _line_evals(context) <= context.evals_left // 2
    if not (is_blind and is_affordable and context.pool.rounds):
        return None
    return through_highest(context.domain, turned_sample(context.pool.points, context.domain.seams))


def _line_evals(context: Context) -> int:
    return context.dimensions * floor_power(np.clip(context.size / context.dimensions, *LINE_POINTS))


def _least_points(context: Context) -> int:
    return max(LEAST_POINTS * min(context.dimensions, 128), 32)


def _optimisers(gaussians: Gaussians) -> list[Optimiser]:
    return [Optimiser(gaussians.pick(np.array([number]))) for number in range(len(gaussians))]
