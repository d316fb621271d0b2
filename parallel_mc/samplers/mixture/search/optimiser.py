"""A local optimiser that needs no gradients: a Gaussian that moves to the mass near it, as in the cross-entropy method.

A Gaussian q takes the mean and covariance of q (|f| / q)^power, with the largest power up to 1 that leaves enough of
its points effective. It has converged once that power is 1 and it no longer moves. Each optimiser sees only its own
points, so a light mode is not lost to a heavy one. Where log |f| is a quadratic, it jumps to the peak in one step.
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
from ...training_points import TrainingPoints
from ...weights import effective_size, log_sum, tempered
from .laplace import quadratic_peak

EFFECTIVE = 0.15  # This share of an optimiser's points stays effective. Fewer would move it faster, and fit worse.
# If two steps in a row have a cosine above ALIGNED, the optimiser is on a long slope, and steps STRIDE times as far.
ALIGNED, STRIDE = 0.6, 1.8
NARROW = 0.6  # A Gaussian is too narrow if its variance grows by more than this over the root of the dimension.
SETTLED = 0.2  # It has converged if a step's Kullback-Leibler divergence is below this times the root of the dimension.
PATIENCE, LEAST_RISE = 3, 1.0  # It stops if the logarithm of its typical weight rises less than this in so many rounds.
EXPLAINED = 2.0  # A model explains a point if their logarithms differ by less than this.
JUMP_EVERY = 3  # A quadratic is tried only once in so many steps, since trying costs as much as a step.
JUMP_MISS = 1.5  # A jump is taken back if the logarithm of the mass there falls this far short of the quadratic's.
BLIND_ROUNDS = 3  # An optimiser that sees only zeros shrinks for this many rounds, and is then given up.
CHEAP_TERMS, MOST_TERMS = 256, 2200  # Every optimiser may fit a quadratic of so many terms, and the first of so many.


@dataclass(frozen=True)
class Optimiser(Record):
    gaussian: Gaussians  # This is one Gaussian, in open coordinates.
    step: Array | None = None  # Its mean last moved by this.
    log_mass: float = -np.inf  # Its points show this much of the integral.
    has_stopped: bool = False
    has_converged: bool = False  # True if it stopped at a mode, whose shape it then has.
    is_exact: bool = False  # True if log |f| is the quadratic of this Gaussian, with finite axes taken straight.
    blind_rounds: int = 0
    may_jump: bool = True
    steps: int = 0
    fallback: Optimiser | None = None  # It goes back to this if the peak that it jumped to is not there.
    levels: tuple[float, ...] = ()  # These are the logarithms of its typical weight in the last rounds.
    least_steps: int = 0  # It does not stop before it has taken so many.


def straight_values(sample: TrainingPoints, domain: Domain) -> tuple[Array, Array]:
    """Return the points with finite axes in unit and others in open coordinates, and log |f| per volume there."""
    v = sample.coordinates(chart := Chart.straight(domain))
    return v, sample.log_f + chart.log_base(v)


def at_quadratic_peak(v: Array, log_f: Array, domain: Domain, most_terms: int, fallback: Optimiser) -> Optimiser:
    """Return an optimiser at the peak of the quadratic through these points, if they lie on one, else the fallback."""
    peak = quadratic_peak(v, log_f, domain.finite, most_terms)
    if peak is None or not ((domain.reach[0] < peak.gaussian.means) & (peak.gaussian.means < domain.reach[1])).all():
        return fallback
    return Optimiser(
        peak.gaussian, log_mass=peak.log_mass, is_exact=peak.is_exact, fallback=replace(fallback, may_jump=False)
    )


def moved(
    optimisers: Sequence[Optimiser], sample: TrainingPoints, domain: Domain, excess: Array | None
) -> list[Optimiser]:
    """Return the optimisers after a round in which each drew an equal part of the sample.

    excess: the logarithm of |f| over the model of the known modes at each point, if there is such a model.
    Those are left out that keep seeing only zeros, or whose best points the model explains.
    """
    count, after = len(sample) // len(optimisers), []
    v, log_f = straight_values(sample, domain)
    for number, optimiser in enumerate(optimisers):
        own = slice(number * count, (number + 1) * count)
        logs = sample.log_weights[own] - math.log(len(sample))
        alive = int((logs > -np.inf).sum())
        best = np.argsort(logs)[-max(min(int(EFFECTIVE * count), alive), 1) :]
        height = math.inf if excess is None else float(np.sort(excess[own][best])[len(best) * 3 // 4])
        if optimiser.fallback and log_sum(logs) < optimiser.log_mass - JUMP_MISS:
            after.append(optimiser.fallback)
        elif not alive:
            if optimiser.blind_rounds < BLIND_ROUNDS:
                after.append(Optimiser(optimiser.gaussian.widened(0.3), blind_rounds=optimiser.blind_rounds + 1))
        elif abs(height) < EXPLAINED:
            continue
        elif optimiser.is_exact:
            after.append(replace(optimiser, has_stopped=True, has_converged=True, fallback=None))
        else:
            stepped = _stepped(optimiser, sample.y[:, own], logs, float(logs[best].mean()))
            is_level = np.ptp(sample.log_f[own][best]) < 1e-9  # Only the base density would then have a peak.
            if optimiser.may_jump and optimiser.steps % JUMP_EVERY == 0 and not is_level:
                inside = own if alive == count else own.start + np.flatnonzero(sample.log_volume[own] > -np.inf)
                stepped = at_quadratic_peak(v[:, inside], log_f[inside], domain, CHEAP_TERMS, stepped)
            after.append(stepped)
    return after


def _stepped(optimiser: Optimiser, y: Array, logs: Array, level: float) -> Optimiser:
    """Return the optimiser with the tempered moments of its (d, n) points, whose weights have these logarithms."""
    gaussian, dimensions = optimiser.gaussian, len(y)
    weights, power = tempered(logs, EFFECTIVE * len(logs))
    points, weights = effective_size(weights), weights / weights.sum()
    root, whitener, centred = gaussian.roots[0], gaussian.whiteners[0], y - gaussian.means.T
    normal = np.where(weights > 0, whitener * centred if gaussian.is_diagonal else whitener @ centred, 0)
    mean = normal @ weights
    covariance = _denoised(normal - mean[:, None], weights, points, gaussian.is_diagonal)
    # The step is shrunk by James and Stein's rule, which removes it if it is no larger than its own noise.
    mean *= max(1 - dimensions / max(points * float(mean @ mean), 1e-300) / 2, 0) if points > 8 else 1
    variances = covariance[:, 0] if gaussian.is_diagonal else np.linalg.eigvalsh(covariance)
    divergence = float(mean @ mean + (variances - 1 - np.log(variances)).sum()) / 2
    step = root[:, 0] * mean if gaussian.is_diagonal else root @ mean
    if power < 0.3 and optimiser.step is not None:
        before = whitener[:, 0] * optimiser.step if gaussian.is_diagonal else whitener @ optimiser.step
        if before @ mean > ALIGNED * np.linalg.norm(before) * np.linalg.norm(mean):
            step, covariance = step * STRIDE, covariance * STRIDE ** (2 / math.sqrt(dimensions))
    # A Gaussian that is too narrow sees little of the room around it, so its moments understate that.
    if is_narrow := variances.mean() > 1 + NARROW / math.sqrt(dimensions):
        covariance = covariance * variances.mean()
    covariance = root * root * covariance if gaussian.is_diagonal else root @ covariance @ root.T
    covariance = covariance if gaussian.is_diagonal else (covariance + covariance.T) / 2
    after = Gaussians(gaussian.means + step, definite(covariance[None]), gaussian.weights)
    enough = points >= EFFECTIVE * len(logs) / 2
    may_stop = enough and optimiser.steps >= optimiser.least_steps
    converged = may_stop and not is_narrow and power == 1 and divergence < SETTLED * math.sqrt(dimensions)
    levels = (*optimiser.levels, level + math.log(len(logs)))[-PATIENCE - 1 :]
    stalled = may_stop and len(levels) > PATIENCE and levels[-1] < levels[0] + LEAST_RISE
    return Optimiser(
        after,
        step,
        float(log_sum(logs)),
        converged or stalled,
        converged or (stalled and power > 0.5),
        may_jump=optimiser.may_jump,
        steps=optimiser.steps + 1,
        levels=levels,
        least_steps=optimiser.least_steps,
    )


def _denoised(centred: Array, weights: Array, points: float, diagonal: bool) -> Array:
    """Return the covariance of points that were standard normal before they were weighted, less what chance would give.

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
