"""Races samplers, by the error that each would reach with Sobol points."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ...engine.diagnostics import gap
from ...engine.estimate import Estimate
from ...engine.plan import Task
from ...records import Array
from ...sampling.sampler import Sampler
from .trainer import Lesson, Outcome, Trainer

REPLICATES = 8
CLOSE = 6.0  # a rival whose predicted variance is within this factor of the best gets a longer heat
FINALISTS = 3
SAW_LESS = 4.0  # errors by which a sampler must fall short of another to be suspected of missing a peak


@dataclass(kw_only=True)
class Race(Trainer):
    entrants: dict[str, Sampler]
    size: int  # of a first heat
    final_size: int  # of a second one; 0 for none
    horizon: int
    waiting: list[str]
    heats: dict[str, Estimate] = field(default_factory=dict)
    winner: str = ""

    def lesson(self) -> Lesson | None:
        if not self.waiting:
            return None
        return Lesson(self.entrants[self.waiting[0]], self.size, REPLICATES, keep=False, nets=True)

    def learn(self, task: Task, outcome: Outcome) -> None:
        name = self.waiting.pop(0)
        self.heats[name] = self.witnesses[name] = outcome.estimate.pooled()
        scores = predicted_variances(self.heats, self.witnesses, self.horizon)
        ranking = sorted(scores, key=scores.__getitem__)
        self.winner, self.sampler = ranking[0], self.entrants[ranking[0]]
        self.notes = {"chosen": self.winner, "race": {name: math.sqrt(scores[name]) for name in ranking}}
        close = [name for name in ranking[:FINALISTS] if scores[name] < CLOSE * scores[self.winner]]
        if not self.waiting and self.final_size and len(close) > 1:
            self.waiting, self.size, self.final_size = close, self.final_size, 0


def predicted_variances(heats: dict[str, Estimate], witnesses: dict[str, Estimate], horizon: int) -> dict[str, float]:
    """Each sampler's mean relative variance over the components, at `horizon` evaluations.

    A sampler whose value falls short of another's beyond their errors is charged the difference: it has lost a peak.
    """
    exponent = np.max([estimate.exponent for estimate in witnesses.values()], axis=0)
    seen = {name: estimate.scaled(1, exponent) for name, estimate in witnesses.items()}
    scale = np.max([estimate.magnitude for estimate in seen.values()], axis=0) ** 2
    scores = {}
    for name in heats:
        own = seen[name]
        variance = _extrapolated(own, horizon)
        for other in seen.values():
            lost = (other.magnitude > own.magnitude) & (np.abs(gap(other, own)) > SAW_LESS)
            variance = np.maximum(variance, np.where(lost, (other.value - own.value) ** 2, 0))
        # Relative to what it saw itself, a sampler that saw little is not flattered by its small numbers.
        own_scale = np.sqrt(own.magnitude**2 * np.minimum(own.magnitude**2, scale))
        relative = np.divide(variance, own_scale, out=np.where(scale > 0, 1.0, 0.0), where=own_scale > 0)
        scores[name] = float(relative.mean())
    return scores


def _extrapolated(heat: Estimate, horizon: int) -> Array:
    """The variance falls as n ** -order, and the gain over random points so far shows the order."""
    points = max(heat.samples / heat.replicates, 2)
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(np.log(heat.scatter.sum(axis=0) / heat.variance), nan=0, posinf=0, neginf=0)
    order = 1 + np.clip(gain / math.log(points), 0, 2)
    growth = max(horizon / 16 / points, 1)
    return heat.variance * growth**-order * (heat.replicates * points * growth / horizon)
