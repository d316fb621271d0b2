"""Sweeps until the train is as good as is wanted, or as the budget allows, and gives up early if it cannot help.

Check points, which no fibre passes through, measure each train's residual. Where it is large, they lend their
coordinates to the next sweep as extra pivots.
"""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from ...records import Array, Record
from .allowance import UNMET, stands_out, unmet
from .measures import GOLDEN, Measure
from .sweep import MOST_RANK, Sweep
from .train import TensorTrain

CUTOFF = 0.01  # of the residual that is sought, for singular values and meshes, whose errors add up
LEAST_CUTOFF = 4e-15  # below which both would follow rounding
FIRST_TOLERANCE = 1e-6  # for the meshes of the first sweep: smooth fibres soon meet it, and others do not
ROUGH = 1e-4  # what meshes leave unresolved, over the integrand's spread, from which an unproven train is given up
PROVEN = 0.02  # residual over that spread, from which a train may use the whole allowance
FIRST_PROGRESS = 3.0  # the factor by which the first sweep must lower it
PROGRESS = 4.0  # likewise for later sweeps, each of which costs several times the one before
PATIENT_ROUNDS = 16  # in which an unproven train may show no progress, as one does until its rank is reached
GROWTHS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.15, 0.0)  # of the ranks in a sweep; the first that is affordable is taken
WORTH_MENDING = 30.0  # times the ordinary differences, from which the largest that the search finds gets a sweep
FORESEEN = 10.0  # times the train's flaws and its cutoff, up to which differences are expected
MOST_VALUES = 2**22  # in one round, which the master holds


@dataclass(frozen=True)
class Checks(Record):
    """Points with the (components, n) values there, in units that make each component's root mean square about 1."""

    open: Array
    variables: Array  # of the polynomials
    values: Array
    masses: Array  # (n,) the share of the domain that each stands for

    def joined(self, other: Checks) -> Checks:
        return Checks(*(np.concatenate(pair, axis=-1) for pair in zip(astuple(self), astuple(other), strict=True)))

    def norm(self, values: Array) -> float:
        """The root mean square of the largest component."""
        return math.sqrt((values**2 @ self.masses).max())

    @cached_property
    def spread(self) -> float:
        return self.norm(self.values - (self.values @ self.masses / self.masses.sum())[:, None])

    def flaw(self, differences: Array, samples: int) -> Array:
        """(2, 1) the height and mass of the point at which so many samples could miss most of a difference."""
        heights = np.abs(differences).max(axis=0)
        at = (heights * np.minimum(self.masses, UNMET / samples)).argmax()
        return np.array([[heights[at]], [self.masses[at]]])

    def drawn_by(self, values: Array) -> Array:
        """(d, m) of the points, by priority sampling: those of the largest values alone would be much alike."""
        uniforms = (np.arange(1, len(self.masses) + 1) * GOLDEN) % 1
        priorities = np.abs(values).max(axis=0) * np.sqrt(self.masses) / uniforms
        return self.open[:, np.argsort(-priorities, kind="stable")[:MOST_RANK]]


@dataclass(frozen=True)
class Fit(Record):
    """A train, and how far it is from the integrand."""

    sweep: Sweep  # that built it
    flaws: Array  # (2, n) heights and masses of places where it may be off
    residual: float  # its root mean square, raised by what the samples would miss of the flaws

    @property
    def train(self) -> TensorTrain:
        return self.sweep.train


@dataclass(frozen=True)
class Cross(Record):
    """The whole of the interpolation. It is over when `sweep` is None."""

    checks: Checks
    samples: int  # that are expected for the difference
    wanted: float  # the residual at which to stop
    trial: int  # evaluations left for sweeps that the progress so far does not justify
    allowance: int  # and for all
    search: int  # evaluations, beside those, for the search
    insistent: bool  # whether to go on with an integrand that is not smooth
    sweep: Sweep | None = None
    best: Fit | None = None
    stalled: bool = False  # whether the last sweep made too little progress
    rounds: int = 0

    def begun(self, measures: list[Measure]) -> Cross:
        cutoff, extra = max(CUTOFF * self.wanted, LEAST_CUTOFF), self.checks.drawn_by(self.checks.values)
        sweep = Sweep.first(measures, extra, len(self.checks.values), max(FIRST_TOLERANCE, cutoff), cutoff)
        return replace(self, sweep=sweep) if self._affords(sweep) else self

    @property
    def proven(self) -> bool:
        return self.best is not None and self.best.residual <= max(PROVEN * self.checks.spread, self.wanted)

    @property
    def _left(self) -> int:
        return self.allowance if self.proven and not self.stalled else min(self.trial, self.allowance)

    def _affords(self, sweep: Sweep) -> bool:
        return sum(sweep.costs) <= self._left and max(sweep.costs) * len(self.checks.values) <= MOST_VALUES

    def told(self, measures: list[Measure], values: Array) -> Cross:
        """After the (components, n) values at the sweep's fibres, in the units of the checks."""
        assert self.sweep is not None
        spent, proven = values.shape[1], self.proven
        trial = self.trial - (0 if proven and not self.stalled else spent)
        sweep = self.sweep.told(measures, values, self._left - spent)
        cross = replace(self, sweep=sweep, trial=trial, allowance=self.allowance - spent, rounds=self.rounds + 1)
        if sweep.finished:
            return cross._after(measures, sweep)
        rough = not (proven or self.insistent) and sweep.roughness > ROUGH * self.checks.spread
        return replace(cross, sweep=None) if rough else cross

    @property
    def foreseen(self) -> float:
        """The height of the differences that the best train's own fibres lead one to expect."""
        assert self.best is not None
        sweep = self.best.sweep
        return FORESEEN * max(sweep.flaws[0].max(), LEAST_CUTOFF * np.abs(self.checks.values).max())

    @property
    def searches(self) -> bool:
        """Whether the search for features that the train lacks is due."""
        return self.sweep is None and self.proven and self.search > 0

    def searched(self, measures: list[Measure], found: Checks) -> Cross:
        """After the search, with the points at which it found the train furthest off."""
        assert self.best is not None
        heights = np.sort(np.abs(found.values - self.best.train(found.variables)).max(axis=0))
        cross = replace(self, checks=self.checks.joined(found), search=0, stalled=False)
        fit, differences = cross._fit(self.best.sweep)
        if not stands_out(heights, self.search, cross.foreseen, WORTH_MENDING):
            return replace(cross, best=fit)
        # A fibre through the flank of a feature leads to its summit, however little of it the flank shows.
        return replace(cross, best=fit)._continued(measures, fit, differences)

    def _fit(self, sweep: Sweep) -> tuple[Fit, Array]:
        """A finished sweep's fit, and its differences at the check points."""
        differences = self.checks.values - sweep.train(self.checks.variables)
        flaws = np.hstack([sweep.flaws, self.checks.flaw(differences, self.samples)])
        residual = max(self.checks.norm(differences), unmet(flaws, self.samples) * math.sqrt(self.samples))
        return Fit(sweep, flaws, residual), differences

    def _after(self, measures: list[Measure], sweep: Sweep) -> Cross:
        fit, differences = self._fit(sweep)
        before = self.checks.spread / FIRST_PROGRESS * PROGRESS if self.best is None else self.best.residual
        cross = replace(self, sweep=None, best=fit, stalled=not PROGRESS * fit.residual < before)
        # A later train that is proven stays even if it checks worse: its fibres may have met what the checks have not.
        if self.best is not None and not cross.proven and not fit.residual < self.best.residual:
            cross = replace(cross, best=self.best)
        patient = not self.stalled if cross.proven else self.insistent or self.rounds + len(measures) <= PATIENT_ROUNDS
        if not fit.residual > self.wanted or (cross.stalled and not patient):
            return cross
        return cross._continued(measures, fit, differences)

    def _continued(self, measures: list[Measure], fit: Fit, differences: Array) -> Cross:
        """With the most ambitious next sweep that it can afford."""
        sweep, residual, extra = fit.sweep, fit.residual, self.checks.drawn_by(differences)
        # Doubling the ranks about squares the residual, and the meshes must keep up. With ranks to spare they lead.
        growing = any(at.saturated for at in sweep.visited)
        aim = max(min(1e-3 * residual**2, sweep.tolerance) if growing else 0.0, sweep.cutoff)
        for growth in GROWTHS:
            following = sweep.following(measures, extra, growth, residual * (aim / residual) ** max(growth, 0.3))
            if self._affords(following):
                return replace(self, sweep=following)
        return self
