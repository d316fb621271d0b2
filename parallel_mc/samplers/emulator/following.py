"""Moves the proposal to where the emulator has its mass, and keeps every cluster alive on the way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problems.chart import Chart
from ...problems.domain import Domain
from ...records import Array
from ..weights import effective_size, exp, log_sum, tempered
from .model import Emulator
from .proposal import Proposal, fitted_proposal

DRAWN_FOR_EACH = 4  # So many points are emulated for each one to which the mixture is fitted.
MOST_STEPS = 6  # Where the emulator's mass has moved far, the proposal takes several steps to follow it.
LEAST_SHARE = 0.3  # Of an equal share, which a cluster keeps however little mass it has.
FADED = 1e-5  # A cluster is given up once its share of the defence has fallen below this.
ANCHOR_WIDTHS = 0.6, 0.15  # Of the components around a single point, relative to the nearest component.
NOTABLE, VALLEY = 1e-3, 2.0  # A mode counts if it has this share of the mass, behind a valley this deep in logarithms.


@dataclass(frozen=True)
class Population:
    """Emulated points from a proposal."""

    y: Array  # (d, n)
    components: np.ndarray  # (n,) that drew them
    logs: Array  # (3, n) of their weights for the emulator's mass, doubt and defence

    @staticmethod
    def drawn(
        domain: Domain, emulator: Emulator, proposal: Proposal, kept: int, rng: np.random.Generator
    ) -> Population:
        y, log_volume, components, _ = proposal.draw(domain, DRAWN_FOR_EACH * kept, rng)
        return Population(y, components, np.array(emulator(y)[1:]) + log_volume)

    @property
    def log_weights(self) -> Array:
        """The three functions count alike, and the weights add up to 1."""
        return log_sum(self.logs - log_sum(self.logs.T)[:, None]) - np.log(len(self.logs))


def followed(domain: Domain, emulator: Emulator, proposal: Proposal, kept: int, rng: np.random.Generator) -> Proposal:
    """Refit the proposal to its own weighted points, until those are many enough to have shown the emulator's shape."""
    for step in range(MOST_STEPS):
        population = Population.drawn(domain, emulator, proposal, kept, rng)
        chances = _chances_with_all_clusters_alive(population)
        points = population.y[:, systematic(chances, kept, rng)]
        proposal = fitted_proposal(domain, points, rng)
        if step and effective_size(exp(population.log_weights)) > kept / 4:
            break
    return proposal


def systematic(chances: Array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the indices of a systematic resampling."""
    ends = np.cumsum(chances)
    return np.minimum(ends.searchsorted((np.arange(count) + rng.random()) * (ends[-1] / count)), len(chances) - 1)


def _chances_with_all_clusters_alive(population: Population) -> Array:
    """The points of each component are weighed among themselves, so that it climbs its own mode, however light."""
    logs, chances = population.log_weights, np.zeros(len(population.components))
    count, dimensions = population.components[-1] + 1, len(population.y)
    for component in range(count):
        own = population.components == component
        if (mass := float(np.exp(log_sum(logs[own])))) > FADED:
            weights = tempered(logs[own], min(4 * dimensions + 16, own.sum() / 4))[0]
            chances[own] = weights * (max(mass, LEAST_SHARE / count) / weights.sum())
    return chances


def anchored(domain: Domain, proposal: Proposal, anchors: Array) -> Proposal:
    """Add components around these (d, n) points. Each has the shape of the nearest component, at several widths."""
    if not anchors.size:
        return proposal
    shapes = proposal.roots[proposal.log_densities(domain, anchors)[:-1].argmax(axis=0)]
    means = np.vstack([anchors.T] * len(ANCHOR_WIDTHS))
    roots = np.vstack([width * shapes for width in ANCHOR_WIDTHS])
    return proposal.joined(Proposal(means, roots, np.append(np.full(len(means), 1 / len(means)), 0)), 1 / 4)


def count_modes(domain: Domain, emulator: Emulator, population: Population) -> int:
    """Return the number of clusters between which the emulator has a valley.

    Each component has a highest point, and two are joined if no valley lies on the straight line between those.
    """
    from scipy.sparse.csgraph import connected_components

    def heights(y: Array) -> Array:
        return emulator(y).mass + Chart.all_open(domain).log_base(y)

    shares, own_heights, summits = exp(population.log_weights), heights(population.y), []
    for component in range(population.components[-1] + 1):
        own = np.flatnonzero(population.components == component)
        if shares[own].sum() > NOTABLE:
            summits.append(own[own_heights[own].argmax()])
    ends, along = population.y[:, summits], np.linspace(0, 1, 9)
    lines = ends[:, :, None, None] * (1 - along) + ends[:, None, :, None] * along
    profiles = heights(lines.reshape(len(ends), -1)).reshape(lines.shape[1:])
    is_joined = profiles.min(axis=2) > np.minimum(profiles[..., 0], profiles[..., -1]) - VALLEY
    return int(connected_components(is_joined, directed=False)[0])
