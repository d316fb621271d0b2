"""The training of `auto`: surveys the integrand, trains the samplers that may suit it, and races them."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...engine.plan import Task
from ...sampling.axis_map import AxisMap
from ...sampling.gaussians import MAX_FULL
from ...sampling.sampler import Cube, Sampler
from .marginals import MapTrainer
from .mixtures import MixtureTrainer, finished
from .peaks import whole_cube
from .profiles import ProfileTrainer
from .race import Race
from .subdivision import BoxTrainer, most_cells
from .trainer import Lesson, Outcome, Sample, Trainer, lesson_size

PEAKED = 0.1  # the efficiency of uniform points under which peaks are sought
NEARLY_LEVEL = 0.97  # the efficiency of a map beyond which no other sampler is trained
BOX_DIMENSIONS = 10  # boxes seldom win in more
SEPARATION_FLOOR = 0.3


@dataclass(kw_only=True)
class Contest(Trainer):
    horizon: int
    size: int  # of a lesson
    stages: list[str]  # the first is under way
    pupil: Trainer | None = None  # the trainer of that stage; None during the survey
    entrants: dict[str, Sampler] = field(default_factory=dict)
    survey: Sample | None = None
    best: Sample | None = None  # the sample that shows the integrand best so far
    spent: int = 0

    @staticmethod
    def opened(task: Task, horizon: int, earlier: dict[str, Sampler], channels: Trainer | None) -> Contest:
        stages = ["survey", "multichannel", "mixture", "vegas", "radial", "ridge", "adaptive", "race"]
        contest = Contest(sampler=Cube(), horizon=horizon, size=lesson_size(task, horizon), stages=stages)
        contest.entrants, contest.notes = {"crude": Cube(), **earlier}, {"chosen": "crude"}
        contest.channels = channels
        return contest

    channels: Trainer | None = None

    def lesson(self) -> Lesson | None:
        if self.pupil is None:
            return Lesson(Cube(), self.size * (1 if self.survey is None else 3)) if self.stages else None
        return self.pupil.lesson()

    def learn(self, task: Task, outcome: Outcome) -> None:
        self.spent += outcome.design.size
        if self.pupil is None:
            first = self.survey is None
            self.survey = self.best = outcome.sample if self.survey is None else self.survey.joined(outcome.sample)
            if first and self._peaked(task):
                return
        else:
            self.pupil.learn(task, outcome)
            if outcome.design.keep and self.stages[0] in ("multichannel", "mixture"):
                self.best = outcome.sample
        if isinstance(self.pupil, Race):
            self.sampler, self.notes, self.witnesses = self.pupil.sampler, self.pupil.notes, self.pupil.witnesses
        while self.stages and (self.pupil is None or self.pupil.lesson() is None or self._overdrawn()):
            self._collect(self.stages.pop(0))
            self.pupil = self._trainer(task, self.stages[0]) if self.stages else None

    def _overdrawn(self) -> bool:
        return self.stages[0] != "race" and self.spent > 0.36 * self.horizon

    def _peaked(self, task: Task) -> bool:
        assert self.survey is not None
        domain = task.problem.domain
        return bool(domain.unit_peaks.size) or (self.survey.efficiency < PEAKED and domain.dimensions <= MAX_FULL)

    def _collect(self, stage: str) -> None:
        pupil = self.pupil
        if pupil is None or stage == "race":
            return
        self.entrants[stage] = pupil.sampler
        if isinstance(pupil, MapTrainer):
            self.entrants["separation"] = pupil.sampler.blended(SEPARATION_FLOOR)
            if pupil.efficiency > NEARLY_LEVEL and len(pupil.sampler.edges) > 4:
                self.stages = ["race"]
        elif isinstance(pupil, MixtureTrainer) and pupil.gaussians is not None:
            self.entrants["tight mixture"] = finished(pupil.gaussians, caution=0.25)

    def _trainer(self, task: Task, stage: str) -> Trainer | None:
        assert self.survey is not None and self.best is not None
        dimensions, peaked = len(self.survey.u), self._peaked(task)
        if stage == "race":
            names = list(self.entrants)
            return Race(
                sampler=Cube(), entrants=self.entrants, waiting=names, size=max(self.size // 2, 64),
                final_size=self.size * 2 if self.horizon >= 2**15 else 0, horizon=self.horizon,
            )  # fmt: skip
        if self._overdrawn():
            return None
        if stage == "multichannel":
            return self.channels
        if stage == "mixture" and (peaked or dimensions <= MAX_FULL):
            mixture = MixtureTrainer(sampler=Cube(), size=self.size, gaussians=whole_cube(dimensions))
            if peaked:
                mixture.survey(task, self.survey)
            else:
                mixture.fits = 1
                mixture.fit(self.survey)
            return mixture
        if stage == "vegas":
            vegas = MapTrainer(sampler=AxisMap.identity(dimensions), size=self.size, lessons=5)
            if peaked:
                vegas.begin_with(task, self.best)
            else:
                vegas.study(self.survey.u, self.survey)
            return vegas
        if stage == "radial" and 1 < dimensions <= MAX_FULL and self.size >= 512:
            return ProfileTrainer.radial(self.best, self.size)
        if stage == "ridge" and 1 < dimensions <= 512 and self.size >= 512:
            return ProfileTrainer.ridge(self.best, self.size)
        if stage == "adaptive" and dimensions <= BOX_DIMENSIONS:
            boxes = BoxTrainer.from_even(task, 0, self.size, 3, most_cells(task, self.horizon // 4))
            boxes.begin_with(task, self.best)
            return boxes
        return None
