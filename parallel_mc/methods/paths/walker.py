"""Follows whole arrays of paths, and adds up what each one scores with all its copies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...kernels import kernels
from ...problems.base import Form
from ...problems.walk import Origin, Walk, rows_of
from ...records import Array, Integers
from .growth import INTERVAL, OVERFLOW, Growth, overflow
from .windows import FLOOR, STEERED_FLOOR, STEERED_START, TINY, Window

CROWD = 8  # particles a path, on average, beyond which the level rises: this bounds memory and the time of a step
LEAST_CROWD = 1024  # particles that any block may hold
GRACE = 100  # steps without roulette, while it is not known how light a particle may be and still matter


class Particles(NamedTuple):
    states: np.ndarray
    weights: Array
    roots: Integers  # the path that each belongs to

    def copied(self, rows: Integers) -> Particles:
        return Particles(rows_of(self.states, rows), self.weights.take(rows), self.roots.take(rows))


Observer = Callable[[Particles, Array], None]  # sees particles with their (n, k) scores, which both change later


@dataclass
class Walker:
    """The walks of one block. A window with a floor of 0 gets one from the weights after GRACE steps."""

    walk: Walk
    form: Form
    rng: np.random.Generator
    window: Window
    observers: Sequence[Observer] = ()
    depth: int = 0  # steps so far
    counts: dict[str, Any] = field(default_factory=lambda: {"calls": 0, "steps": 0, "bytes": 0, "splits": 0})

    def __post_init__(self) -> None:
        self._floor, self._unit = self.window.floor or TINY, 1.0

    def set_out(self, origin: Origin) -> tuple[Particles, Array]:
        """The first particles, and the (k, particles) totals with their scores."""
        count = len(origin.weights)
        particles = Particles(origin.states, origin.weights, np.arange(count))
        totals = np.zeros((self.walk.score_width(self.form), count))
        if not origin.weights.all():
            particles = particles.copied(origin.weights.nonzero()[0])
        self.counts["bytes"] = origin.states.nbytes + 8 * origin.paths * self.form.components
        if len(particles.roots):
            self._score(particles, totals)
            if self.window.steered:
                self._unit = float(self.walk.importances(particles.states).mean()) / STEERED_START
        return particles, totals

    def follow(self, particles: Particles, totals: Array, until: float = math.inf) -> Particles:
        """Moves scored particles on to the depth `until`, and returns those that get there, scored."""
        walk, paths, first_depth = self.walk, totals.shape[1], self.depth
        growth, crowd = Growth(paths, walk.max_steps), max(CROWD * paths, LEAST_CROWD)
        ceiling, found = min(self.window.ceiling, OVERFLOW / 2), np.empty(3)
        count, most, steps, is_level = len(particles.roots), 0, 0, False
        while count and self.depth < until:
            if not is_level or self.window.steered or self.depth == GRACE or count > 2 * crowd:
                particles = self._levelled(particles, crowd)
                if not (count := len(particles.roots)):
                    break
                most = max(most, count)
            states, weights, roots = particles
            states, factors = walk.advance(self.rng, states)
            rows = np.empty(count, np.int64)
            kernels.carry_weights(factors, weights, roots, rows, found)
            kept, lightest, heaviest = found.tolist()
            is_level = self._floor <= lightest and heaviest <= ceiling
            steps += count
            self.depth += 1
            if kept == count:
                particles = Particles(walk.survivors(states, None), weights, roots)
            else:
                count = int(kept)
                particles = Particles(walk.survivors(states, rows[:count]), weights[:count], roots[:count])
            if count:
                if self.depth % INTERVAL == 0 or self.depth > walk.max_steps:
                    growth.check(self.depth, particles.weights, particles.roots)
                self._score(particles, totals)
        if not np.isfinite(totals).all():
            raise overflow(self.depth)
        row_bytes = particles.states.itemsize * math.prod(particles.states.shape[1:]) + 8 * (2 + len(totals))
        self.counts["bytes"] = max(self.counts["bytes"], most * row_bytes, totals.nbytes)
        self.counts["calls"] += self.depth - first_depth
        self.counts["steps"] += steps
        return particles

    def _score(self, particles: Particles, totals: Array) -> None:
        scores = self.walk.scores(particles.states, self.form)
        kernels.add_scores(scores, particles.weights, particles.roots, totals)
        for observe in self.observers:
            observe(particles, scores)

    def _levelled(self, particles: Particles, crowd: int) -> Particles:
        """The particles after splitting and roulette."""
        window, sizes = self.window, np.abs(particles.weights)
        if not sizes[sizes.argmax()] < OVERFLOW:
            raise overflow(self.depth)
        if window.steered:
            sizes *= self.walk.importances(particles.states)
            sizes /= self._unit
        elif not window.floor and self.depth == GRACE:
            self._floor = max(FLOOR * min(float(sizes.mean()), 1), TINY)
        floor, heaviest = self._floor, sizes[sizes.argmax()]
        if heaviest > window.ceiling and (level := sizes.sum() / crowd) > 1:
            sizes /= level
            floor = max(floor, STEERED_FLOOR)
        elif len(sizes) > 2 * crowd:
            floor = max(floor, STEERED_FLOOR)
        elif heaviest <= window.ceiling and sizes[sizes.argmin()] >= floor:
            return particles
        self.counts["splits"] += int(heaviest > window.ceiling)
        return particles.copied(window.apply(self.rng, particles.weights, sizes, floor))
