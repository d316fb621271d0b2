"""The training that the radial and the ridge sampler share.

Both suit an integrand that depends mostly on one leading coordinate. Each round improves the density of that coordinate
(the profile), and then the coordinate itself. This is a heuristic, which rests on one observation: if the leading
coordinate is right, then points that are neighbours in it have nearly the same value.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...engine.plan import Plan
from ...records import Array, Record
from ..axis_map import AxisMap
from ..family import Context, Family, Outcome, Proposal
from ..sampler import Cube
from ..training_points import TrainingPoints
from ..weights import tempered

ROUNDS = 3  # More training rounds would fit better, and cost more evaluations where the sampler is not chosen.
TRIED_COMPONENTS = 3  # At most so many components are searched for a leading coordinate, since each takes a fit.
LEAST_ROUND = 256  # A round of fewer points cannot learn a profile.
ROUGH = 0.25  # The sampler is not tried if `roughness` exceeds this. A higher limit spends more rounds in vain.
NEARLY_LEVEL = 0.97  # A component whose weights already have this efficiency is not worth a profile.
LEAST_POINTS = 12  # A first fit needs this many effective points, times the root of the dimension.
SHAPE_POINTS = 2**13  # To save time, a first fit uses only so many points, unless few of them are effective.
# A profile mixes three densities in these shares. The largest follows the weights' standard deviation at a given
# leading coordinate, since Sobol points remove the effect of that coordinate itself. The second follows their mean,
# and the third is the first profile, which is kept as a defence.
BY_SPREAD, BY_SIZE, BY_PRIOR = 0.6, 0.25, 0.15


@dataclass(frozen=True)
class ProfileState(Record):
    sampler: Any  # This is a `Radial` or a `Ridge`.
    prior: AxisMap  # This is the first profile, of which a share always remains.
    component: int  # The training follows this one of the sample's components.
    rounds: int = ROUNDS  # So many training rounds are left.
    sample: TrainingPoints | None = (
        None  # These are the last round's points, or None if too few of them were effective.
    )


class ProfileFamily(Family[ProfileState]):
    """Trains a sampler that has a profile. A subclass says how the leading coordinate is found and improved."""

    most_dimensions: ClassVar[int]

    @abstractmethod
    def first_sampler(self, context: Context, sample: TrainingPoints, weights: Array) -> Any:
        """Return a first sampler, or None if the integrand lacks this shape. The (n,) tempered weights sum to 1."""

    @abstractmethod
    def realigned(self, context: Context, sampler: Any, sample: TrainingPoints, excess: Array) -> Any:
        """Return the sampler with a better leading coordinate.

        excess: (n,) each point's weight less the mean of its two neighbours' in that coordinate, over the total weight.
        """

    def start(self, context: Context) -> ProfileState | None:
        """Return a state for the first component that has this shape. Mixing in the others would only add noise."""
        sample = context.best
        if sample is None or not 1 < context.dimensions <= self.most_dimensions or context.size < LEAST_ROUND:
            return None
        views = [sample.of_component(number) for number in range(len(sample.logs))]
        uneven = [number for number, view in enumerate(views) if view.efficiency < NEARLY_LEVEL]
        if len(views) == 1 and isinstance(context.leader, Cube):
            uneven = [0]  # Even a nearly constant integrand gains from a net along its one direction.
        for number in uneven[:TRIED_COMPONENTS]:
            if sampler := self._fitted(context, views[number]):
                return ProfileState(sampler, sampler.profile, number)
        return None

    def _fitted(self, context: Context, sample: TrainingPoints) -> Any:
        """Return a first sampler for a sample of one component, or None if it cannot show one."""
        if sample.efficiency * len(sample) <= LEAST_POINTS * math.sqrt(context.dimensions):
            return None
        needed = max(SHAPE_POINTS, 4 * LEAST_POINTS * context.dimensions / sample.efficiency)
        sample = sample.pick(slice(0, int(needed)))
        weights = tempered(sample.log_weights, max(len(sample) / 50, 16))[0]
        return self.first_sampler(context, sample, weights / weights.sum()) if weights.any() else None

    def request(self, context: Context, state: ProfileState) -> Plan | None:
        return context.round(state.sampler, context.size, 2, nets=True) if state.rounds else None

    def update(self, context: Context, state: ProfileState, outcome: Outcome) -> ProfileState:
        plan = outcome.plan
        preimages = plan.uniforms(context.task, 0, int(plan.cell_sizes[0]) * plan.points.replicates)[0][0]
        order = np.argsort(preimages, kind="stable")
        sample = outcome.sample.of_component(state.component).pick(order)
        if sample.efficiency * len(sample) < LEAST_POINTS / 3:
            return replace(state, rounds=0, sample=None)
        values = sample.weights * sample.signs[0]
        profile = refined(state.sampler.profile, state.prior, preimages[order], values)
        # The excess vanishes as the leading coordinate becomes right, and so does the noise of moments taken with it.
        padded = np.pad(sample.weights, 1, mode="reflect")
        excess = (sample.weights - (padded[:-2] + padded[2:]) / 2) * (sample.volume > 0) / sample.weights.sum()
        sampler = replace(self.realigned(context, state.sampler, sample, excess), profile=profile)
        return replace(state, sampler=sampler, rounds=state.rounds - 1, sample=sample)

    def finish(self, context: Context, state: ProfileState) -> Proposal:
        if state.sample is None:
            return Proposal("Too few of its points met the integrand to show a profile.")
        return Proposal("One coordinate rules the integrand, and got a map of its own.", {self.name: state.sampler})


def roughness(sample: TrainingPoints, leading: Array, log_f: Array) -> float:
    """Return how much |f| differs between neighbours in the (n,) leading coordinate, from 0 to 1.

    It is the weighted mean of |a - b| / (a + b) over neighbouring values, and near 0 if f depends on nothing else.
    """
    order = np.argsort(leading, kind="stable")
    logs, weights = np.maximum(log_f, -1e300)[order], sample.weights[order]
    pairs = weights[1:] + weights[:-1]
    return float((pairs * np.tanh(np.abs(np.diff(logs)) / 2)).sum() / max(pairs.sum(), 1e-300))


def refined(profile: AxisMap, prior: AxisMap, preimages: Array, values: Array) -> AxisMap:
    """Return the next profile, given the (n,) signed weights of the points that this one made from `preimages`."""
    bins = min(128, 1 << max(len(values).bit_length() - 5, 1))
    at = (preimages * bins).astype(np.int64)
    counts = np.maximum(np.bincount(at, minlength=bins), 1)
    means = np.bincount(at, values, bins) / counts
    spreads = np.sqrt(np.bincount(at, (values - means[at]) ** 2, bins) / counts)
    padded = np.pad(spreads, 1, mode="edge")
    # The deviations are smoothed, because a jump may reach into the next bin unseen.
    spreads = (padded[:-2] + 2 * spreads + padded[2:]) + 1e-100
    learned = BY_SPREAD * spreads / spreads.sum() + BY_SIZE * np.abs(means) / max(np.abs(means).sum(), 1e-100)
    fine = np.interp((np.arange(profile.bins) + 0.5) / profile.bins, (np.arange(bins) + 0.5) / bins, learned)
    masses = fine * bins / profile.bins + BY_PRIOR * np.diff(prior.preimages(profile.edges)[0])
    return profile.with_masses(masses[None] + 1e-12).graded()
