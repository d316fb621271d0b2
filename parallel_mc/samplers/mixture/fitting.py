"""Fits the parameters of a mixture of triangular maps to values of the integrand. Its terms and tails are given.

Let q be the sum of the maps' densities, each times a free mass. The fit minimises the generalised Kullback-Leibler
divergence, the integral of q - |f| log q. Both terms are summed over the same points, so their noise cancels as q nears
|f|. What the points have not reached then does no harm, whereas maximum likelihood would shrink q to what they show.

The divergence ignores points where |f| is far below q, as beside the neck of a funnel. So the loss has a small second
term, a robust (Cauchy) regression of log q on log |f|, which learns from those points too.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...records import Array, Integers
from ..weights import exp
from .likelihood import Likelihood
from .target import Target
from .triangular import TriangularMap

FAINT = -14.0  # To save time, a map ignores a point where the logarithm of its share of q is below this.
MOST_STEPS = 14  # The optimiser takes at most so many. The next round of points goes on from there.
SETTLED = 0.02  # The fit ends when a step promises less than this share of what can still be gained.
LONGEST_STEP = 1.5  # A step moves a map by at most so many of its deviations, and a mass by this in the logarithm.


class Pairs:
    """The pairs of a component and a point that it sees. The last component is the base density, which sees them all.

    The base density is that of uniform points of the cube. An array over pairs holds those of each component in turn.
    """

    def __init__(self, target: Target, maps: Sequence[TriangularMap], log_masses: Array) -> None:
        logs = np.array([shape.log_density(target.v) for shape in maps]) + log_masses[:-1, None]
        is_seen = (logs >= logs.max(axis=0) + FAINT) | (len(maps) == 1)
        seen = [np.flatnonzero(row) for row in is_seen]
        everywhere = np.arange(len(target.logs))
        self.likelihood = Likelihood(maps, [target.v.take(own, axis=1) for own in seen])
        self.of_maps = self.likelihood.spans[-1].stop  # This many pairs come before those of the base density.
        self.spans = [*self.likelihood.spans, slice(self.of_maps, None)]
        self.counts = np.array([len(own) for own in (*seen, everywhere)])
        self.points: Integers = np.concatenate([*seen, everywhere])
        self.log_volumes = np.append(target.log_volume[self.points[: self.of_maps]], target.log_base)

    def by_component(self, values: Array) -> Array:
        """Return the sum of an array over pairs for each component."""
        starts = [span.start for span in self.spans]
        return np.where(self.counts > 0, np.add.reduceat(values, starts), 0.0)


@dataclass(frozen=True)
class Fit:
    """A mixture, compared with its target at the target's points."""

    target: Target
    pairs: Pairs
    vector: Array  # This holds the parameters of the maps, as `Likelihood` takes them.
    log_masses: Array  # There is one for each map, and last for the base density.
    log_densities: Array  # These are over the pairs of the maps.

    def moved(self, step: Array) -> Fit:
        """Return the fit after a step in the maps' parameters, followed by the logarithms of the masses."""
        vector, log_masses = self.vector + step[: len(self.vector)], self.log_masses + step[len(self.vector) :]
        return Fit(self.target, self.pairs, vector, log_masses, self.pairs.likelihood.log_densities(vector))

    @cached_property
    def maps(self) -> tuple[TriangularMap, ...]:
        return self.pairs.likelihood.maps_at(self.vector)

    @cached_property
    def parts(self) -> Array:
        """For each pair, the component's part of q times the point's volume."""
        logs = self.pairs.log_volumes + self.log_masses.repeat(self.pairs.counts)
        logs[: self.pairs.of_maps] += self.log_densities
        return exp(logs)

    @cached_property
    def total(self) -> Array:
        """For each point, q times its volume. A perfect fit makes this equal to the target's `masses`."""
        return np.asarray(np.bincount(self.pairs.points, self.parts), float) + 1e-300

    @cached_property
    def responsibilities(self) -> Array:
        """For each pair, the component's share of |f| times the point's volume."""
        return self.parts / self.total[self.pairs.points] * self.target.masses[self.pairs.points]

    @property
    def exact_masses(self) -> Array:
        """For each component, the part of the integral of q that is taken exactly, and not summed over the points."""
        return self.target.exact_share * exp(self.log_masses - self.target.log_mass)

    @cached_property
    def log_total(self) -> Array:
        return np.log(self.total)

    @cached_property
    def log_ratios(self) -> Array:
        """For each point, log(q / |f|)."""
        return np.minimum(self.log_total - self.target.logs, 1e100)

    @cached_property
    def loss(self) -> float:
        """What the fit minimises. Near a perfect fit it is about half the variance of the importance weights."""
        target = self.target
        integral_of_q = (1 - target.exact_share) * self.total.sum() + self.exact_masses.sum()
        divergence = integral_of_q - target.masses @ self.log_total - target.least_divergence
        loss = float(divergence + target.regression_weights @ np.log1p(self.log_ratios**2 / 2))
        return loss if math.isfinite(loss) else math.inf

    @cached_property
    def misfit(self) -> float:
        """The relative variance of the importance weights |f| / q, in which weights above 10 count only linearly."""
        masses, total = self.target.masses, self.total / self.total.sum()
        return float(((masses - total) ** 2 / np.maximum(total, masses / 10)).sum())

    @property
    def possible_gain(self) -> float:
        """About twice what the loss could still fall by. A large misfit would overstate that."""
        return min(self.misfit, 0.5)

    @cached_property
    def residuals(self) -> Array:
        """For each pair, minus the derivative of the loss by the log density. It is positive where q falls short."""
        target = self.target
        of_regression = target.regression_weights * self.log_ratios / (1 + self.log_ratios**2 / 2)
        shortfall = (target.masses - of_regression) / self.total - (1 - target.exact_share)
        return self.parts * shortfall[self.pairs.points]

    @property
    def has_background(self) -> bool:
        """Whether |f| resembles the base density where that dominates q. If not, its fitted mass means nothing."""
        dominated = self.parts[self.pairs.spans[-1]] > self.total / 2
        return bool(dominated.any() and np.median(self.target.masses[dominated] / self.total[dominated]) > 0.05)

    def gradient(self) -> Array:
        """Return the gradient of the loss, in the layout of the steps of `moved`."""
        by_maps = self.pairs.likelihood.gradient(self.vector, self.residuals)
        by_masses = self.pairs.by_component(self.residuals) - self.exact_masses
        return -np.concatenate([by_maps, by_masses])


def fitted(target: Target, maps: Sequence[TriangularMap], log_masses: Array) -> Fit:
    """Return the best mixture near this one that has the same terms and tails. The last mass is the base density's."""
    pairs = Pairs(target, maps, log_masses)
    start = pairs.likelihood.start
    with np.errstate(all="ignore"):  # A trial step may overflow, and is then refused.
        fit = Fit(target, pairs, start, log_masses, pairs.likelihood.log_densities(start))
        # The masses may be far off, so they first get one step of expectation maximisation.
        wanted = np.maximum(pairs.by_component(fit.responsibilities), 1e-30)
        present = np.maximum(pairs.by_component(fit.parts), fit.exact_masses)
        fit = replace(fit, log_masses=log_masses + np.log(wanted / np.maximum(present, 1e-300)))
        return _minimised(fit) if math.isfinite(fit.loss) else fit


def _minimised(fit: Fit) -> Fit:
    """Return the fit after L-BFGS. It starts from the inverse of the information, which SciPy's cannot do."""
    weights = (fit.responsibilities + np.minimum(fit.parts, fit.target.masses.max())) / 2 + 1e-300
    masses = fit.pairs.by_component(weights) + 1e-200
    masses[-1] = fit.parts[fit.pairs.spans[-1]].sum() + 1e-3
    inverse_information, size = fit.pairs.likelihood.inverse_information(weights), len(fit.vector)
    curvature = _InverseHessian(lambda step: np.concatenate([inverse_information(step[:size]), step[size:] / masses]))
    gradient = fit.gradient()
    for _ in range(MOST_STEPS):
        step = _bounded(-curvature.times(gradient), gradient, fit.pairs.likelihood.blocks, masses)
        promise = -float(gradient @ step)
        if not promise > SETTLED * fit.possible_gain + 1e-9:
            break
        for _ in range(6):  # This is Armijo's backtracking.
            if (trial := fit.moved(step)).loss < fit.loss - 0.1 * promise:
                break
            step, promise = step / 3, promise / 3
        else:
            break
        fit, former_gradient, gradient = trial, gradient, trial.gradient()
        curvature.learn(step, gradient - former_gradient)
    return fit


def _bounded(step: Array, gradient: Array, blocks: Sequence[slice], masses: Array) -> Array:
    """Return the step with each component's part of it bounded. The loss would hardly notice a light map run away."""
    starts = [0, *(block.stop for block in blocks)]
    gains = np.abs(np.add.reduceat(gradient * step, starts))[:-1]
    lengths = np.sqrt(gains / masses[:-1]) + 1e-300  # These are in the metric of the information of a unit mass.
    of_maps = step[: starts[-1]] * np.minimum(LONGEST_STEP / lengths, 1).repeat(np.diff(starts))
    return np.concatenate([of_maps, step[starts[-1] :].clip(-LONGEST_STEP, LONGEST_STEP)])


class _InverseHessian:
    """The estimate of L-BFGS (Nocedal 1980): a first guess, corrected by how the gradient changed in each step."""

    def __init__(self, first_guess: Callable[[Array], Array]) -> None:
        self.first_guess, self.scale = first_guess, 1.0
        self.history: deque[tuple[Array, Array, float]] = deque(maxlen=8)

    def learn(self, step: Array, change: Array) -> None:
        if (curvature := float(step @ change)) > 0:
            self.history.append((step, change, curvature))
            self.scale = min(curvature / float(change @ self.first_guess(change)), 1.0)

    def times(self, vector: Array) -> Array:
        amounts = []
        for step, change, curvature in reversed(self.history):
            amounts.append(step @ vector / curvature)
            vector = vector - amounts[-1] * change
        vector = self.scale * self.first_guess(vector)
        for (step, change, curvature), amount in zip(self.history, reversed(amounts), strict=True):
            vector = vector + (amount - change @ vector / curvature) * step
        return vector
