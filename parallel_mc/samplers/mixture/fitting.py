"""Fits a mixture of given structure to the values of the integrand.

With q the mixture, each map times a mass of its own, it minimises the integral of q - |f| log q. Both terms are
summed over the same points. So their noise cancels as q nears |f|, and what the points have not reached does no harm,
whereas maximum likelihood would shrink the fit to what they show.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...problems.chart import Chart
from ...records import Array, Integers
from ..sample import Sample
from ..weights import effective_size, exp, log_sum
from .likelihood import Evaluation, Likelihood
from .triangular import TriangularMap

EXACT_SHARE = 0.02  # of the integral of q that a poor sample takes exactly, lest mass flee to where no points are
# The heaviest points stand for less volume, until so many are effective or 4 times as many as were, or this share.
FEW_EFFECTIVE, LEAST_EFFECTIVE = 384, 1 / 16
FAINT = -14.0  # the logarithm of a map's share of the density, below which it ignores a point
STEPS, MEMORY = 20, 8  # of L-BFGS
SETTLED = 0.01  # of the misfit: a step that gains less ends the fit
LONGEST_STEP = 1.5  # in the metric of the information, for each unit of mass


@dataclass(frozen=True)
class Target:
    """Weighted points in a chart. The integral of h is the sum of h exp(log_volume), and that of |f| is 1."""

    v: Array  # (d, n)
    log_volume: Array
    masses: Array  # |f| times the volume
    log_base: Array  # of the base density times the volume
    log_mass: float  # of the whole integral of |f|: where points stand for less than their volume, it is above 0
    log_unit: float  # the integral of |f| that counts as 1
    exact_share: float  # of the integral of q

    @staticmethod
    def of(sample: Sample, chart: Chart) -> Target:
        count = len(sample)
        sample = sample if (sample.log_volume > -np.inf).all() else sample.pick(sample.log_volume > -np.inf)
        v, logs = sample.coordinates(chart), sample.log_weights
        ranked = np.sort(logs[logs > -np.inf])[::-1]
        wanted = min(
            max(4 * effective_size(sample.weights), FEW_EFFECTIVE), LEAST_EFFECTIVE * len(logs), len(ranked) / 2
        )
        caps = (ranked[rank - 1] for rank in 2 ** np.arange(len(ranked).bit_length()))
        cap = next((cap for cap in caps if effective_size(exp(np.minimum(ranked - cap, 0))) >= wanted), ranked[-1])
        log_total = float(log_sum(np.minimum(logs, cap)))
        log_factors = np.minimum(cap - logs, 0)
        log_volume, masses = sample.log_volume + log_factors - math.log(count), exp(logs + log_factors - log_total)
        log_mass, log_unit = float(log_sum(logs)) - log_total, log_total - math.log(count)
        exact_share = EXACT_SHARE * max(1 - sample.efficiency, 0.01) ** 2
        return Target(v, log_volume - chart.log_base(v), masses, log_volume, log_mass, log_unit, exact_share)

    @cached_property
    def offset(self) -> float:
        """The loss of a perfect fit."""
        alive = self.masses[self.masses > 0]
        return float(1 - alive @ np.log(alive))


@dataclass(frozen=True)
class Fit:
    """A mixture beside its target. Each map sees only some of the points."""

    target: Target
    likelihoods: Sequence[Likelihood]
    seen: Sequence[Integers | slice]
    evaluations: Sequence[Evaluation]
    log_masses: Array  # of each map, and last of the base density

    @property
    def maps(self) -> tuple[TriangularMap, ...]:
        return tuple(each.shape for each in self.evaluations)

    @cached_property
    def parts(self) -> list[Array]:
        """Each map's q times the volume at the points that it sees, and last that of the base density."""
        pairs = zip(self.evaluations, self.seen, self.log_masses, strict=False)
        own = [exp(each.log_density + self.target.log_volume[seen] + mass) for each, seen, mass in pairs]
        return [*own, exp(self.target.log_base + self.log_masses[-1])]

    @property
    def exact_masses(self) -> Array:
        """The parts of the loss that are not summed over points."""
        return self.target.exact_share * exp(self.log_masses - self.target.log_mass)

    @cached_property
    def total(self) -> Array:
        total = self.parts[-1] + 1e-300
        for part, seen in zip(self.parts, self.seen, strict=False):
            total[seen] += part
        return total

    @cached_property
    def loss(self) -> float:
        """About the Kullback-Leibler divergence, or half the variance of the weights."""
        mass = (1 - self.target.exact_share) * self.total.sum() + self.exact_masses.sum()
        return float(np.nan_to_num(mass - self.target.masses @ np.log(self.total) - self.target.offset, nan=np.inf))

    @cached_property
    def misfit(self) -> float:
        """The variance of the weights, less the part that outliers would add."""
        masses, total = self.target.masses, self.total / self.total.sum()
        return float(((masses - total) ** 2 / np.maximum(total, masses / 10)).sum())

    @cached_property
    def residuals(self) -> list[Array]:
        """For each map, and the base density: the derivative of minus the loss by its log density at each point."""
        excess = self.target.masses / self.total - (1 - self.target.exact_share)
        return [part * excess[seen] for part, seen in zip(self.parts, [*self.seen, slice(None)], strict=True)]

    @property
    def has_background(self) -> bool:
        """Whether |f| is anything like the base density where that rules. Else its mass is only too small to matter."""
        ruled = self.parts[-1] > self.total / 2
        return bool(ruled.any() and np.median(self.target.masses[ruled] / self.total[ruled]) > 0.05)

    def responsibilities(self, number: int) -> Array:
        """The part of |f| times the volume that falls to a map, at the points that it sees."""
        seen = self.seen[number]
        return self.parts[number] / self.total[seen] * self.target.masses[seen]

    def gradient(self) -> Array:
        pairs = zip(self.likelihoods, self.evaluations, self.residuals, strict=False)
        by_masses = np.array([each.sum() for each in self.residuals]) - self.exact_masses
        return -np.concatenate([*(own.gradient(at, weights) for own, at, weights in pairs), by_masses])


def fitted(target: Target, maps: Sequence[TriangularMap], log_masses: Array, steps: int = STEPS) -> Fit:
    """The best mixture with the terms and tails of this one."""
    seen: list[Integers | slice] = [slice(None)]
    if len(maps) > 1:
        logs = np.array([each.log_density(target.v) + mass for each, mass in zip(maps, log_masses, strict=False)])
        seen = [np.flatnonzero(row) for row in logs >= logs.max(axis=0) + FAINT]
    likelihoods = [Likelihood(each, target.v[:, own]) for each, own in zip(maps, seen, strict=True)]
    ends = np.cumsum([len(each.start) for each in likelihoods])

    def fit_at(parameters: Array) -> Fit:
        *own, masses = np.split(parameters, ends)
        return Fit(target, likelihoods, seen, list(map(Likelihood.evaluate, likelihoods, own)), masses)

    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        start = np.concatenate([*(each.start for each in likelihoods), log_masses])
        first = fit_at(start)
        # One step of expectation and maximisation for the masses, which may be far off.
        shares = [first.responsibilities(k).sum() for k in range(len(maps))]
        shares.append(first.parts[-1] / first.total @ target.masses)
        covered = np.maximum([part.sum() for part in first.parts], first.exact_masses)
        start[ends[-1] :] += np.log(np.maximum(shares, 1e-30) / np.maximum(covered, 1e-300))
        return _minimised(fit_at, start, steps)


def _preconditioner(fit: Fit) -> Callable[[Array], Array]:
    diagonals, blocks, masses, offset = [], [], [], 0
    for number, (likelihood, at) in enumerate(zip(fit.likelihoods, fit.evaluations, strict=True)):
        weights = (fit.responsibilities(number) + np.minimum(fit.parts[number], fit.target.masses.max())) / 2
        diagonal, own = likelihood.inverse_information(at, weights + 1e-300)
        blocks += [(indices + offset, inverse) for indices, inverse in own]
        diagonals.append(diagonal)
        masses.append(weights.sum())
        offset += len(diagonal)
    diagonal = np.concatenate([*diagonals, 1 / (np.append(masses, fit.parts[-1].sum() + 1e-3) + 1e-200)])

    def apply(vector: Array) -> Array:
        result = diagonal * vector
        for indices, inverse in blocks:
            result[indices] = inverse @ vector[indices]
        return result

    return apply


def _minimised(fit_at: Callable[[Array], Fit], parameters: Array, steps: int) -> Fit:
    """L-BFGS, which starts from the inverse of the information. That is why scipy's cannot serve."""
    fit = fit_at(parameters)
    if not steps or not math.isfinite(fit.loss):
        return fit
    precondition, gradient = _preconditioner(fit), fit.gradient()
    history: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    for _ in range(steps):
        direction, amounts = -gradient, []
        for step, change, curvature in reversed(history):
            amounts.append(step @ direction / curvature)
            direction = direction - amounts[-1] * change
        direction = precondition(direction)
        for (step, change, curvature), amount in zip(history, reversed(amounts), strict=True):
            direction = direction + (amount - change @ direction / curvature) * step
        promise = -float(gradient @ direction)
        if not promise > SETTLED * fit.misfit + 1e-9:
            break
        length = min(1.0, LONGEST_STEP / math.sqrt(promise), 2 / np.abs(direction[-len(fit.log_masses) :]).max())
        for _ in range(6):
            if (trial := fit_at(parameters + length * direction)).loss < fit.loss - 0.1 * length * promise:
                break
            length /= 3
        else:
            break
        step, change = length * direction, trial.gradient() - gradient
        fit, parameters, gradient = trial, parameters + step, gradient + change
        if (curvature := float(step @ change)) > 0:
            history.append((step, change, curvature))
    return fit
