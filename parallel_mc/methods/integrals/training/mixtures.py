"""Learns a mixture of Gaussians: surveys the cube, sends scouts up its peaks, then fits them together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....engine.diagnostics import FEW_SAMPLES
from ....engine.plan import Task
from ....records import Array
from ....samplers.gaussians import GaussianMixture, Gaussians
from ....samplers.sampler import Cube
from .fitting import Fit, in_space, log_density
from .peaks import Expedition, around, hopeful_points, laplace_mixture, whole_cube
from .trainer import Lesson, Outcome, Sample, Trainer, effective_size, tempered

CUT_SHORT = "peak_search_cut_short"  # a key of the details
MOST_GAUSSIANS = 32
SCOUT_POINTS = 12  # a dimension, that each scout needs in a lesson
THOROUGH = 256  # points a dimension, below which a survey that shows several peaks may well hide another
CLIMBS = 12  # lessons that the scouts may take
FITS = 3  # lessons for fitting them together
SEARCH_POINTS = 2048  # of a sample, on which the number of Gaussians is decided
EM_STEPS = 6
LEAST_SHARE = 0.1  # of a Gaussian's equal share, however small its mass
CLOSE_FIT = 0.3  # the median misfit of the logarithm under which the peaks are taken to be Gaussian
TIGHT = 0.25  # the caution that a close fit needs
WAVES = 3  # of further scouts, sent to points of the survey that the fit does not explain
SURPRISED = 0.02  # the efficiency of a lesson under which its heaviest point lies on a peak that the fit lacks
RESCUES, RESCUE_WIDTHS = 2, (0.1, 0.02)  # how often scouts are sent to such a point, and their widths in probit space
TAIL_DOUBT = 0.05, 0.25  # bounds on the relative error of the fit's logarithm that is put down to the fit
EXACT_DOUBT = 0.005  # likewise, if the peaks are Gaussian as far out as the survey shows them
LEAST_FALL = 15.0  # keeps that error from counting for much near the top


def finished(gaussians: Gaussians, caution: float = 1.0) -> GaussianMixture:
    """The sampler for fitted Gaussians. They are widened, so that the weights fall away in the tails."""
    weights = gaussians.weights / gaussians.weights.sum() + caution * LEAST_SHARE / len(gaussians)
    widening = 1 + 0.2 * caution / np.sqrt(gaussians.means.shape[1])
    return GaussianMixture(replace(gaussians.widened(widening), weights=weights))


@dataclass(kw_only=True)
class MixtureTrainer(Trainer):
    size: int
    survey_size: int = 0  # unless it begins with a sample or with scouts
    survey: Sample | None = None
    expedition: Expedition | None = None  # while one is under way
    fitted: Gaussians | None = None
    level: Sample | None = None  # points that the fitted Gaussians describe, to hold others against
    fits: int = FITS
    waves: int = WAVES
    rescues: int = RESCUES
    doubt: float = TAIL_DOUBT[1]
    exact: bool = False  # the peaks are Gaussian, and `fitted` is read off their logarithms

    def lesson(self) -> Lesson | None:
        if self.expedition is not None:
            scouts = self.expedition.climbing.widened(1.1)
            wanted = len(scouts) * 8 * SCOUT_POINTS * scouts.means.shape[1]
            return Lesson(GaussianMixture(scouts), min(self.size, wanted), 2)
        if self.fitted is None:
            return Lesson(Cube(), self.survey_size)
        return Lesson(finished(self.fitted, caution=2.5), self.size, 2) if self.fits > 0 else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        if self.expedition is not None:
            self._climb(self.expedition, outcome)
        elif self.fitted is None:
            self.begin_with(task, outcome.sample)
        else:
            self.fits -= 1
            self.fit(outcome.sample)
            if self.rescues and self.level is not None and 0 < outcome.sample.efficiency < SURPRISED:
                self.rescues -= 1
                heaviest = outcome.sample.u[:, [outcome.sample.log_weights.argmax()]]
                self.send(around(heaviest, RESCUE_WIDTHS), CLIMBS // 2)
            elif self.survey is not None and self.level is not None and self.waves and (self.fits or self.exact):
                self._send_wave(self.survey)
        if self.survey is not None:
            self._note_search(self.survey)

    def _note_search(self, survey: Sample) -> None:
        """Should training end here, a peak may be missing, unless the survey itself saw the integrand well."""
        several = self.fitted is not None and len(self.fitted) > 1
        thin = several and len(survey) < THOROUGH * len(survey.u)
        open_question = thin or self.expedition is not None or self.waves == WAVES
        self.notes = {CUT_SHORT: True} if open_question and effective_size(survey.weights) < FEW_SAMPLES else {}

    def begin_with(self, task: Task, sample: Sample) -> None:
        """Places scouts: on the whole cube, at the user's peaks, and where a uniform sample suggests more."""
        domain = task.problem.domain
        scouts = whole_cube(domain.dimensions)
        if domain.unit_peaks.size:
            scouts = scouts.joined(around(domain.unit_peaks))
        found = hopeful_points(sample, self._room(sample) - 1)
        self.survey = sample
        self.send(scouts if found is None else scouts.joined(found), CLIMBS)
        self._note_search(sample)

    def send(self, scouts: Gaussians, lessons: int) -> None:
        self.expedition = Expedition(replace(scouts, weights=np.ones(len(scouts))), np.zeros(0), lessons)

    def _room(self, survey: Sample) -> int:
        return min(self.size // (SCOUT_POINTS * len(survey.u)), MOST_GAUSSIANS)

    def _climb(self, expedition: Expedition, outcome: Outcome) -> None:
        drawn, sample = outcome.design.sampler, outcome.sample
        assert isinstance(drawn, GaussianMixture)
        counts = outcome.design.cell_sizes[:-1] * outcome.design.points.replicates
        if self.level is not None:  # no known peak may draw the scouts away
            sample = _only(sample, self._excess(sample)[0] > self.doubt)
        expedition = expedition.after(drawn.gaussians, sample, counts)
        self.expedition, peaks = expedition if len(expedition.climbing) else None, expedition.peaks()
        if self.fitted is None:
            self.sampler = finished(peaks or drawn.gaussians, caution=2.5)
            self.fitted = None if self.expedition else peaks or drawn.gaussians
        elif peaks and not self.expedition:
            newcomers = replace(peaks, weights=np.full(len(peaks), 0.2 / len(peaks)))
            self.fitted, self.fits = self.fitted.joined(in_space(newcomers, self.fitted.probit)), max(self.fits, 2)

    def _send_wave(self, survey: Sample) -> None:
        """Under a close fit, whatever it leaves out is suspect. A loose one leaves out its own peaks' tails too."""
        excess, misfit = self._excess(survey)
        high = excess[survey.heights >= np.quantile(survey.heights, 0.75, method="lower")]
        high = high[np.isfinite(high)]
        usual = np.quantile(high, (0.1, 0.5)) if len(high) else np.zeros(2)
        self.doubt = float(np.clip(usual[1] + 3 * (usual[1] - usual[0]), *TAIL_DOUBT))
        if self.exact and usual[1] < EXACT_DOUBT:
            self.doubt = EXACT_DOUBT
        suspects = excess > self.doubt
        rivals = _only(survey, suspects) if misfit < CLOSE_FIT else survey
        scouts = hopeful_points(rivals, max(self._room(survey) // 3, 1), suspects)
        self.waves = self.waves - 1 if scouts else 0
        if scouts:
            self.send(scouts, CLIMBS // 2)

    def _excess(self, sample: Sample) -> tuple[Array, float]:
        """How far log |f| lies above the fit at each point, relative to the fit's fall from its top; and the typical
        misfit where the mass is. However small the integrand, the foot of a missed peak stands out by this."""
        assert self.fitted is not None and self.level is not None
        known, model = (log_density(self.fitted, each.u) for each in (self.level, sample))
        misfits = self.level.heights - known
        offset = np.median(misfits)
        depth = np.maximum(known.max() - model, 0)
        return (sample.heights - model - offset) / (depth + LEAST_FALL), float(np.median(np.abs(misfits - offset)))

    def fit(self, sample: Sample) -> None:
        """Fits the Gaussians to any weighted sample, trying more of them and the other space."""
        assert self.fitted is not None
        weights, _ = tempered(sample.log_weights, max(len(sample) / 50, 4 * len(sample.u)))
        live = weights > 1e-6 * weights.mean()
        if not live.any():
            return
        u, heights, weights = sample.u.compress(live, axis=1), sample.heights[live], weights[live]
        summits = laplace_mixture(Fit.of(self.fitted, u, weights), u, heights)
        self.fitted, self.exact = summits or _searched(self.fitted, u, heights, weights), summits is not None
        self.fits *= not self.exact
        self.sampler = finished(self.fitted, TIGHT if self.exact else 1.0)
        self.level = sample.pick(np.flatnonzero(live)[_thinned(weights, 128)[0]])


def _searched(start: Gaussians, u: Array, heights: Array, weights: Array) -> Gaussians:
    """Fitted by EM. A part of the points decides on the space and on the number of Gaussians."""
    few, few_weights = _thinned(weights, SEARCH_POINTS)
    few_u = u.take(few, axis=1)
    best = Fit.of(start, few_u, few_weights).stepped(2)
    if (other := best.in_other_space(few_u)) and other.score > best.score:
        best = other
    for _ in range(2):
        split = best.split(heights[few], MOST_GAUSSIANS)
        if split is None or (split := split.stepped(EM_STEPS)).score <= best.score:
            break
        best = split
    return Fit.of(best.gaussians, u, weights).stepped(1).gaussians


def _only(sample: Sample, kept: np.ndarray) -> Sample:
    return replace(sample, logs=np.where(kept, sample.logs, -np.inf))


def _thinned(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About `count` of the points, by systematic resampling, with weights that stand for all."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    # An irrational phase keeps the stride from falling in step with the digits of a Sobol sequence.
    marks = (np.arange(count) + np.arange(count) * 0.6180339887498949 % 1) * (weights.sum() / count)
    kept, copies = np.unique(np.minimum(np.cumsum(weights).searchsorted(marks), len(weights) - 1), return_counts=True)
    return kept, copies.astype(float)
