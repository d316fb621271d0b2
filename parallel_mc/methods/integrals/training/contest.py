"""The training of `auto`: surveys the integrand, trains the samplers that may suit it, and races them."""

from __future__ import annotations

from dataclasses import dataclass, field

from ....engine.plan import Task
from ....samplers.axis_map import AxisMap
from ....samplers.gaussians import MAX_FULL, Gaussians
from ....samplers.sampler import Cube, Sampler
from .apexes import ApexTrainer
from .marginals import SEPARATION_FLOOR, MapTrainer
from .mixtures import CUT_SHORT, TIGHT, MixtureTrainer, finished
from .peak_maps import PeakMapTrainer
from .peaks import has_spike, whole_cube
from .product import product_map
from .profiles import ProfileTrainer
from .race import Race
from .subdivision import BoxTrainer, most_cells
from .trainer import Lesson, Outcome, Sample, Trainer

PEAKED = 0.1  # the efficiency of uniform points under which peaks are sought
NEARLY_LEVEL = 0.97  # the efficiency of a map that only cones would beat, or boxes in few dimensions
LEVEL_MAPS = 0.85  # the efficiency of a map for each peak that nothing else would beat
FEW_DIMENSIONS = 4
BOX_CELLS = 4  # boxes are tried if they can be this fine on every axis
MOST_BOXES = 1024  # more would leave each too small a net
CONE_DIMENSIONS, RIDGE_DIMENSIONS = 10, 512
PROFILE_LESSON = 256  # points, below which a profile cannot be learned
SCOUT_DIMENSIONS = 16  # in more, the map is trained first: scouts may use up the budget to no avail
MIXTURE_SHARE, TRAINING_SHARE = 0.4, 0.47  # of the horizon, spent when the mixture must stop, and when the race starts


@dataclass(kw_only=True)
class Contest(Trainer):
    horizon: int
    size: int  # of a lesson
    survey_size: int  # for a peaked integrand; others get one lesson
    entrants: dict[str, Sampler]
    channels: Trainer | None
    stages: list[str] = field(default_factory=lambda: ["survey"])  # the first is under way
    pupil: Trainer | None = None  # the trainer of that stage; None during the survey
    survey: Sample | None = None
    best: Sample | None = None  # the sample that shows the integrand best so far
    peaks: Gaussians | None = None  # the mixture, unless it fits exactly
    product: AxisMap | None = None
    is_product: bool = False
    spent: int = 0

    def lesson(self) -> Lesson | None:
        if self.pupil is not None:
            return self.pupil.lesson()
        if not self.stages:
            return None
        return Lesson(Cube(), self.size if self.survey is None else self.survey_size - self.size)

    def learn(self, task: Task, outcome: Outcome) -> None:
        self.spent += outcome.design.size
        if self.pupil is None:
            first = self.survey is None
            self.survey = self.best = outcome.sample if self.survey is None else self.survey.joined(outcome.sample)
            self.references["the survey"] = outcome.estimate
            if first and self._peaked(task):
                return
            self._choose_stages(task, self.survey)
        else:
            self.pupil.learn(task, outcome)
            if self.stages[0] in ("multichannel", "mixture") and self._peaked(task):
                self.best = outcome.sample
        if isinstance(self.pupil, Race):  # should the budget end the race early, its leader stands
            self._collect("race")
        while self.stages and (self.pupil is None or self.pupil.lesson() is None or self._overdrawn()):
            self._collect(self.stages.pop(0))
            self.pupil = self._trainer(task, self.stages[0]) if self.stages and not self._overdrawn() else None

    def _peaked(self, task: Task) -> bool:
        assert self.survey is not None
        if task.problem.domain.unit_peaks.size or len(self.survey) > self.size:
            return True
        return self.survey.efficiency < PEAKED or has_spike(self.survey)

    def _choose_stages(self, task: Task, survey: Sample) -> None:
        self.product, self.is_product = (None, False) if task.problem.domain.unit_peaks.size else product_map(survey)
        seek_peaks = self._peaked(task) and not self.is_product
        special = ["cones", "radial", "ridge"]  # each is skipped at no cost unless the sample has its shape
        if seek_peaks and len(survey.u) <= SCOUT_DIMENSIONS:
            self.stages += ["multichannel", "mixture", *special, "maps", "vegas", "adaptive", "race"]
        else:
            self.stages += ["multichannel", "vegas", "mixture", *special, "adaptive", "race"]

    def _overdrawn(self) -> bool:
        stage = self.stages[0]
        return stage != "race" and self.spent > (MIXTURE_SHARE if stage == "mixture" else TRAINING_SHARE) * self.horizon

    def _collect(self, stage: str) -> None:
        pupil = self.pupil
        assert self.survey is not None
        if isinstance(pupil, Race):
            self.sampler, self.references = pupil.sampler, pupil.references
            self.notes = pupil.notes | {key: value for key, value in self.notes.items() if key == CUT_SHORT}
            if pupil.winner == "multichannel" and self.channels:
                self.notes = pupil.notes | self.channels.notes  # the user has said where the peaks are
        elif pupil is not None:
            self.entrants[stage] = pupil.sampler
            if stage == "multichannel":
                self.channels = pupil
            elif isinstance(pupil, MixtureTrainer):
                self.notes, self.peaks = self.notes | pupil.notes, None if pupil.exact else pupil.fitted
        few = len(self.survey.u) <= FEW_DIMENSIONS
        if isinstance(pupil, MapTrainer):
            self.entrants["separation"] = pupil.sampler.blended(SEPARATION_FLOOR)
            if pupil.efficiency > (NEARLY_LEVEL if not self.is_product else 0.8) and self.stages[0] == "mixture":
                self.stages = ["cones", "adaptive", "race"] if few else ["cones", "race"]
        elif isinstance(pupil, PeakMapTrainer) and pupil.efficiency > LEVEL_MAPS:
            self.stages = ["race"]
        elif isinstance(pupil, MixtureTrainer) and pupil.exact and not few:
            self.stages = ["race"]  # nothing comes near the integrand's own shape
        elif isinstance(pupil, MixtureTrainer) and pupil.fitted is not None and not (pupil.fits or pupil.exact):
            self.entrants["mixture (tight)"] = finished(pupil.fitted, TIGHT)

    def _trainer(self, task: Task, stage: str) -> Trainer | None:
        assert self.survey is not None and self.best is not None
        dimensions = len(self.survey.u)
        if stage == "race":
            return Race.opened(self.entrants, self.references, self.size, self.horizon)
        if stage == "multichannel":
            return self.channels
        if stage == "vegas":
            return self._map_trainer(task, self.best)
        if stage == "mixture":
            return self._mixture_trainer(task, self.survey)
        if stage == "maps" and self.peaks is not None:
            return PeakMapTrainer.of(self.peaks, self.best, 2 * self.size)
        if stage == "cones" and 1 < dimensions <= CONE_DIMENSIONS and self.size >= PROFILE_LESSON:
            return ApexTrainer.of(self.best, self.size)
        if stage == "radial" and 1 < dimensions <= MAX_FULL and self.size >= PROFILE_LESSON:
            return ProfileTrainer.radial(self.best, self.size)
        if stage == "ridge" and 1 < dimensions <= RIDGE_DIMENSIONS and self.size >= PROFILE_LESSON:
            return ProfileTrainer.ridge(self.best, self.size)
        cells = min(most_cells(task, self.horizon // 2), MOST_BOXES)
        if stage == "adaptive" and dimensions <= 16 and cells >= BOX_CELLS**dimensions:
            boxes = BoxTrainer.from_even(task, 0, min(2 * self.size, 24 * cells), 3, cells)
            boxes.begin_with(task, self.best)
            return boxes
        return None

    def _map_trainer(self, task: Task, best: Sample) -> Trainer:
        if self.product is not None and (self.is_product or (best.volume == 1).all()):
            return MapTrainer(sampler=self.product, size=2 * self.size, lessons=2 if self.is_product else 4)
        trainer = MapTrainer(sampler=AxisMap.identity(len(best.u)), size=self.size, lessons=5)
        if (best.volume == 1).all():
            trainer.study(best.u, best)
        else:
            trainer.begin_with(task, best)
        return trainer

    def _mixture_trainer(self, task: Task, survey: Sample) -> Trainer | None:
        dimensions = len(survey.u)
        if dimensions > MAX_FULL and not task.problem.domain.unit_peaks.size:
            return None
        trainer = MixtureTrainer(sampler=Cube(), size=self.size)
        if self._peaked(task):
            trainer.begin_with(task, survey)
        else:
            trainer.fitted, trainer.fits = whole_cube(dimensions), 1
            trainer.fit(survey)
        return trainer
