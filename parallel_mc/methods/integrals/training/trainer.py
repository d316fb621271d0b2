"""A trainer asks for lessons, rounds that do not count, and learns a sampler from their outcomes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ....engine.estimate import Estimate
from ....engine.plan import Task
from ....engine.tally import WATCHED, Tally
from ....kernels import kernels
from ....records import Array, Record
from ....samplers.allocation import floor_power
from ....samplers.design import Design
from ....samplers.sampler import Sampler

SMALLEST_LESSON, LARGEST_LESSON = 2**6, 2**15  # the master learns alone, while all other ranks wait
LESSON_NUMBERS = 2**19  # coordinates and values that one lesson may bring to the master
SURVEY_SHARES = 1 / 8, 3 / 16  # of the horizon: more finds narrower peaks, and leaves less for the answer
AMPLE = 2**19  # the horizon from which the other lessons leave room for the larger share
LARGEST_SURVEY = 2**18


def lesson_size(task: Task, horizon: int) -> int:
    """The points of one lesson, for a run of `horizon` evaluations: a share that falls as the budget grows."""
    most = min(LARGEST_LESSON, max(LESSON_NUMBERS / _width(task), 512))
    return floor_power(min(max(horizon**0.75 / 3.5, SMALLEST_LESSON), most))


def survey_size(task: Task, horizon: int) -> int:
    """The uniform points among which peaks are sought. A narrow one is found only if a point lands on its foot."""
    lesson = lesson_size(task, horizon)
    share = SURVEY_SHARES[horizon >= AMPLE]
    most = min(share * horizon, LARGEST_SURVEY, 4 * LESSON_NUMBERS / _width(task))
    return lesson * max(round(most / lesson), 4)


def _width(task: Task) -> int:
    return max(task.problem.domain.dimensions, min(task.form.components, WATCHED))


@dataclass(frozen=True)
class Lesson:
    sampler: Sampler
    size: int  # at most, if the sampler's cells allow
    replicates: int = 4  # 0 for random points
    keep: bool = True
    nets: bool = False  # whether counts are powers of two, as in the rounds that count


def exp(logs: Array) -> Array:
    """A faster np.exp, for weights."""
    values = np.array(logs)
    kernels.exponential(values)
    return values


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights * weights).sum()) if weights.any() else 0.0


def tempered(logs: Array, wanted: float) -> tuple[Array, float]:
    """exp(power * logs), scaled to at most 1, and about the largest power up to 1 that leaves `wanted` points.

    Weights that a few points dominate teach nothing but noise. A power of them leads part of the way, safely.
    """
    finite = logs > -np.inf
    if not finite.any():
        return np.zeros(len(logs)), 0.0
    logs = logs - logs.max()
    wanted = min(wanted, finite.sum() / 2)
    if effective_size(weights := exp(logs)) >= wanted:
        return weights, 1.0
    top = np.sort(logs[finite])[::-1][: int(32 * wanted) + 1]  # the rest hardly count at any power in question
    low, high = math.log(min(0.2 / max(-top[int(wanted * 1.5)], 1e-300), 1)), 0.0
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(exp(top * math.exp(middle))) >= wanted else (low, middle)
    return exp(logs * math.exp(low)), math.exp(low)


@dataclass(frozen=True)
class Sample(Record):
    """Points of the unit cube with their weights: the integrand over the density that drew them."""

    u: Array  # (d, n)
    volume: Array  # (n,) 1 / density; 0 for a point that does not count
    logs: Array  # (watched components, n) log |weight|
    signs: Array

    def __len__(self) -> int:
        return len(self.volume)

    def pick(self, which: Any) -> Sample:
        return Sample(*(np.ascontiguousarray(rows[..., which]) for rows in self.__getstate__().values()))

    def joined(self, other: Sample) -> Sample:
        pairs = zip(self.__getstate__().values(), other.__getstate__().values(), strict=True)
        return Sample(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @cached_property
    def relative_logs(self) -> Array:
        """`logs` with each component relative to its own mean size, leaving out components that are all zero."""
        top = self.logs.max(axis=1, keepdims=True)
        seen = top[:, 0] > -np.inf
        logs = self.logs[seen] - top[seen]
        return logs - np.log(exp(logs).mean(axis=1, keepdims=True))

    @cached_property
    def log_weights(self) -> Array:
        """(n,) logarithms of the weights' lengths: what a sampler should make level."""
        if len(self.logs) == 1:
            return self.logs[0]
        top = self.relative_logs.max(axis=0, initial=-np.inf)
        with np.errstate(all="ignore"):
            return np.where(top > -np.inf, top + np.log(exp(2 * (self.relative_logs - top)).sum(axis=0)) / 2, -np.inf)

    @cached_property
    def heights(self) -> Array:
        """(n,) logarithms of the integrand's size, up to a constant."""
        return self.log_weights - np.log(np.where(self.volume > 0, self.volume, 1))

    @cached_property
    def weights(self) -> Array:
        return tempered(self.log_weights, 0)[0]

    @property
    def efficiency(self) -> float:
        """The effective share of the points: 1 if the weights are level."""
        return effective_size(self.weights) / len(self)


@dataclass(frozen=True)
class Outcome:
    design: Design
    tally: Tally
    estimate: Estimate

    @cached_property
    def sample(self) -> Sample:
        return Sample(*(self.tally.rows[name] for name in ("u", "volume", "logs", "signs")))


@dataclass(kw_only=True)
class Trainer(Record):
    sampler: Any  # the best so far; training may be cut short at any lesson
    notes: dict[str, Any] = field(default_factory=dict)  # for the result's details
    references: dict[str, Estimate] = field(default_factory=dict)  # other samplers' estimates, to check the answer by

    def lesson(self) -> Lesson | None:
        """The next lesson, or None when training is over."""
        raise NotImplementedError

    def learn(self, task: Task, outcome: Outcome) -> None:
        raise NotImplementedError

    def begin_with(self, task: Task, sample: Sample) -> None:
        """Takes a head start from a sample that another sampler drew."""
        raise NotImplementedError
