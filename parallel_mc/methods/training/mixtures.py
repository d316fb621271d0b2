"""Learns a mixture of Gaussians: surveys the cube, sends scouts up its peaks, then fits them together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Task
from ...sampling.gaussians import GaussianMixture, Gaussians
from ...sampling.sampler import Cube
from .fitting import Fit
from .peaks import around, climbed, hopeful_points, whole_cube
from .trainer import Lesson, Outcome, Sample, Trainer, tempered

MOST_GAUSSIANS = 32
SCOUT_POINTS = 12  # a dimension, that each scout needs in a lesson
CLIMBS = 12  # lessons that the scouts may take
FITS = 3  # lessons for fitting them together
SEARCH_POINTS = 2048  # of a sample, on which the number of Gaussians is decided
EM_STEPS = 6
LEAST_SHARE = 0.1  # of a Gaussian's equal share, however small its mass
SURPRISE = 30.0  # a weight this many times the mean, in a fitted mixture, marks a peak that was missed


def finished(gaussians: Gaussians, caution: float = 1.0) -> GaussianMixture:
    """The sampler for fitted Gaussians. They are widened, so that the weights fall away in the tails."""
    weights = gaussians.weights / gaussians.weights.sum() + caution * LEAST_SHARE / len(gaussians)
    widening = 1 + 0.2 * caution / np.sqrt(gaussians.means.shape[1])
    return GaussianMixture(replace(gaussians.widened(widening), weights=weights))


@dataclass(kw_only=True)
class MixtureTrainer(Trainer):
    size: int
    gaussians: Gaussians | None = None  # None until the survey
    climbs: int = CLIMBS
    fits: int = FITS
    climbing: bool = True
    latest: Sample | None = None

    def lesson(self) -> Lesson | None:
        if self.gaussians is None:
            return Lesson(Cube(), 4 * self.size)
        if self.climbing:
            scouts = replace(self.gaussians.widened(1.1), weights=np.ones(len(self.gaussians)))
            wanted = len(scouts) * 8 * SCOUT_POINTS * scouts.means.shape[1]
            return Lesson(GaussianMixture(scouts), min(self.size, wanted), 2)
        return Lesson(finished(self.gaussians, caution=2.5), self.size, 2) if self.fits > 0 else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        if self.gaussians is None:
            self.survey(task, outcome.sample)
        elif self.climbing:
            self.climbs -= 1
            counts = outcome.design.cell_sizes[:-1] * outcome.design.replicates
            drawn = outcome.design.sampler
            assert isinstance(drawn, GaussianMixture)
            self.gaussians, arrived = climbed(drawn.gaussians, outcome.sample, counts)
            self.climbing = not arrived and self.climbs > 0
            self.sampler = finished(self.gaussians, caution=2.5)
        else:
            self.fits -= 1
            self.fit(outcome.sample)

    def survey(self, task: Task, sample: Sample) -> None:
        """Places scouts: on the whole cube, at the user's peaks, and where a uniform sample suggests more."""
        domain = task.problem.domain
        scouts = whole_cube(domain.dimensions)
        if domain.unit_peaks.size:
            scouts = scouts.joined(around(domain.unit_peaks))
        room = min(self.size // (SCOUT_POINTS * domain.dimensions), MOST_GAUSSIANS) - 1
        found = hopeful_points(sample, room)
        self.gaussians = scouts if found is None else scouts.joined(found)

    def fit(self, sample: Sample) -> None:
        """Fits the Gaussians to any weighted sample, trying more of them and the other space."""
        assert self.gaussians is not None
        self.climbing, self.latest = False, sample
        weights, _ = tempered(sample.log_weights, max(len(sample) / 50, 4 * len(sample.u)))
        live = weights > 1e-6 * weights.mean()
        if not live.any():
            return
        u, heights, weights = sample.u.compress(live, axis=1), sample.heights[live], weights[live]
        few, few_weights = _thinned(weights, SEARCH_POINTS)
        few_u = u.take(few, axis=1)
        best = Fit.of(self.gaussians, few_u, few_weights).stepped(2)
        if (other := best.in_other_space(few_u)) and other.score > best.score:
            best = other
        for _ in range(2):
            split = best.split(heights[few], MOST_GAUSSIANS)
            if split is None or (split := split.stepped(EM_STEPS)).score <= best.score:
                break
            best = split
        self.gaussians = Fit.of(best.gaussians, u, weights).stepped(1).gaussians
        self.sampler = finished(self.gaussians)


def _thinned(weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About `count` of the points, by systematic resampling, with weights that stand for all."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    # An irrational phase keeps the stride from falling in step with the digits of a Sobol sequence.
    marks = (np.arange(count) + np.arange(count) * 0.6180339887498949 % 1) * (weights.sum() / count)
    kept, copies = np.unique(np.minimum(np.cumsum(weights).searchsorted(marks), len(weights) - 1), return_counts=True)
    return kept, copies.astype(float)
