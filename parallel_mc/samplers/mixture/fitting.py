"""Fits a mixture of given structure to the values of the integrand.

With q the mixture, each map times a mass of its own, it minimises the integral of q - |f| log q. Both terms are
summed over the same points. So their noise cancels as q nears |f|, and what the points have not reached does no harm,
whereas maximum likelihood would shrink the fit to what they show. A small robust term in log(q / |f|) is added. It
learns from the points where |f| is far too small, as beside a narrow neck, of which the first would know nothing.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...records import Array, Integers
from ..weights import exp
from .likelihood import Evaluation, Likelihood
from .target import Target
from .triangular import TriangularMap

FAINT = -14.0  # the logarithm of a map's share of the density, below which it ignores a point
STEPS, MEMORY = 14, 8  # of L-BFGS
SETTLED = 0.02  # of the misfit: a step that gains less ends the fit
LONGEST_STEP = 1.5  # in the metric of the information, for each unit of mass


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
    def log_total(self) -> Array:
        return np.log(self.total)

    @cached_property
    def log_ratios(self) -> Array:
        return np.minimum(self.log_total - self.target.logs, 1e100)

    @cached_property
    def loss(self) -> float:
        """About the Kullback-Leibler divergence, or half the variance of the weights."""
        mass = (1 - self.target.exact_share) * self.total.sum() + self.exact_masses.sum()
        divergence = mass - self.target.masses @ self.log_total - self.target.offset
        loss = float(divergence + self.target.pulls @ np.log1p(self.log_ratios**2 / 2))
        return loss if math.isfinite(loss) else math.inf

    @cached_property
    def misfit(self) -> float:
        """The variance of the weights, less the part that outliers would add."""
        masses, total = self.target.masses, self.total / self.total.sum()
        return float(((masses - total) ** 2 / np.maximum(total, masses / 10)).sum())

    @property
    def room(self) -> float:
        """About twice what the loss could still fall by. A large misfit overstates that."""
        return min(self.misfit, 0.5)

    @cached_property
    def residuals(self) -> list[Array]:
        """For each map, and the base density: the derivative of minus the loss by its log density at each point."""
        pull = self.target.pulls * self.log_ratios / (1 + self.log_ratios**2 / 2)
        excess = (self.target.masses - pull) / self.total - (1 - self.target.exact_share)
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


def _preconditioner(fit: Fit) -> tuple[Callable[[Array], Array], Array]:
    """What multiplies by the inverse of the information, and the mass that each map rests on."""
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

    return apply, np.array(masses) + 1e-300


def _minimised(fit_at: Callable[[Array], Fit], parameters: Array, steps: int) -> Fit:
    """L-BFGS, which starts from the inverse of the information. That is why scipy's cannot serve."""
    fit = fit_at(parameters)
    if not steps or not math.isfinite(fit.loss):
        return fit
    (precondition, masses), gradient = _preconditioner(fit), fit.gradient()
    starts = np.cumsum([0, *(len(each.start) for each in fit.likelihoods)])
    scale = 1.0
    history: deque[tuple[Array, Array, float]] = deque(maxlen=MEMORY)
    for _ in range(steps):
        direction, amounts = -gradient, []
        for step, change, curvature in reversed(history):
            amounts.append(step @ direction / curvature)
            direction = direction - amounts[-1] * change
        direction = scale * precondition(direction)
        for (step, change, curvature), amount in zip(history, reversed(amounts), strict=True):
            direction = direction + (amount - change @ direction / curvature) * step
        # A light map hardly shows in the loss, so each map's step is bounded for its own mass.
        lengths = np.sqrt(np.abs(np.add.reduceat(gradient * direction, starts))[:-1] / masses) + 1e-300
        direction[: starts[-1]] *= np.repeat(np.minimum(LONGEST_STEP / lengths, 1), np.diff(starts))
        direction[starts[-1] :] = np.clip(direction[starts[-1] :], -LONGEST_STEP, LONGEST_STEP)
        promise = -float(gradient @ direction)
        if not promise > SETTLED * fit.room + 1e-9:
            break
        length = 1.0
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
            scale = min(curvature / float(change @ precondition(change)), 1.0)
    return fit
