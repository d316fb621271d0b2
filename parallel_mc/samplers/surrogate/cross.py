"""Decides how cross interpolation goes on: with another sweep over the axes, with a search, or not at all.

The rules are heuristics, and are needed because a sweep cannot tell whether the integrand suits a tensor train. After
each sweep, held-out check points give the residual, which is the root mean square of the integrand less the train.
The next sweep passes through the check points where the train is furthest off, and may double its ranks.

Until a train is proven, by a residual far below the integrand's spread, it has only a small trial budget, and it is
given up at the first kink or jump. Once it is very close, a search among many random points looks for small features
that it lacks. If the search finds one, the sweeps go on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...records import Array, Record
from .bias_bound import ORDINARY_RANK, has_outlier, missed_integral
from .checks import Checks
from .measures import Measure
from .sweep import Sweep

# These residuals and errors are relative to the integrand's spread.
PROVEN = 0.02  # A train with this residual will beat most samplers, so it may spend more than the trial budget.
CLOSE = 1e-5  # Above this residual a small feature would not stand out, so there is no search.
ROUGH = 1e-4  # An unproven train is given up if its meshes cannot get below this error.

PRECISION = 4e-15  # Rounding leaves about this relative error in a fibre or an integral.
LEAST_SPREAD = 1e-12  # An integrand that varies less than this needs no train.
OVER_TOLERANCE = 3.0  # The residual may be this many times the tolerance, since the samples will average it down.
CUTOFF = 0.01  # Each mesh and each dropped singular value may add this share of the residual that is sought.
# A first sweep takes the first of these ranks and numbers of nodes that costs at most a share of the trial budget.
# A large sweep saves rounds, and the rest of the budget must pay for refining its meshes.
FIRST_SWEEPS, FIRST_SHARE = ((8, 32), (6, 32), (4, 32), (3, 20), (3, 10)), 1 / 4
FIRST_TOLERANCE = 1e-6  # The first meshes aim at this error. Smooth fibres soon meet it, and rough ones do not.
GROWTHS = (1.0, 0.75, 0.5, 0.25, 0.0)  # The ranks grow by the first of these shares that the budget allows.
PROGRESS = 4.0  # A sweep has stalled unless it divides the residual by this, as it costs several times the last one.
PATIENT_ROUNDS = 16  # For so many rounds ranks may grow in vain, as they do until they can follow an oscillation.
WORTH_A_SWEEP = 30.0  # The search has found a feature if its largest difference is this many times an ordinary one.
NARROW = 1e6  # If the residual is this many times the median difference, it comes from a narrow feature.
SURPRISE = 10.0  # A difference is expected unless it is this many times what the train's own errors suggest.
MOST_VALUES = 2**22  # A round has at most this many values, since the master holds them all.


@dataclass(frozen=True)
class Aim(Record):
    """What the train is for."""

    samples: int  # About this many samples of the difference will make the answer.
    rtol: float
    atol: Array  # (components,) This is in the units of the check points' values.
    insists: bool  # True if the user asked for a train, so that it goes on even if the integrand seems rough.

    def tolerances(self, integral: Array) -> Array:
        return np.maximum(self.atol, self.rtol * np.abs(integral))

    def residual(self, integral: Array) -> float:
        """Return the residual at which the samples will meet the tolerance, or else reach rounding."""
        return max(OVER_TOLERANCE * float(self.tolerances(integral).min()), PRECISION * math.sqrt(self.samples))

    def cutoff(self, integral: Array) -> float:
        """Return the error that a single mesh or dropped singular value may add."""
        return max(CUTOFF * self.residual(integral), PRECISION)


@dataclass(frozen=True)
class Fit(Record):
    """A finished sweep, and how far its train is from the integrand."""

    sweep: Sweep
    differences: Array  # (components, n) This is the integrand less the train at the check points.
    flaws: Array  # (3, n) These are the places where the train may be off, as `BiasBound` takes them.
    residual: float  # This exceeds the root mean square of the differences if samples would miss much of the flaws.
    expected_height: float  # The errors of the sweep's own meshes explain differences up to this height.

    @staticmethod
    def of(sweep: Sweep, checks: Checks, samples: int) -> Fit:
        differences, mesh_flaws = checks.values - sweep.train(checks.variables), sweep.flaws
        flaws = np.hstack([mesh_flaws, checks.worst_flaw(differences, samples)])
        residual = max(checks.norm(differences), missed_integral(flaws, samples) * math.sqrt(samples))
        height = max(mesh_flaws[0].max(), PRECISION * np.abs(checks.values).max())
        return Fit(sweep, differences, flaws, residual, SURPRISE * float(height))


@dataclass(frozen=True)
class Cross(Record):
    """The state of the interpolation. It wants the fibres of its `sweep`, or else a search of `search_size` points."""

    checks: Checks
    aim: Aim
    evals_left: int  # This is the remaining budget for all sweeps and the search.
    trial_left: int  # So much of it may go to sweeps that the progress so far does not justify.
    largest_search: int  # This is 0 once the search is done.
    sweep: Sweep | None = None
    best: Fit | None = None
    has_stalled: bool = False  # True if the last sweep made too little progress.
    rounds: int = 0

    def with_first_sweep(self, measures: list[Measure]) -> Cross:
        checks = self.checks
        if checks.spread < LEAST_SPREAD:
            return self
        cutoff = self.aim.cutoff(checks.values @ checks.shares)
        points, tolerance = checks.ranked_by(checks.values), max(FIRST_TOLERANCE, cutoff)
        for rank, nodes in FIRST_SWEEPS:
            sweep = Sweep.first(measures, points[:, :rank], nodes, len(checks.values), tolerance, cutoff)
            if sum(sweep.costs) <= FIRST_SHARE * self.trial_left and self._can_afford(sweep):
                break
        return replace(self, sweep=sweep) if self._can_afford(sweep) else self

    @property
    def meets_aim(self) -> bool:
        return self.best is not None and self.best.residual <= self.aim.residual(self.best.sweep.train.integral)

    @property
    def is_proven(self) -> bool:
        return self._is_within(PROVEN)

    @property
    def search_size(self) -> int:
        """The points of the search that is due, or 0. It leaves half of the budget for fitting what it finds."""
        size = min(self.largest_search, self.evals_left // 2)
        return size if size >= ORDINARY_RANK and self._is_within(CLOSE) else 0

    def after_fibres(self, measures: list[Measure], values: Array) -> Cross:
        """Return the next state, given the (components, n) values on the fibres in the units of the check points."""
        assert self.sweep is not None
        trial_left = self.trial_left - (values.shape[1] if self._is_on_trial else 0)
        cross = replace(self, trial_left=trial_left, rounds=self.rounds + 1)
        sweep = self.sweep.after(measures, values, cross._sweep_budget)
        if sweep.is_finished:
            return cross._after_sweep(measures, Fit.of(sweep, self.checks, self.aim.samples))
        is_rough = max(sweep.roughness, sweep.kink_error) > ROUGH * self.checks.spread
        gives_up = is_rough and not (self.is_proven or self.aim.insists)
        return replace(cross, sweep=None if gives_up else sweep)

    def after_search(self, measures: list[Measure], worst: Checks, searched: int) -> Cross:
        """Return the next state, given those of the `searched` random points at which the train is furthest off."""
        assert self.best is not None
        checks = self.checks.joined(worst)
        fit = Fit.of(self.best.sweep, checks, self.aim.samples)
        cross = replace(self, checks=checks, best=fit, largest_search=0, has_stalled=False)
        heights = np.sort(np.abs(fit.differences[:, -len(worst.shares) :]).max(axis=0))
        # Even a faint trace is worth following, because fibres through the flank of a feature lead to its top.
        has_found = has_outlier(heights, searched, fit.expected_height, WORTH_A_SWEEP)
        return cross._with_next_sweep(measures, fit) if has_found else cross

    def _is_within(self, share_of_spread: float) -> bool:
        return self.best is not None and (self.best.residual <= share_of_spread * self.checks.spread or self.meets_aim)

    @property
    def _is_on_trial(self) -> bool:
        return not self.aim.insists and (self.has_stalled or not self.is_proven)

    @property
    def _sweep_budget(self) -> int:
        return min(self.trial_left, self.evals_left) if self._is_on_trial else self.evals_left

    def _can_afford(self, sweep: Sweep) -> bool:
        return sum(sweep.costs) <= self._sweep_budget and max(sweep.costs) * len(self.checks.values) <= MOST_VALUES

    def _after_sweep(self, measures: list[Measure], fit: Fit) -> Cross:
        earlier = self.best
        earlier_residual = self.checks.spread if earlier is None else earlier.residual
        cross = replace(self, sweep=None, best=fit, has_stalled=not PROGRESS * fit.residual < earlier_residual)
        # A proven train replaces one that checks better, as its fibres may have met what the check points have not.
        if earlier is not None and not cross.is_proven and not fit.residual < earlier_residual:
            cross = replace(cross, best=earlier)
        if cross.meets_aim or not math.isfinite(fit.residual):
            return cross

        if not cross.has_stalled:
            goes_on = True
        elif cross.is_proven:
            goes_on = not self.has_stalled  # It stops at the second stall in a row.
        elif fit.sweep.is_saturated:
            goes_on = self.aim.insists or self.rounds + len(measures) <= PATIENT_ROUNDS
        else:
            # The train has ranks to spare and is still far off, so its fibres have missed a part of the integrand,
            # such as a second peak. The next sweep will pass through that part. This goes on while it adds ranks.
            goes_on = earlier is None or sum(fit.sweep.train.ranks) > sum(earlier.sweep.train.ranks)
        return cross._with_next_sweep(measures, fit) if goes_on else cross

    def _with_next_sweep(self, measures: list[Measure], fit: Fit) -> Cross:
        """Return the state with the most ambitious next sweep that the budget allows, or with none."""
        extra = self.checks.ranked_by(fit.differences)
        cutoff = self.aim.cutoff(fit.sweep.train.integral)
        residual = max(fit.residual, cutoff)
        # Doubling saturated ranks about squares the residual, so finer meshes than that needs would be wasted.
        finest = max(min(CUTOFF * residual**2, fit.sweep.tolerance), cutoff) if fit.sweep.is_saturated else cutoff
        # The nodes of a coarser mesh could fall on both sides of a narrow feature, and lose it.
        is_narrow = fit.residual >= NARROW * np.median(np.abs(fit.differences))
        for growth in GROWTHS:
            # A sweep that grows less also refines less, but its meshes gain some digits even if the ranks stay.
            tolerance = residual * (finest / residual) ** max(growth, 0.25)
            sweep = fit.sweep.following(measures, extra, growth, tolerance, cutoff, not is_narrow)
            if self._can_afford(sweep):
                return replace(self, sweep=sweep)
        return self
