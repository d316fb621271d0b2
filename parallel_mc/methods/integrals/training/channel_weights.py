"""Learns the weights of the user's channels (Kleiss and Pittau 1994), and control variates (Owen and Zhou 2000)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....engine.plan import Task
from ....engine.tally import WATCHED
from ....records import Array
from ....scale import from_logs
from .trainer import Lesson, Outcome, Trainer

FLOOR = 0.01  # of an equal share: a channel that seems useless may yet find something
UPDATES = 12  # on one sample, by reweighting it; overlapping channels converge slowly
LESSON_POINTS = 20  # a control variate, that a lesson needs for its coefficient to be worth having


@dataclass(kw_only=True)
class ChannelTrainer(Trainer):
    size: int
    lessons: int
    beta: float  # 0 keeps the weights
    control_variates: bool

    def lesson(self) -> Lesson | None:
        # Small weights are raised for the lesson, so that every channel is seen.
        raised = (self.sampler.weights + 0.1 / len(self.sampler.weights)) / 1.1 if self.beta else self.sampler.weights
        return Lesson(replace(self.sampler, weights=raised, coefficients=None), self.size, 2) if self.lessons else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        self.lessons -= 1
        mix, sample, controls = self.sampler, outcome.sample, outcome.tally.rows["controls"]
        history = self.notes.get("weight_history", mix.weights[None])
        for _ in range(UPDATES if self.beta and sample.weights.any() else 0):
            mix = replace(mix, weights=updated(mix.weights, mix.shares, controls, sample.weights, self.beta))
        self.notes["weight_history"] = np.vstack([history, mix.weights])
        # A correction has no place in any one bin, so with histograms the bins would no longer add up.
        possible = (
            not task.form.collectors and task.form.components <= WATCHED and len(sample) > LESSON_POINTS * len(controls)
        )
        if self.control_variates and possible and len(controls) > 1 and not self.lessons:
            values, exponent = from_logs(sample.logs)
            mix = replace(mix, coefficients=regression(mix.shares, controls, values * sample.signs), exponent=exponent)
        self.sampler = mix


def updated(weights: Array, shares: Array, controls: Array, w: Array, beta: float) -> Array:
    """One step of alpha_i <- alpha_i W_i^beta, where W_i is the mean of (f/g)^2 under channel i.

    The sample was drawn from another density g0: `controls` holds g_i/g0 and `w` holds |f|/g0. Each W_i is divided by
    the sample's estimate of the integral of g_i, so that level weights are a fixed point whatever the noise.
    """
    squares = (w / np.maximum(np.einsum("c,cn->n", shares, controls), 1e-100)) ** 2
    own = controls[: len(weights)]
    gains = np.einsum("cn,n->c", own, squares) / np.maximum(own.sum(axis=1), 1e-300)
    raised = weights * gains**beta
    if not raised.any():
        return weights
    raised = np.maximum(raised / raised.sum(), FLOOR / len(weights))
    return raised / raised.sum()


def regression(shares: Array, controls: Array, values: Array) -> Array:
    """The (cells, k) coefficients b that make (f - sum b_i g_i) / g least in variance, for g = sum shares_i g_i."""
    inverse = 1 / np.maximum(np.einsum("c,cn->n", shares, controls), 1e-100)
    gram = np.einsum("cn,en->ce", controls * inverse, controls)
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    right = np.einsum("cn,kn->ck", controls * inverse, values) / scale[:, None]
    return np.linalg.solve(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(gram)), right) / scale[:, None]
