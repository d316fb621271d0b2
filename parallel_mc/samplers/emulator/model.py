"""The emulator: a cheap copy of the integrand, fitted to the true values so far."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...problems.integral import Integral
from ...records import Array, Record
from ..true_values import TrueValues
from .inputs import Inputs
from .network import Examples, Network, Prediction
from .targets import Emulated, Target

CHUNK = 1024  # So many points go through the network at once, which keeps its arrays in the cache.
DECAYS = 10.0, 40.0  # The range of the weight decay in one fit. More smooths the fit, and blurs sharp features.
MOST_DECAY = 0.15  # A long fit keeps up to this decay in each step, or its weights would grow until it ran wild.
SHOWN = 512  # A test keeps at most so many pairs of values for the report's picture.


@dataclass(frozen=True)
class Emulator(Record, kind="emulator"):
    target: Target
    inputs: Inputs
    network: Network
    bounds: Array  # (2, quantities, 1) to which the fit is clipped

    def predicted(self, y: Array) -> Prediction:
        """Return the network's prediction at (d, n) points in open coordinates."""
        chunks = [self.network(self.inputs(y[:, at : at + CHUNK])) for at in range(0, y.shape[1], CHUNK)]
        fit, error, log_odds = (np.concatenate(parts, axis=-1) for parts in zip(*chunks, strict=True))
        return Prediction(np.clip(fit, *self.bounds), error, log_odds)

    def __call__(self, y: Array) -> Emulated:
        return self.target.decoded(self.predicted(y))

    def fitted(
        self, problem: Integral, seen: TrueValues, attention: Array | float, steps: int, rng: np.random.Generator
    ) -> Emulator:
        """Return the emulator after so many further steps on these true values, which weigh as `attention` says."""
        targets = self.target.encoded(problem, seen)
        weights = self.target.relevance(targets) * attention
        # The sparser the points, the smoother the fit must be between them.
        dimensions = len(seen.y)
        decay = max(np.clip(4 * dimensions, *DECAYS) / steps, min((dimensions / 50) ** 2, MOST_DECAY))
        network = self.network.fitted(
            Examples(self.inputs(seen.y), targets, weights / weights.sum()), steps, decay, rng
        )
        return replace(self, network=network, bounds=self.target.bounds(targets))

    def after_test(self, problem: Integral, seen: TrueValues, fresh: int) -> Emulator:
        """Return the emulator with its target brought up to date. It has not been fitted to the last `fresh` values."""
        latest = seen.pick(slice(-fresh, None))
        fit, error, _ = self.predicted(latest.y)
        misses = (self.target.encoded(problem, latest) - fit) / error
        return replace(self, target=self.target.updated(problem, seen, misses))

    def tested(self, problem: Integral, fresh: TrueValues) -> dict[str, Any]:
        """Compare fresh true values with their predictions, as details["emulator"] shows them."""
        fresh = fresh.pick(slice(SHOWN))
        true, predicted = self.target.compared(problem, fresh, self.predicted(fresh.y))
        finite = np.isfinite(true) & np.isfinite(predicted)
        if not finite.any():
            return {}
        miss = float(np.median(np.abs(true - predicted)[finite]))
        return {
            "true": true[finite],
            "predicted": predicted[finite],
            "quantity": self.target.quantity,
            "median_miss": miss,
        }
