"""Lets a trainer that starts from uniform points begin with a sample from around the user's peaks."""

from __future__ import annotations

from dataclasses import dataclass

from ....engine.plan import Task
from ....samplers.sampler import Cube
from .mixtures import CLIMBS, MixtureTrainer
from .peaks import around, whole_cube
from .trainer import Lesson, Outcome, Trainer


def after_hints(task: Task, size: int, pupil: Trainer) -> Trainer:
    domain = task.problem.domain
    if not domain.unit_peaks.size:
        return pupil
    scouts = whole_cube(domain.dimensions).joined(around(domain.unit_peaks))
    guide = MixtureTrainer(sampler=Cube(), size=size, fits=1)
    guide.send(scouts, CLIMBS)
    return Hinted(sampler=pupil.sampler, pupil=pupil, guide=guide)


@dataclass(kw_only=True)
class Hinted(Trainer):
    guide: MixtureTrainer
    pupil: Trainer

    def lesson(self) -> Lesson | None:
        return self.guide.lesson() or self.pupil.lesson()

    def learn(self, task: Task, outcome: Outcome) -> None:
        if self.guide.lesson() is None:
            self.pupil.learn(task, outcome)
        else:
            self.guide.learn(task, outcome)
            if self.guide.lesson() is None:
                self.pupil.begin_with(task, outcome.sample)
        self.sampler, self.notes = self.pupil.sampler, self.pupil.notes
