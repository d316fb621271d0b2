"""What the network fits for each kind of problem, and what its prediction then says of the integrand.

The integrand here includes the Jacobian of the domain, so that its mean over the base density is the integral.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ...engine.tally import WATCHED
from ...problems.chart import Chart
from ...problems.failure import Failure
from ...problems.integral import Integral
from ...problems.margin import LARGEST_MARGIN
from ...records import Array, Record
from ..true_values import TrueValues
from ..weights import log, log_sum
from .network import Prediction

DEEPEST = 6.0  # Of a likelihood's target. Values further below the highest are all alike to the sampler.
OVERSHOOT = 2.0  # By so much the logarithm of an emulated likelihood may exceed the highest that was seen.
FIRST_CAUTION = 4.0  # A margin's error is taken to be so many times what the network expects, until it is tested.
WIDER = 8.0  # The defence of a margin allows for so many times its error.


class Emulated(NamedTuple):
    """The emulated integrand at n points, and the logarithms of three functions to which calls may be in proportion."""

    values: Array  # (k, n) in units of exp(log_units)
    mass: Array  # (n,) the size of the integrand
    doubt: Array  # (n,) the expected size of its difference from the emulator
    defence: Array  # (n,) a flatter function, which reaches where the emulator may be far too low


class Target(Record, ABC):
    """The quantity that the network fits."""

    quantity: ClassVar[str]  # This names it for users.

    @property
    @abstractmethod
    def log_units(self) -> Array:
        """The (k,) logarithms of the units of the emulated values."""

    @property
    def span(self) -> float:
        """A true value whose `log_mass` is further below 0 than this is of no interest."""
        return math.inf

    @abstractmethod
    def encoded(self, problem: Integral, seen: TrueValues) -> Array:
        """Return the (quantities, n) targets of these true values, with NaN where the integrand is zero."""

    @abstractmethod
    def decoded(self, prediction: Prediction) -> Emulated: ...

    @abstractmethod
    def log_mass(self, problem: Integral, seen: TrueValues) -> Array:
        """Return the (n,) true values of what `Emulated.mass` predicts."""

    @abstractmethod
    def compared(self, problem: Integral, seen: TrueValues, prediction: Prediction) -> tuple[Array, Array]:
        """Return the (n,) true and predicted values of the `quantity`, as the user's function has it."""

    @abstractmethod
    def bounds(self, targets: Array) -> Array:
        """Return the (2, quantities, 1) range to which the fit is clipped, since it may run wild far from the data."""

    def relevance(self, targets: Array) -> Array:
        """Return the (n,) weights of these targets in the fit."""
        return np.ones(targets.shape[1])

    def updated(self, problem: Integral, seen: TrueValues, misses: Array) -> Target:
        """Return the target for the next fit. The misses are fresh residuals over their expected sizes."""
        return self


@dataclass(frozen=True)
class Values(Target, kind="values_target"):
    """asinh(f / scale), which follows both signs and many orders of magnitude."""

    log_scales: Array  # (k,) about the integral of each component's size

    quantity = "value"

    @property
    def log_units(self) -> Array:
        return self.log_scales

    def encoded(self, problem: Integral, seen: TrueValues) -> Array:
        logs, signs = _weighted_logs(problem, seen)
        targets = np.arcsinh(signs * np.exp(np.minimum(logs - self.log_scales[:, None], 80)))
        return np.where((logs > -np.inf).any(axis=0), targets, np.nan)

    def decoded(self, prediction: Prediction) -> Emulated:
        chance, where_defined = _logistic(prediction.log_odds), np.sinh(prediction.fit)
        size = np.abs(where_defined)
        errors = chance * prediction.error * np.sqrt(1 + size**2) + np.sqrt(chance * (1 - chance)) * size
        doubt, mass = _log_length(errors), _log_length(chance * size + errors)
        return Emulated(chance * where_defined, mass, doubt, (doubt + np.maximum(mass, 0)) / 2)

    def log_mass(self, problem: Integral, seen: TrueValues) -> Array:
        return log_sum(2 * (_weighted_logs(problem, seen)[0] - self.log_scales[:, None])) / 2

    def compared(self, problem: Integral, seen: TrueValues, prediction: Prediction) -> tuple[Array, Array]:
        log_jacobian, sign = _jacobian(problem, seen)
        with np.errstate(all="ignore"):
            return seen.values[0], sign * self.decoded(prediction).values[0] * np.exp(self.log_scales[0] - log_jacobian)

    def bounds(self, targets: Array) -> Array:
        known = np.nan_to_num(targets)
        return np.array([known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)])


@dataclass(frozen=True)
class Likelihood(Target, kind="likelihood_target"):
    """log(1 + power (top - log f) / span), for f raised to a power. It is linear near the top, and mild far below."""

    top: float  # the highest logarithm that was seen
    power: float
    dimensions: int

    quantity = "logarithm"

    @property
    def log_units(self) -> Array:
        return np.array([self.top])

    @property
    def span(self) -> float:
        """Nearly all points of a posterior lie within this of its top."""
        return 2.0 * self.dimensions + 10

    def encoded(self, problem: Integral, seen: TrueValues) -> Array:
        depths = -self.log_mass(problem, seen)
        targets = np.log1p(np.maximum(depths, -OVERSHOOT) / self.span)
        return np.where(depths < np.inf, np.minimum(targets, DEEPEST), np.nan)[None]

    def decoded(self, prediction: Prediction) -> Emulated:
        fit, log_chance = prediction.fit[0], -_softplus(-prediction.log_odds)
        logs = -self.span * np.expm1(fit) + log_chance
        relative_error = np.minimum(self.span * np.exp(fit) * prediction.error[0], 1)
        doubt = logs + np.log(relative_error + np.sqrt(_logistic(-prediction.log_odds)))
        # In many dimensions a slightly lower power already moves all the mass outwards.
        flattening = 1 / (1 + 2 / math.sqrt(self.dimensions))
        return Emulated(np.exp(logs)[None], logs, doubt, flattening * logs)

    def log_mass(self, problem: Integral, seen: TrueValues) -> Array:
        return self.power * (log_sizes(problem, seen) - self.top)

    def compared(self, problem: Integral, seen: TrueValues, prediction: Prediction) -> tuple[Array, Array]:
        predicted, log_jacobian = self.top + self.decoded(prediction).mass / self.power, _jacobian(problem, seen)[0]
        with np.errstate(invalid="ignore"):
            return log_sizes(problem, seen) - log_jacobian, predicted - log_jacobian

    def bounds(self, targets: Array) -> Array:
        return np.reshape([math.log1p(-OVERSHOOT / self.span), DEEPEST], (2, 1, 1))

    def relevance(self, targets: Array) -> Array:
        return np.exp(-np.nan_to_num(targets[0], nan=0.5)) + 0.05

    def updated(self, problem: Integral, seen: TrueValues, misses: Array) -> Likelihood:
        return replace(self, top=float(log_sizes(problem, seen).max()))


@dataclass(frozen=True)
class Margins(Target, kind="margins_target"):
    """asinh(margin / scale) for each way to fail. The emulated integrand is the chance that one of them is negative."""

    scales: Array  # (margins, 1)
    caution: Array  # (margins, 1) the fit's errors at fresh points, over those that the network expected

    quantity = "margin"

    @staticmethod
    def of(problem: Integral, seen: TrueValues) -> Margins:
        """The scale is a typical size of the margins so far, so it shrinks as the points gather at the boundary."""
        sizes = np.abs(_margins(problem, seen))
        ordinary = [row[(row > 0) & (row < LARGEST_MARGIN)] for row in sizes]
        scales = np.array([[2 * np.median(row) if len(row) else 1.0] for row in ordinary])
        return Margins(scales, np.full(scales.shape, FIRST_CAUTION))

    @property
    def log_units(self) -> Array:
        return np.zeros(1)

    def encoded(self, problem: Integral, seen: TrueValues) -> Array:
        """An infinite margin tells only its sign, so it stands for a margin of the typical size."""
        margins = _margins(problem, seen)
        return np.arcsinh(np.where(np.abs(margins) < LARGEST_MARGIN, margins / self.scales, np.sign(margins)))

    def decoded(self, prediction: Prediction) -> Emulated:
        safety = (prediction.fit / (self.caution * prediction.error)).min(axis=0)
        mass, doubt = _log_tail(safety / 2), _log_tail(np.abs(safety) / 2)
        return Emulated(np.exp(_log_tail(safety))[None], mass, doubt, _log_tail(safety / WIDER))

    def log_mass(self, problem: Integral, seen: TrueValues) -> Array:
        return np.where((_margins(problem, seen) < 0).any(axis=0), 0.0, -np.inf)

    def compared(self, problem: Integral, seen: TrueValues, prediction: Prediction) -> tuple[Array, Array]:
        true = _margins(problem, seen).min(axis=0)
        predicted = (self.scales * np.sinh(prediction.fit)).min(axis=0)
        return np.where(np.abs(true) < LARGEST_MARGIN, true, np.nan), predicted

    def bounds(self, targets: Array) -> Array:
        """The chance of failure is bounded anyway, and a margin must be free to fall below any that was seen."""
        return np.reshape([-100.0, 100.0], (2, 1, 1))

    def updated(self, problem: Integral, seen: TrueValues, misses: Array) -> Margins:
        caution = np.quantile(np.abs(misses), 0.7, axis=1, keepdims=True)
        return replace(Margins.of(problem, seen), caution=np.maximum(caution, 1))


def log_sizes(problem: Integral, seen: TrueValues) -> Array:
    """Return the (n,) logarithms of an integrand of one component."""
    return _weighted_logs(problem, seen)[0][0]


def _margins(problem: Integral, seen: TrueValues) -> Array:
    """Too many margins for the network are replaced by their least."""
    assert isinstance(problem, Failure)
    margins = problem.decided(seen.values)
    return margins if len(margins) <= WATCHED else margins.min(axis=0, keepdims=True)


def _jacobian(problem: Integral, seen: TrueValues) -> tuple[Array, Array]:
    """Return the logarithm of the size of the domain's Jacobian, and its sign."""
    weights = Chart.all_open(problem.domain).place(np.clip(seen.y, *problem.domain.reach[:, :, None]))
    factor = np.asarray(weights.factor)
    return log(np.abs(factor)) + (0.0 if weights.log is None else weights.log), np.sign(factor)


def _weighted_logs(problem: Integral, seen: TrueValues) -> tuple[Array, Array]:
    """Return the (k, n) logarithms of |f| times the Jacobian, and the signs. A value that was not finite is zero."""
    (log_jacobian, sign), is_log = _jacobian(problem, seen), problem.integrand.log
    logs = (seen.values if is_log else log(np.abs(seen.values))) + log_jacobian
    signs = sign * (np.ones(logs.shape) if is_log else np.sign(np.nan_to_num(seen.values)))
    return np.where(np.isnan(logs), -np.inf, logs), signs


def _log_length(rows: Array) -> Array:
    return np.log(np.einsum("kn,kn->n", rows, rows) + 1e-300) / 2


def _log_tail(z: Array) -> Array:
    """Return about the logarithm of the normal chance beyond z. It is a logistic law with a quadratic argument."""
    return -_softplus(z * (1.6 + np.abs(z) / 4))


def _softplus(x: Array) -> Array:
    """log(1 + exp x), several times as fast as np.logaddexp."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _logistic(log_odds: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-log_odds, 700)))
