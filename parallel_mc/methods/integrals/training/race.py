"""Races samplers, by the error that each would reach with Sobol points."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ....engine.diagnostics import saw_less
from ....engine.estimate import Estimate
from ....engine.plan import Task
from ....records import Array
from ....samplers.sampler import Sampler
from .trainer import Lesson, Outcome, Trainer

REPLICATES = 8
CLOSE = 6.0  # a rival whose predicted variance is within this factor of the best gets a longer heat
FINALISTS = 3
PRIOR = 3.0  # the weight of the usual order, beside the logarithm of the points in a cell


@dataclass(kw_only=True)
class Race(Trainer):
    entrants: dict[str, Sampler]
    size: int  # of a first heat
    final_size: int  # of a second one; 0 for none
    horizon: int
    waiting: list[str]
    growths: dict[str, Array] = field(default_factory=dict)  # from the variance of a heat to that of the run
    winner: str = ""

    @staticmethod
    def opened(entrants: dict[str, Sampler], references: dict[str, Estimate], lesson: int, horizon: int) -> Race:
        # The budget may end the race early, so the user's channels run first, and then the latest trained.
        names, size = sorted(entrants, key=lambda name: name == "multichannel")[::-1], max(lesson // 2, 64)
        return Race(
            sampler=entrants[names[0]], entrants=entrants, references=references, waiting=names, size=size,
            final_size=2 * lesson if horizon >= 2**15 else 0, horizon=horizon,
        )  # fmt: skip

    def lesson(self) -> Lesson | None:
        if not self.waiting:
            return None
        return Lesson(self.entrants[self.waiting[0]], self.size, REPLICATES, keep=False, nets=True)

    def learn(self, task: Task, outcome: Outcome) -> None:
        name = self.waiting.pop(0)
        self.references[name] = outcome.estimate.pooled()
        self.growths[name] = variance_factor(outcome.estimate, task.problem.domain.dimensions, self.horizon)
        scores = predicted_variances(self.growths, self.references)
        ranking = sorted(scores, key=scores.__getitem__)
        self.winner, self.sampler = ranking[0], self.entrants[ranking[0]]
        self.notes = {"chosen": self.winner, "race": {name: math.sqrt(scores[name]) for name in ranking}}
        close = [name for name in ranking[:FINALISTS] if scores[name] < CLOSE * scores[self.winner]]
        if not self.waiting and self.final_size and len(close) > 1:
            self.waiting, self.size, self.final_size = close, self.final_size, 0


def predicted_variances(growths: dict[str, Array], references: dict[str, Estimate]) -> dict[str, float]:
    """Each sampler's mean relative variance over the components, at the end of the run.

    A sampler whose value falls short of another's beyond their errors is charged the difference: it has lost a peak.
    """
    exponent = np.max([estimate.exponent for estimate in references.values()], axis=0)
    seen = {name: estimate.scaled(1, exponent) for name, estimate in references.items()}
    scale = np.max([estimate.magnitude for estimate in seen.values()], axis=0) ** 2
    scores = {}
    for name, growth in growths.items():
        own = seen[name]
        variance = own.variance * growth
        for other in seen.values():
            variance = np.maximum(variance, np.where(saw_less(own, other), (other.value - own.value) ** 2, 0))
        # Relative to what it saw itself, a sampler that saw little is not flattered by its small numbers.
        own_scale = np.sqrt(own.magnitude**2 * np.minimum(own.magnitude**2, scale))
        relative = np.divide(variance, own_scale, out=np.where(scale > 0, 1.0, 0.0), where=own_scale > 0)
        scores[name] = float(relative.mean())
    return scores


def variance_factor(heat: Estimate, dimensions: int, horizon: int) -> Array:
    """The variance falls as n ** -order. The gain over random points so far shows the order, the more so the more
    points a cell had. Even a jump leaves 1 + 1/d. The floor that a leak sets is taken at the horizon."""
    quoted, heat = heat.variance, replace(heat, rare_chance=min(heat.rare_chance, 1 / horizon))
    points = heat.samples / heat.replicates
    typical = float((heat.cell_samples * np.log(heat.cell_samples / heat.replicates)).sum() / heat.samples)
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(np.log(heat.scatter.sum(axis=0) / heat.variance), nan=0, posinf=0, neginf=0)
    order = 1 + np.clip((gain + PRIOR * 1.3 / dimensions) / (typical + PRIOR), min(1 / dimensions, 0.5), 2)
    growth = max(horizon / 16 / points, 1)
    predicted = np.maximum(heat.variance * growth**-order * (heat.samples * growth / horizon), heat.floor)
    return np.divide(predicted, quoted, out=np.ones_like(quoted), where=quoted > 0)
