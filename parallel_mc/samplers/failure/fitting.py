"""Fits the mixture of regions to failing points, and makes a safe sampler of the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...records import Array, Record
from ..sampler import DEFENSIVE
from ..training_points import TrainingPoints
from ..weights import effective_size, exp, log_sum, tempered
from .multistart import chance_beyond, distance_of
from .region import Region
from .sampler import Outskirts, Regions


class Caution(NamedTuple):
    widening: float  # This is for `Region.widened`.
    even_share: float  # This share of the points is split evenly among the regions, whatever their masses.


# Training must see every region and what lies beyond its fit, while the answer should waste few points.
TRAINING_CAUTION, FINAL_CAUTION = Caution(0.6, 0.7), Caution(0.25, 0.1)
DESCENT_SHARE = 0.2  # The descent's own density begins with this share of the mixture.
HALO_SHARE = 0.15  # This share of a region's points goes to its halo.
MEMBER = 0.05  # A point has a say in a region's fit if the region gives this share of the mixture's density there.
LEAST_MEMBERS = 16  # A region with fewer points keeps its shape.
LEAST_POWER = 0.3  # So it does if the weights need more tempering than this, which would fit it to the outskirts.


@dataclass(frozen=True)
class FailingPoints(Record):
    """The failing points of all rounds, weighted as if they were drawn from the mixture of all the rounds' samplers.

    That is adaptive multiple importance sampling: a point that one round was lucky to meet gets no wild weight.
    """

    scores: Array  # (d, n)
    log_weights: Array  # (n,) The weights add up to an estimate of the probability.
    rounds: tuple[tuple[Regions | Outskirts, int], ...] = ()  # Each has its sampler and its number of points.

    @staticmethod
    def none(dimensions: int) -> FailingPoints:
        return FailingPoints(np.zeros((dimensions, 0)), np.zeros(0))

    @property
    def probability(self) -> float:
        return float(np.exp(self.log_weights).sum())

    @property
    def effective_size(self) -> float:
        return effective_size(tempered(self.log_weights, 0)[0])

    def with_round(self, sampler: Regions | Outskirts, sample: TrainingPoints) -> FailingPoints:
        new, rounds = sample.y[:, sample.log_weights > -np.inf], (*self.rounds, (sampler, len(sample)))
        of_old = np.logaddexp(-self.log_weights, sampler.log_density_at(self.scores) + math.log(len(sample)))
        of_new = log_sum(np.array([each.log_density_at(new) + math.log(size) for each, size in rounds]))
        return FailingPoints(np.hstack([self.scores, new]), -np.append(of_old, of_new), rounds)


def first_fit(descended: Region, design_points: Array) -> Regions:
    """Return a region at each of the (d, r) design points.

    The density that the descent ended with stays too, since most of a curved region can lie far from its design point.
    """
    chances = np.array([chance_beyond(point) for point in design_points.T]) + 1e-300
    weights = np.append(DESCENT_SHARE, (1 - DESCENT_SHARE) * chances / chances.sum())
    return Regions((descended, *map(Region.beyond, design_points.T)), weights / weights.sum())


def with_caution(fit: Regions, probability: float, caution: Caution) -> Regions:
    """Return the sampler for a fit: its regions, then their halos, and last a defence that reaches all around."""
    dimensions = len(fit.regions[0].centre)
    reach = math.sqrt(1 + distance_of(probability) ** 2 / max(dimensions, 4))
    regions = [region.widened(caution.widening).leaning_inward() for region in fit.regions]
    regions += [region.halo() for region in fit.regions]
    weights = (1 - caution.even_share) * fit.weights + caution.even_share / len(fit.weights)
    weights = (1 - DEFENSIVE) * np.outer([1 - HALO_SHARE, HALO_SHARE], weights).ravel()
    return Regions((*regions, Region.around_origin(dimensions, reach)), np.append(weights, DEFENSIVE))


def refitted(fit: Regions, sampler: Regions, failing: FailingPoints) -> Regions:
    """Return the fit after one step of expectation maximisation. Its weights are the regions' shares of the mass.

    The sampler is the fit `with_caution`, and says how far each point belongs to each region.
    """
    if not failing.probability:
        return fit
    of_regions, of_halos = np.split(sampler.log_parts(failing.scores, sampler.weights)[:-1], 2)
    log_parts = np.logaddexp(of_regions, of_halos)
    log_memberships = log_parts - log_sum(log_parts)
    log_weights = log_memberships + failing.log_weights
    regions = []
    for region, logs, is_member in zip(fit.regions, log_weights, log_memberships > math.log(MEMBER), strict=True):
        if is_member.sum() >= LEAST_MEMBERS:
            weights, power = tempered(logs[is_member], LEAST_MEMBERS)
            region = region.fitted(failing.scores[:, is_member], weights) if power >= LEAST_POWER else region
        regions.append(region)
    log_masses = log_sum(log_weights.T)
    return Regions(tuple(regions), exp(log_masses - log_sum(log_masses)))
