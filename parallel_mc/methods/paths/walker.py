"""Follows whole arrays of paths, and adds up what each one scores with all its copies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...kernels import kernels
from ...problems.base import Form
from ...problems.states import rows_of
from ...problems.walk import Origin, Walk
from ...records import Array, Integers
from .growth import INTERVAL, OVERFLOW, Growth, overflow
from .guides import Guide
from .windows import FLOOR, STEERED_FLOOR, STEERED_START, TINY, Window

CROWD = 8  # Beyond so many particles a path the window's level rises, which bounds memory and the time of a step.
LEAST_CROWD = 1024  # Any block may hold this many particles, however few its paths.
GRACE = 100  # While the floor of the window is unknown, so many steps are made without roulette.
MESHES_A_CALL = 4  # Calling so many meshes costs about as much as all the other calls of a step.


class Particles(NamedTuple):
    states: np.ndarray
    weights: Array
    roots: Integers  # The number of the path that each particle belongs to.

    def copied(self, rows: Integers) -> Particles:
        return Particles(rows_of(self.states, rows), self.weights.take(rows), self.roots.take(rows))


# An observer sees the particles and their (n, k) scores after each step. It must copy whatever it keeps.
Observer = Callable[[Particles, Array], None]


@dataclass
class Walker:
    """The walks of one block. A window with a floor of 0 gets one from the weights after GRACE steps."""

    walk: Walk
    form: Form
    rng: np.random.Generator
    window: Window
    observers: Sequence[Observer] = ()
    guide: Guide | None = None  # A learned importance. Without one, a steered window asks the walk for its own.
    depth: int = 0  # The number of steps so far.
    counts: dict[str, Any] = field(default_factory=lambda: {"calls": 0, "steps": 0, "bytes": 0, "splits": 0})

    def __post_init__(self) -> None:
        self._floor = self.window.floor or TINY
        self._unit = 1.0  # The value of the walk's own importance at which a weight of 1 is at the level.

    def set_out(self, origin: Origin) -> tuple[Particles, Array]:
        """Return the first particles, and the (k, particles) totals, which hold their scores."""
        count = len(origin.weights)
        particles = Particles(origin.states, origin.weights, np.arange(count))
        totals = np.zeros((self.walk.score_width(self.form), count))
        if not origin.weights.all():
            particles = self._selected(particles, origin.weights.nonzero()[0])
        self.counts["bytes"] = origin.states.nbytes + 8 * origin.paths * self.form.components
        if len(particles.roots):
            self._score(particles, totals)
            if self.window.steered and not self.guide:
                self._unit = float(self.walk.importances(particles.states).mean()) / STEERED_START
        return particles, totals

    def follow(self, particles: Particles, totals: Array, until: float = math.inf) -> Particles:
        """Move the particles on until `until` steps are made, and return those that are left.

        Each state that a step reaches is scored into `totals`. The given states have been scored already.
        """
        paths, first_depth = totals.shape[1], self.depth
        growth = Growth(paths, self.walk.max_steps)
        crowd = max(CROWD * paths, LEAST_CROWD)
        most_particles, in_window = 0, False
        while len(particles.roots) and self.depth < until:
            if not in_window or self.window.steered or self.depth == GRACE or len(particles.roots) > 2 * crowd:
                particles = self._split_and_roulette(particles, crowd)
                if not len(particles.roots):
                    break
                most_particles = max(most_particles, len(particles.roots))
            particles, in_window = self._step(particles)
            if len(particles.roots):
                if self.depth % INTERVAL == 0 or self.depth > self.walk.max_steps:
                    growth.check(self.depth, particles.weights, particles.roots)
                self._score(particles, totals)
        if not np.isfinite(totals).all():
            raise overflow(self.depth)
        state_bytes = particles.states.itemsize * math.prod(particles.states.shape[1:])
        particle_bytes = state_bytes + 8 * (2 + len(totals))
        self.counts["bytes"] = max(self.counts["bytes"], most_particles * particle_bytes, totals.nbytes)
        self.counts["calls"] += (self.depth - first_depth) * (1 + len(self.walk.meshes) // MESHES_A_CALL)
        return particles

    def _step(self, particles: Particles) -> tuple[Particles, bool]:
        """Make one step. Return the particles that go on, and whether all their weights lie in the window."""
        states, weights, roots = particles
        if self.guide:
            self.guide.depart(weights)
        states, factors = self.walk.advance(self.rng, states)
        rows, found = np.empty(len(roots), np.int64), np.empty(3)
        kernels.carry_weights(factors, weights, roots, rows, found)
        kept, lightest, heaviest = found.tolist()
        in_window = self._floor <= lightest and heaviest <= self.window.ceiling and heaviest <= OVERFLOW / 2
        self.counts["steps"] += len(roots)
        self.depth += 1
        if kept == len(roots):
            return Particles(self.walk.survivors(states, None), weights, roots), in_window
        count = int(kept)
        if self.guide:
            self.guide.select(rows[:count])
        return Particles(self.walk.survivors(states, rows[:count]), weights[:count], roots[:count]), in_window

    def _score(self, particles: Particles, totals: Array) -> None:
        scores = self.walk.scores(particles.states, self.form)
        kernels.add_scores(scores, particles.weights, particles.roots, totals)
        if self.guide:
            self.guide.arrive(particles.states, particles.weights, scores)
        for observe in self.observers:
            observe(particles, scores)

    def _split_and_roulette(self, particles: Particles, crowd: int) -> Particles:
        """Apply the window, with its level raised if there would be more than about `crowd` particles."""
        window, sizes = self.window, np.abs(particles.weights)
        if not sizes[sizes.argmax()] < OVERFLOW:  # On short arrays, argmax is much quicker than max.
            raise overflow(self.depth)
        if self.guide:
            sizes *= self.guide.importances
        elif window.steered:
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
        return self._selected(particles, window.apply(self.rng, particles.weights, sizes, floor))

    def _selected(self, particles: Particles, rows: Integers) -> Particles:
        if self.guide:
            self.guide.select(rows)
        return particles.copied(rows)
