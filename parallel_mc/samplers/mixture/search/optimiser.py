"""Local proposals climb to the mass near them, by tempering.

A Gaussian q moves to the moments of q (|f| / q)^power, with the largest power up to 1 that leaves enough of its points
effective. It has arrived once that power is 1. Gaussians do not compete for mass, so a light mode keeps its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....problems.chart import Chart
from ....problems.domain import Domain
from ....records import Array, Record
from ...gaussians import Gaussians, definite
from ...sample import Sample
from ...weights import effective_size, log_sum, tempered
from .laplace import quadratic_peak

EFFECTIVE = 0.15  # share of a proposal's points that stay effective; less climbs faster but fits worse
ALIGNED = 0.6  # the cosine between two steps from which a proposal is on a long slope
STRIDE = 1.8  # by which it then steps further, and widens
NARROW = 0.6  # the growth of its variance, times the root of the dimension, from which it widens twice over
SETTLED = 0.2  # the divergence between a proposal and the next, for each dimension's root, under which it has arrived
PATIENCE, LEAST_RISE = 3, 1.0  # a proposal stops if its level rises by less in so many rounds
EXPLAINED = 2.0  # the logarithm of |f| over a model, under which that accounts for a point
JUMP_EVERY = 3  # steps: where no quadratic fits, trying one costs as much as the step
JUMP_MISS = 1.5  # in the logarithm of the mass, by which a top may fall short of the quadratic that promised it
BLIND_ROUNDS = 3  # in which a proposal that sees only zeros shrinks, before it is given up
CHEAP_TERMS, MOST_TERMS = 256, 2200  # of a quadratic that every proposal tries, and of one that is worth trying once


@dataclass(frozen=True)
class Optimiser(Record):
    gaussian: Gaussians  # one, in open coordinates
    step: Array | None = None  # the last one
    log_mass: float = -np.inf  # as far as its points show it
    has_stopped: bool = False
    has_converged: bool = False  # at a summit, which it describes
    is_exact: bool = False  # log |f| is this quadratic, in the straight chart
    blind_rounds: int = 0
    may_jump: bool = True
    steps: int = 0
    fallback: Optimiser | None = None  # where it goes back to, if the top that it jumped to is not there
    levels: tuple[float, ...] = ()  # the logarithm of its typical effective weight, in the last rounds


def straight_values(sample: Sample, domain: Domain) -> tuple[Array, Array]:
    """The points in the straight chart, and log |f| by volume there."""
    v = sample.coordinates(chart := Chart.straight(domain))
    return v, sample.log_f + chart.log_base(v)


def at_quadratic_peak(v: Array, log_f: Array, domain: Domain, most_terms: int, fallback: Optimiser) -> Optimiser:
    """A optimiser at the top of the quadratic through these points, if there is one within reach; else the fallback."""
    peak = quadratic_peak(v, log_f, domain.finite, most_terms)
    if peak is None or not ((domain.reach[0] < peak.gaussian.means) & (peak.gaussian.means < domain.reach[1])).all():
        return fallback
    return Optimiser(
        peak.gaussian, log_mass=peak.log_mass, is_exact=peak.is_exact, fallback=replace(fallback, may_jump=False)
    )


def moved(optimisers: Sequence[Optimiser], sample: Sample, domain: Domain, excess: Array | None) -> list[Optimiser]:
    """After a round of their `LocalProposals`, with the logarithm of |f| over a model at its points, if there is one.

    Those are left out that keep seeing nothing, or whose best points the model explains.
    """
    count, after = len(sample) // len(optimisers), []
    v, log_f = straight_values(sample, domain)
    for number, optimiser in enumerate(optimisers):
        own = slice(number * count, (number + 1) * count)
        logs = sample.log_weights[own] - math.log(len(sample))
        alive = int((logs > -np.inf).sum())
        best = np.argsort(logs)[-max(min(int(EFFECTIVE * count), alive), 1) :]
        if optimiser.fallback and log_sum(logs) < optimiser.log_mass - JUMP_MISS:
            after.append(optimiser.fallback)
        elif not alive:
            if optimiser.blind_rounds < BLIND_ROUNDS:
                after.append(Optimiser(optimiser.gaussian.widened(0.3), blind_rounds=optimiser.blind_rounds + 1))
        elif excess is not None and abs(np.sort(excess[own][best])[len(best) * 3 // 4]) < EXPLAINED:
            continue
        elif optimiser.is_exact:
            after.append(replace(optimiser, has_stopped=True, has_converged=True, fallback=None))
        else:
            stepped = _stepped(optimiser, sample.y[:, own], logs, float(logs[best].mean()))
            counted = own if alive == count else own.start + np.flatnonzero(sample.log_volume[own] > -np.inf)
            is_level = np.ptp(sample.log_f[own][best]) < 1e-9  # then only the base density would have a top
            may_jump = optimiser.may_jump and optimiser.steps % JUMP_EVERY == 0 and not is_level
            after.append(
                at_quadratic_peak(v[:, counted], log_f[counted], domain, CHEAP_TERMS, stepped) if may_jump else stepped
            )
    return after


def _stepped(optimiser: Optimiser, y: Array, logs: Array, level: float) -> Optimiser:
    gaussian, dimensions = optimiser.gaussian, len(y)
    weights, power = tempered(logs, EFFECTIVE * len(logs))
    points, weights = effective_size(weights), weights / weights.sum()
    root, whitener, centred = gaussian.roots[0], gaussian.whiteners[0], y - gaussian.means.T
    normal = np.where(weights > 0, whitener * centred if gaussian.is_diagonal else whitener @ centred, 0)
    mean = normal @ weights
    covariance = _denoised(normal - mean[:, None], weights, points, gaussian.is_diagonal)
    # Noise in the mean does harm only where the weights leave it in doubt.
    mean *= max(1 - dimensions / max(points * float(mean @ mean), 1e-300) / 2, 0) if points > 8 else 1
    variances = covariance[:, 0] if gaussian.is_diagonal else np.linalg.eigvalsh(covariance)
    divergence = float(mean @ mean + (variances - 1 - np.log(variances)).sum()) / 2
    step = root[:, 0] * mean if gaussian.is_diagonal else root @ mean
    if power < 0.3 and optimiser.step is not None:
        before = whitener[:, 0] * optimiser.step if gaussian.is_diagonal else whitener @ optimiser.step
        if before @ mean > ALIGNED * np.linalg.norm(before) * np.linalg.norm(mean):
            step, covariance = step * STRIDE, covariance * STRIDE ** (2 / math.sqrt(dimensions))
    # A proposal that is too narrow sees little of the room around it, so its moments understate that.
    if is_narrow := variances.mean() > 1 + NARROW / math.sqrt(dimensions):
        covariance = covariance * variances.mean()
    covariance = root * root * covariance if gaussian.is_diagonal else root @ covariance @ root.T
    covariance = covariance if gaussian.is_diagonal else (covariance + covariance.T) / 2
    after = Gaussians(gaussian.means + step, definite(covariance[None]), gaussian.weights)
    enough = points >= EFFECTIVE * len(logs) / 2
    arrived = enough and not is_narrow and power == 1 and divergence < SETTLED * math.sqrt(dimensions)
    levels = (*optimiser.levels, level + math.log(len(logs)))[-PATIENCE - 1 :]
    stalled = enough and len(levels) > PATIENCE and levels[-1] < levels[0] + LEAST_RISE
    return Optimiser(
        after,
        step,
        float(log_sum(logs)),
        arrived or stalled,
        arrived or (stalled and power > 0.5),
        may_jump=optimiser.may_jump,
        steps=optimiser.steps + 1,
        levels=levels,
    )


def _denoised(centred: Array, weights: Array, points: float, diagonal: bool) -> Array:
    """The covariance of points that were standard normal before they were weighted, less what chance would give.

    It keeps the mean variance, each axis's own by James and Stein's rule, and then the eigenvalues that stand out
    from Marchenko and Pastur's law. Those within it are shrunk together.
    """
    dimensions = len(centred)
    variances = centred * centred @ weights
    level = (variances.mean() * points + 1) / points
    spread = float(((variances / level - 1) ** 2).sum())
    variances = level + (variances - level) * max(1 - 2 * dimensions / points / max(spread, 1e-300), 0)
    variances = np.maximum(variances, level / 100)
    if diagonal:
        return variances[:, None]
    scaled = centred / np.sqrt(variances)[:, None]
    values, vectors = np.linalg.eigh((scaled * weights) @ scaled.T)
    edge = math.sqrt(dimensions / points) + 1 / math.sqrt(points)
    within = (values < (1 + edge) ** 2) & ((values > (1 - edge) ** 2) | (edge > 0.8))
    bulk = float(((values[within] - 1) ** 2).sum())
    kept = max(1 - 1.3 * within.sum() * (dimensions + 1) / points / max(bulk, 1e-300), 0)
    if within.all() and not kept:
        return np.diag(variances)
    values = np.maximum(np.where(within, 1 + kept * (values - 1), values), 0.01)
    return (vectors * values) @ vectors.T * np.sqrt(np.outer(variances, variances))
