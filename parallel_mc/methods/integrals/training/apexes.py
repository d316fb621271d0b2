"""Learns the cones for an integrand that rises towards one point: a corner, or a singularity anywhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....engine.plan import Task
from ....records import Array
from ....samplers.axis_map import AxisMap
from ....samplers.cones import Cones, faces
from .profiles import refined
from .trainer import Lesson, Outcome, Sample, Trainer

TOP = 32  # highest points of a sample, which show where the integrand is heading
AT_FACE = 1.7  # their mean distance from a face, in standard deviations, if they press against it; a bell has more
RISING = 0.7  # the logarithm of the highest over the last of them, beyond which no summit is in sight
CORNER_LESSONS, INNER_LESSONS = 1, 4  # an apex inside the cube has to be found by zooming in


@dataclass(kw_only=True)
class ApexTrainer(Trainer):
    size: int
    lessons: int
    height: float  # the logarithm of the integrand at the highest point so far

    @staticmethod
    def of(sample: Sample, size: int) -> ApexTrainer | None:
        order = np.argsort(-sample.heights, kind="stable")[:TOP]
        top, heights = sample.u[:, order], sample.heights[order]
        if heights[-1] == -np.inf or heights[0] == heights[-1]:
            return None
        nearest, mean = np.rint(top.mean(axis=1)), top.mean(axis=1)
        pressed = (np.abs(mean - nearest) < AT_FACE * top.std(axis=1)) | (np.abs(mean - nearest) < 0.05 * len(top))
        corner = pressed.all() and np.abs(mean - nearest).max() < 0.35
        if not corner and heights[0] - heights[-1] < RISING:
            return None
        apex = nearest if corner else np.where(np.abs(mean - nearest) < AT_FACE * top.std(axis=1), nearest, top[:, 0])
        lessons = CORNER_LESSONS if corner else INNER_LESSONS
        return ApexTrainer(sampler=_cones(AxisMap.identity(1), apex), size=size, lessons=lessons, height=heights[0])

    def lesson(self) -> Lesson | None:
        return Lesson(self.sampler, self.size, 2, nets=True) if self.lessons else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        sample, design, apex = outcome.sample, outcome.design, self.sampler.apex
        self.lessons -= 1
        if not sample.weights.any():
            return
        highest = np.argmax(sample.heights)
        if len(sample.logs) > 1 or sample.heights[highest] > self.height:
            apex, self.height = np.where(apex % 1 == 0, apex, sample.u[:, highest]), float(sample.heights[highest])
        identity = AxisMap.identity(1)
        preimages = design.uniforms(task, 0, design.size)[0][0]
        profile = identity if self.lessons else refined(identity, identity, preimages, sample.weights).blended(0.3)
        self.sampler = _cones(profile, apex)


def _cones(profile: AxisMap, apex: Array) -> Cones:
    shares = np.sqrt(faces(apex)[2])  # a flat pyramid has little volume, but lies near the apex
    return Cones(profile, apex, shares / shares.sum())
