"""The first look at an integrand: uniform points, and wider densities where those do not reach its mass."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine.diagnostics import effective_samples
from ..engine.estimate import Estimate
from ..engine.plan import Plan
from ..kernels.normal import to_normal
from ..problems.chart import open_of_scores, scores_of_open
from ..records import Array, Record
from .family import ROUND_NUMBERS, Context, Family, Learned, Outcome, Survey, numbers_a_point
from .sample import Sample
from .sampler import ChartSampler, Cube, Layout

PEAKED = 0.1  # the efficiency of uniform points under which peaks are sought
SPIKE = 3.0  # see `has_spike`; a power law gives this once in some hundred surveys
SHARES = 1 / 8, 3 / 16  # of the horizon, if peaked: more finds narrower peaks, and leaves less for the answer
AMPLE = 2**19  # the horizon from which the other rounds leave room for the larger share
LARGEST = 2**18
ENOUGH_HITS = 64  # values other than zero, so that a region with a tenth of them is seldom missed
# In normal scores. In many dimensions a slight change moves all the points, and a rare event may also lie inward.
WIDTHS = (1.25, 0.8, 1.56, 2.0, 0.6, 2.5, 3.2, 4.0, 5.0, 6.4, 8.0, 10.0, 13.0)


@dataclass(frozen=True)
class Widened(ChartSampler):
    """The normal scores of uniform points, stretched."""

    widths: Array  # (d,)

    def locate(self, problem: Any, u: Array, layout: Layout) -> Array:
        to_normal(u)
        u *= self.widths[:, None]
        log_density = self._of_scores(u)
        open_of_scores(problem.domain, u)
        return log_density

    def log_density(self, problem: Any, points: Sample) -> Array:
        return self._of_scores(scores_of_open(problem.domain, points.y))

    def _of_scores(self, z: Array) -> Array:
        return np.einsum("j,jn,jn->n", (1 - self.widths**-2) / 2, z, z) - np.log(self.widths).sum()


@dataclass(frozen=True)
class SurveyState(Record):
    survey: Survey | None = None
    references: dict[str, Estimate] = field(default_factory=dict)
    widenings: int = 0


@dataclass(frozen=True)
class Surveying(Family[SurveyState]):
    limit = 0.3

    thorough: bool = False  # whether to take any integrand for peaked

    def start(self, context: Context) -> SurveyState:
        return SurveyState()

    def request(self, context: Context, state: SurveyState) -> Plan | None:
        survey, unbounded = state.survey, context.domain.unbounded
        if survey is None:
            return context.round(Cube(), min(context.size, context.allowance))
        if survey.peaked and len(survey.uniform) <= context.size and not state.widenings:
            return context.round(Cube(), min(_full_size(context) - context.size, context.allowance))
        if unbounded.any() and not state.widenings:  # nothing says that an infinite axis has the scale 1
            return context.round(Widened(1 + 2 * unbounded / np.sqrt(unbounded.sum())), context.size)
        seen = [each for each in (survey.uniform, survey.outskirts) if each is not None]
        hits = sum(int((each.log_weights > -np.inf).sum()) for each in seen)
        if hits < min(ENOUGH_HITS, context.size // 8) and (step := state.widenings - unbounded.any()) < len(WIDTHS):
            return context.round(Widened(np.full(context.dimensions, WIDTHS[step])), max(context.size // 2, 64))
        return None

    def update(self, context: Context, state: SurveyState, outcome: Outcome) -> SurveyState:
        survey, sample, sampler = state.survey, outcome.sample, outcome.plan.sampler
        if survey is None:
            known = (
                self.thorough or context.domain.peaks.size or any(map(is_peaked, context.learned.references.values()))
            )
            survey = Survey(sample, bool(known) or sample.efficiency < PEAKED or has_spike(sample))
        elif isinstance(sampler, Widened):
            if sample.weights.any():
                outskirts = sample if survey.outskirts is None else sample.joined(_hits(survey.outskirts))
                survey = replace(survey, outskirts=outskirts, width=float(sampler.widths.min()))
            return replace(state, survey=survey, widenings=state.widenings + 1)
        else:
            survey = replace(survey, uniform=survey.uniform.joined(sample))
        return SurveyState(survey, {"the survey": outcome.estimate})

    def finish(self, context: Context, state: SurveyState) -> Learned:
        return Learned(survey=state.survey, references=state.references)


def is_peaked(estimate: Estimate) -> bool:
    """Whether few of its samples carry an estimate, or all of them miss a component."""
    return bool(effective_samples(estimate).min() < PEAKED * estimate.samples or not estimate.magnitude.all())


def _hits(sample: Sample) -> Sample:
    return sample.pick(sample.log_weights > -np.inf)


def _full_size(context: Context) -> int:
    """The uniform points among which peaks are sought. A narrow one is found only if a point lands on its foot."""
    share = SHARES[context.horizon >= AMPLE]
    most = min(share * context.horizon, LARGEST, 4 * ROUND_NUMBERS / numbers_a_point(context.task))
    return context.size * max(round(most / context.size), 4)


def has_spike(uniform: Sample) -> bool:
    """Whether the highest point stands far above the trend of the next, as on the foot of a peak over a background.

    Under a power law, log f at the ranks 1, 16 and 256 is evenly spaced.
    """
    if np.isfinite(uniform.log_f).sum() < 1024:
        return False
    low, middle, top = np.sort(uniform.log_f)[[-256, -16, -1]]
    return bool(top - middle > SPIKE * (middle - low) + 1e-6)
