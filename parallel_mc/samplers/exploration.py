"""Explores the whole domain with fresh points, whatever earlier stages have learned.

Uniform points come first. If few of them carry the integral, many more follow, because a narrow peak is found only if
a point lands on its foot. Where nearly all values are 0, or an axis is infinite, points from wider densities follow, as
in scaled-sigma sampling of rare events.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..engine.diagnostics import effective_samples
from ..engine.estimate import Estimate
from ..engine.plan import Plan
from ..records import Record
from .family import (
    ROUND_NUMBERS,
    SMALLEST_ROUND,
    TRIAL_REPLICATES,
    Context,
    Family,
    Outcome,
    Proposal,
    Survey,
    numbers_a_point,
)
from .sampler import Cube
from .training_points import TrainingPoints
from .widened import Widened

PEAKED = 0.1  # An integrand is peaked if the effective share of uniform points is below this.
SPIKE = 3.0  # This is the threshold of `has_spike`. A power law passes it once in some hundred surveys.
# A peaked integrand gets this share of the stage in uniform points, up to the largest survey. More would find
# narrower peaks, and leave less for the answer.
SURVEY_SHARE, LARGEST_SURVEY = 1 / 8, 2**18
SURVEY_FACTOR = 45  # Under a tolerance it gets at most this many times the root of the stage's size.
ENOUGH_HITS = 64  # With so many values other than 0, a region that has a tenth of them is seldom missed.
# These deviations of the normal scores are tried in turn. The steps are small, because in many dimensions a slight
# change moves all the points, and two are below 1, because a rare event may also lie inward.
WIDTHS = (1.25, 0.8, 1.56, 2.0, 0.6, 2.5, 3.2, 4.0, 5.0, 6.4, 8.0, 10.0, 13.0)


@dataclass(frozen=True)
class Explored(Record):
    survey: Survey | None = None
    estimate: Estimate | None = None  # This is from the last round of uniform points.
    widenings: int = 0  # This many rounds have come from wider densities.


@dataclass(frozen=True)
class Exploration(Family[Explored]):
    name = "explore"

    widths: tuple[float, ...] = WIDTHS

    def start(self, context: Context) -> Explored:
        return Explored()

    def request(self, context: Context, state: Explored) -> Plan | None:
        survey, unbounded = state.survey, context.domain.unbounded
        if survey is None:
            return context.round(Cube(), min(context.size, context.evals_left), TRIAL_REPLICATES)
        if survey.peaked and len(survey.uniform) <= context.size < _full_size(context) and not state.widenings:
            return context.round(Cube(), min(_full_size(context) - context.size, context.evals_left), TRIAL_REPLICATES)
        if unbounded.any() and not state.widenings:  # Nothing says that an infinite axis has the scale 1.
            return context.round(Widened(1 + 2 * unbounded / np.sqrt(unbounded.sum())), context.size)
        step = state.widenings - unbounded.any()
        if _hits(survey) < min(ENOUGH_HITS, context.size // 8) and step < len(self.widths) and not _spares(context):
            return context.round(Widened(np.full(context.dimensions, self.widths[step])), max(context.size // 2, 64))
        return None

    def update(self, context: Context, state: Explored, outcome: Outcome) -> Explored:
        survey, sample, sampler = state.survey, outcome.sample, outcome.plan.sampler
        margins = outcome.tally.rows.get("margins")
        if survey is None:
            peaked = context.expects_peaks or sample.efficiency < PEAKED or has_spike(sample)
            return Explored(Survey(sample, peaked, margins=margins), outcome.estimate)
        if not isinstance(sampler, Widened):
            if survey.margins is not None and margins is not None:
                survey = replace(survey, margins=np.hstack([survey.margins, margins]))
            return Explored(replace(survey, uniform=survey.uniform.joined(sample)), outcome.estimate)
        if sample.weights.any():
            if (earlier := survey.outskirts) is not None:
                sample = sample.joined(earlier.pick(earlier.log_weights > -np.inf))
            survey = replace(survey, outskirts=sample, width=float(sampler.widths.min()))
        return replace(state, survey=survey, widenings=state.widenings + 1)

    def finish(self, context: Context, state: Explored) -> Proposal:
        survey = state.survey
        if survey is None or state.estimate is None:
            return Proposal("The budget allowed no exploration.")
        seen = f"In effect {survey.effective_points:,.0f} of {len(survey.uniform):,} uniform points carry the integral"
        verdict = ", so it is treated as peaked." if survey.peaked else "."
        return Proposal(seen + verdict, {"crude": Cube()}, {"crude": state.estimate}, survey=survey)


def is_peaked(estimate: Estimate) -> bool:
    """Return whether few of its samples carry an estimate, or all of them miss one of its components."""
    return bool(effective_samples(estimate).min() < PEAKED * estimate.samples or not estimate.magnitude.all())


def _spares(context: Context) -> bool:
    """Return whether the user has named peaks, and the stage is too small both to follow them and to look further."""
    return bool(context.domain.peaks.size) and len(WIDTHS) * SMALLEST_ROUND > SURVEY_SHARE * context.stage_size


def _hits(survey: Survey) -> int:
    """Return the number of points at which the integrand is not 0."""
    samples = [each for each in (survey.uniform, survey.outskirts) if each is not None]
    return sum(int((each.log_weights > -np.inf).sum()) for each in samples)


def _full_size(context: Context) -> int:
    """Return the number of uniform points for a peaked integrand, as a multiple of the usual round."""
    most = min(SURVEY_SHARE * context.stage_size, LARGEST_SURVEY, 4 * ROUND_NUMBERS / numbers_a_point(context.task))
    if any(context.tolerance):  # Time is then the aim, and stages follow each other, so the survey grows more slowly.
        most = min(most, SURVEY_FACTOR * context.stage_size**0.5)
    return context.size * round(most / context.size)


def has_spike(uniform: TrainingPoints) -> bool:
    """Return whether the highest point stands far above the trend of the next ones, as on a peak over a background.

    Under a power law, log f at the ranks 1, 16 and 256 is evenly spaced, and the test compares the two spacings.
    """
    if np.isfinite(uniform.log_f).sum() < 1024:
        return False
    low, middle, top = np.partition(uniform.log_f, (-256, -16, -1))[[-256, -16, -1]]
    return bool(top - middle > SPIKE * (middle - low) + 1e-6)
