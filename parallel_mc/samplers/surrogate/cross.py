"""Sweeps until the train is as good as is wanted, or as the budget allows, and gives up early if it cannot help.

Where a train is far off at check points, those lend their coordinates to the next sweep as extra pivots. At the end
a search among many more points may find a small feature that all have missed, and then the sweeps go on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...records import Array, Record
from .allowance import stands_out, unmet
from .checks import Checks
from .measures import Measure
from .sweep import Sweep

ROUNDING = 4e-15  # relative error, of the integral or of a fibre, beyond which nothing is to be gained
LEVEL = 1e-12  # the spread under which Sobol points alone reach that
OVER_TOLERANCE = 3.0  # the residual that is sought, which even a few hundred samples bring within the tolerance
CUTOFF = 0.01  # of that residual, for singular values and meshes, whose errors add up
# Ranks and nodes of a first sweep. A large one saves rounds; the last still shows a rank of 2, and a rate of decay.
OPENINGS = ((8, 32), (6, 32), (4, 32), (3, 20), (3, 10))
OPENING_SHARE = 1 / 16  # of the samples, which a larger one may cost
REFINED_COST = (
    4  # times its planned cost, which the trial must hold for a larger one, so that its meshes can be refined
)
FIRST_TOLERANCE = 1e-6  # for the meshes of the first sweep: smooth fibres soon meet it, and others do not
ROUGH = 1e-4  # what meshes leave unresolved, over the integrand's spread, from which an unproven train is given up
PROVEN = 0.02  # residual over that spread, from which a train may use the whole allowance
PROGRESS = 4.0  # the factor by which a sweep must lower the residual, since it costs several times the one before
PATIENT_ROUNDS = 16  # in which an unproven train may show no progress, as one does until its rank is reached
GROWTHS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.15, 0.0)  # of the ranks in a sweep; the first that is affordable is taken
WORTH_MENDING = 30.0  # times the ordinary differences, from which the largest that the search finds gets a sweep
FORESEEN = 10.0  # times a train's flaws, up to which differences are no surprise
MOST_VALUES = 2**22  # in one round, which the master holds


@dataclass(frozen=True)
class Aim(Record):
    """What the train is for."""

    samples: int  # that are expected for the difference
    rtol: float
    atol: Array  # (components,) in the units of the checks
    insistent: bool  # whether to go on with an integrand that is not smooth

    def tolerances(self, integral: Array) -> Array:
        return np.maximum(self.atol, self.rtol * np.abs(integral))

    def residual(self, integral: Array) -> float:
        """The one at which to stop."""
        return max(OVER_TOLERANCE * float(self.tolerances(integral).min()), ROUNDING * math.sqrt(self.samples))


@dataclass(frozen=True)
class Fit(Record):
    """A finished sweep, and how far its train is from the integrand."""

    sweep: Sweep
    differences: Array  # (components, n) at the check points
    flaws: Array  # (3, n) places where the train may be off, as `unmet` takes them
    residual: float  # the root mean square of the difference, or more if the samples would miss much of the flaws
    foreseen: float  # the height of the differences that its own fibres lead one to expect

    @staticmethod
    def of(sweep: Sweep, checks: Checks, samples: int) -> Fit:
        differences, own_flaws = checks.values - sweep.train(checks.variables), sweep.flaws
        flaws = np.hstack([own_flaws, checks.flaw(differences, samples)])
        residual = max(checks.norm(differences), unmet(flaws, samples) * math.sqrt(samples))
        foreseen = FORESEEN * max(own_flaws[0].max(), ROUNDING * np.abs(checks.values).max())
        return Fit(sweep, differences, flaws, residual, float(foreseen))


@dataclass(frozen=True)
class Cross(Record):
    """Wants the fibres of its `sweep`; without one, a search if it `searches`; and else nothing more."""

    checks: Checks
    aim: Aim
    trial: int  # evaluations left for sweeps that the progress so far does not justify
    allowance: int  # and for all sweeps
    search: int  # evaluations, beside those, for the search
    sweep: Sweep | None = None
    best: Fit | None = None
    stalled: bool = False  # whether the last sweep made too little progress
    rounds: int = 0

    def begun(self, measures: list[Measure]) -> Cross:
        checks = self.checks
        if checks.spread < LEVEL:
            return self
        cutoff = self._cutoff(checks.values @ checks.masses)
        extra, tolerance = checks.drawn_by(checks.values), max(FIRST_TOLERANCE, cutoff)
        for rank, nodes in OPENINGS:
            sweep = Sweep.first(measures, extra[:, :rank], nodes, len(checks.values), tolerance, cutoff)
            if sum(sweep.costs) <= min(OPENING_SHARE * self.aim.samples, self._left / REFINED_COST) and self._affords(
                sweep
            ):
                break
        return replace(self, sweep=sweep) if self._affords(sweep) else self

    @property
    def suffices(self) -> bool:
        return self.best is not None and self.best.residual <= self.aim.residual(self.best.sweep.train.integral)

    @property
    def proven(self) -> bool:
        return self.best is not None and (self.best.residual <= PROVEN * self.checks.spread or self.suffices)

    @property
    def searches(self) -> bool:
        return self.sweep is None and self.search > 0 and self.proven

    def told(self, measures: list[Measure], values: Array) -> Cross:
        """After the (components, n) values at the sweep's fibres, in the units of the checks."""
        assert self.sweep is not None
        spent, proven = values.shape[1], self.proven
        trial = self.trial - (0 if proven and not self.stalled else spent)
        sweep = self.sweep.told(measures, values, self._left - spent)
        cross = replace(self, sweep=sweep, trial=trial, allowance=self.allowance - spent, rounds=self.rounds + 1)
        if sweep.finished:
            return cross._after(measures, Fit.of(sweep, self.checks, self.aim.samples))
        rough = not (proven or self.aim.insistent) and sweep.roughness > ROUGH * self.checks.spread
        return replace(cross, sweep=None) if rough else cross

    def searched(self, measures: list[Measure], found: Checks) -> Cross:
        """After the search, with the points at which it found the train furthest off."""
        assert self.best is not None
        checks = self.checks.joined(found)
        fit = Fit.of(self.best.sweep, checks, self.aim.samples)
        cross = replace(self, checks=checks, best=fit, search=0, stalled=False)
        heights = np.sort(np.abs(fit.differences[:, -len(found.masses) :]).max(axis=0))
        # A fibre through the flank of a feature leads to its summit, however little of it the flank shows.
        mend = stands_out(heights, self.search, fit.foreseen, WORTH_MENDING)
        return cross._continued(measures, fit) if mend else cross

    @property
    def _left(self) -> int:
        return self.allowance if self.proven and not self.stalled else min(self.trial, self.allowance)

    def _cutoff(self, integral: Array) -> float:
        return max(CUTOFF * self.aim.residual(integral), ROUNDING)

    def _affords(self, sweep: Sweep) -> bool:
        return sum(sweep.costs) <= self._left and max(sweep.costs) * len(self.checks.values) <= MOST_VALUES

    def _after(self, measures: list[Measure], fit: Fit) -> Cross:
        before = self.checks.spread if self.best is None else self.best.residual
        cross = replace(self, sweep=None, best=fit, stalled=not PROGRESS * fit.residual < before)
        # A later train that is proven stays even if it checks worse: its fibres may have met what the checks have not.
        if self.best is not None and not cross.proven and not fit.residual < self.best.residual:
            cross = replace(cross, best=self.best)
        if cross.proven or not fit.sweep.saturated:
            patient = not self.stalled and (cross.proven or self.aim.insistent)
        else:
            patient = self.aim.insistent or self.rounds + len(measures) <= PATIENT_ROUNDS
        if cross.suffices or not math.isfinite(fit.residual) or (cross.stalled and not patient):
            return cross
        return cross._continued(measures, fit)

    def _continued(self, measures: list[Measure], fit: Fit) -> Cross:
        """With the most ambitious next sweep that it can afford."""
        sweep, extra = fit.sweep, self.checks.drawn_by(fit.differences)
        cutoff = self._cutoff(sweep.train.integral)
        residual = max(fit.residual, cutoff)
        # Doubling the ranks about squares the residual, and the meshes must keep up. With ranks to spare they lead.
        finest = max(min(1e-3 * residual**2, sweep.tolerance) if sweep.saturated else 0.0, cutoff)
        for growth in GROWTHS:
            tolerance = residual * (finest / residual) ** max(growth, 0.3)
            following = sweep.following(measures, extra, growth, tolerance, cutoff)
            if self._affords(following):
                return replace(self, sweep=following)
        return self
