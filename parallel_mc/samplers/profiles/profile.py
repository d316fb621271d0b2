"""What the radial and the ridge family share: learning the profile, and judging whether one coordinate rules."""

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
from ..sample import Sample
from ..sampler import Cube
from ..weights import tempered

ROUNDS = 3
TRIED_COMPONENTS = 3
LEAST_ROUND = 256  # points, below which a profile cannot be learned
ROUGH = 0.25  # a relative difference between neighbours on the profile, beyond which the sampler is not tried
NEARLY_LEVEL = 0.97  # the efficiency of an axis map that no profile would beat
LEAST_POINTS = 12  # effective ones, for each dimension's root, that can show the shape
SHAPE_POINTS = 2**13  # of a large survey that are looked at, unless few of them are effective
# The profile's points go where the other coordinates still matter, since a net removes the first one's own effect.
BY_SPREAD, BY_SIZE, BY_PRIOR = 0.6, 0.25, 0.15


@dataclass(frozen=True)
class ProfileState(Record):
    sampler: Any  # has a `profile`
    prior: AxisMap  # the first profile, of which a share always remains
    component: int  # This watched component is followed.
    rounds: int = ROUNDS  # left
    sample: Sample | None = None  # of the last round


class ProfileFamily(Family[ProfileState]):
    most_dimensions: ClassVar[int]

    @abstractmethod
    def first_sampler(self, context: Context, sample: Sample, weights: Array) -> Any:
        """From a sample with tempered weights; None if the integrand has not this shape."""

    @abstractmethod
    def realigned(self, context: Context, sampler: Any, sample: Sample, excess: Array) -> Any:
        """The sampler, with its leading coordinate moved towards the weight that the profile leaves unexplained."""

    def start(self, context: Context) -> ProfileState | None:
        """One component alone shows the leading coordinate, the first that can. A spiky one would only add noise."""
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

    def _fitted(self, context: Context, sample: Sample) -> Any:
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
        # Moments are taken of what neighbours on the profile leave unexplained, so their noise ends when that does.
        padded = np.pad(sample.weights, 1, mode="reflect")
        excess = (sample.weights - (padded[:-2] + padded[2:]) / 2) * (sample.volume > 0) / sample.weights.sum()
        sampler = replace(self.realigned(context, state.sampler, sample, excess), profile=profile)
        return replace(state, sampler=sampler, rounds=state.rounds - 1, sample=sample)

    def finish(self, context: Context, state: ProfileState) -> Proposal:
        if state.sample is None:
            return Proposal("Too few of its points met the integrand to show a profile.")
        return Proposal("One coordinate rules the integrand, and got a map of its own.", {self.name: state.sampler})


def roughness(sample: Sample, leading: Array, log_f: Array) -> float:
    """How much the integrand differs between neighbours in a leading coordinate: 0 if it depends on that alone."""
    order = np.argsort(leading, kind="stable")
    logs, weights = np.maximum(log_f, -1e300)[order], sample.weights[order]
    pairs = weights[1:] + weights[:-1]
    return float((pairs * np.tanh(np.abs(np.diff(logs)) / 2)).sum() / max(pairs.sum(), 1e-300))


def refined(profile: AxisMap, prior: AxisMap, preimages: Array, values: Array) -> AxisMap:
    """The next profile, from the weights of points that this one made of these uniform numbers."""
    bins = min(128, 1 << max(len(values).bit_length() - 5, 1))
    at = (preimages * bins).astype(np.int64)
    counts = np.maximum(np.bincount(at, minlength=bins), 1)
    means = np.bincount(at, values, bins) / counts
    spreads = np.sqrt(np.bincount(at, (values - means[at]) ** 2, bins) / counts)
    padded = np.pad(spreads, 1, mode="edge")
    spreads = (padded[:-2] + 2 * spreads + padded[2:]) + 1e-100  # an edge may reach into the next bin unseen
    learned = BY_SPREAD * spreads / spreads.sum() + BY_SIZE * np.abs(means) / max(np.abs(means).sum(), 1e-100)
    fine = np.interp((np.arange(profile.bins) + 0.5) / profile.bins, (np.arange(bins) + 0.5) / bins, learned)
    masses = fine * bins / profile.bins + BY_PRIOR * np.diff(prior.preimages(profile.edges)[0])
    return profile.with_masses(masses[None] + 1e-12).graded()
