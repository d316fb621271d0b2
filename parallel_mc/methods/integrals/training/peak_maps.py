"""Learns an axis map for each peak. That suits peaks with heavy tails or kinks, which Gaussians fit badly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....engine.plan import Task
from ....records import Integers
from ....samplers.gaussians import Gaussians
from ....samplers.map_mixture import MapMixture
from .fitting import Fit
from .marginals import PARTS, fitted_map, refined
from .trainer import Lesson, Outcome, Sample, Trainer, tempered

MOST_MAPS = 16  # a point costs a search for each map and axis
MAP_POINTS = 256  # that each map needs in a lesson
LESSONS = 6
HOPELESS = 0.5  # an efficiency after the first lesson that shows the peaks to be no products
APART = 2.0  # widths beyond its typical radius, within which a higher point means that a Gaussian is on a slope
LEAST_SHARE = 0.1  # of a map's equal share, however small its mass


@dataclass(kw_only=True)
class PeakMapTrainer(Trainer):
    size: int
    lessons: int = LESSONS
    efficiency: float = 0.0  # of the last lesson

    @staticmethod
    def of(fitted: Gaussians, sample: Sample, size: int) -> PeakMapTrainer | None:
        """Starts each map from the points of one peak. None unless there are several peaks."""
        if len(fitted) < 2 or size < 2 * MAP_POINTS:
            return None
        peak = basins(fitted, sample)
        parts = [sample.pick(peak == k) for k in np.flatnonzero(np.bincount(peak) >= 16 * PARTS)]
        if not 1 < len(parts) <= min(MOST_MAPS, size // MAP_POINTS):
            return None
        return PeakMapTrainer(sampler=MapMixture(tuple(map(fitted_map, parts)), np.ones(len(parts))), size=size)

    def lesson(self) -> Lesson | None:
        return Lesson(self.sampler, self.size, PARTS) if self.lessons else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        """A map's share of f is its share of the density, so it learns from its own points with their usual weights."""
        sample, design = outcome.sample, outcome.design
        self.efficiency = sample.efficiency
        self.lessons = 0 if self.efficiency < HOPELESS and self.lessons < LESSONS else self.lessons - 1
        preimages, ends = design.uniforms(task, 0, design.size)[0], np.cumsum(design.cell_sizes) * PARTS
        maps, masses = list(self.sampler.maps), np.zeros(len(self.sampler.maps))
        for k, own in enumerate(map(slice, [0, *ends], ends[:-1])):
            weights, _ = tempered(2 * sample.log_weights[own], max((own.stop - own.start) / 24, 16))
            if weights.any():
                maps[k], masses[k] = (
                    refined(maps[k], preimages[:, own], weights, 2, own=True),
                    sample.weights[own].sum(),
                )
        if masses.any():
            self.sampler = replace(
                self.sampler, maps=tuple(maps), weights=masses / masses.sum() + LEAST_SHARE / len(maps)
            )


def basins(fitted: Gaussians, sample: Sample) -> Integers:
    """Numbers the points by peak. A Gaussian joins the one that holds a nearby point higher than all its own."""
    fit = Fit.of(fitted, sample.u, np.ones(len(sample)))
    owners, leader = fit.claims.argmax(axis=0), np.arange(len(fitted))
    tops = np.full(len(fitted), -np.inf)
    np.maximum.at(tops, owners, sample.heights)
    squares = np.where(sample.heights > tops[:, None], fitted.distances(fit.z), np.inf)
    for k in np.argsort(-tops, kind="stable"):
        if squares[k].min() < (np.sqrt(len(sample.u)) + APART) ** 2:
            leader[k] = leader[owners[squares[k].argmin()]]
    return leader[owners]
