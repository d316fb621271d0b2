"""The points of a training round, with their importance weights. Samplers are fitted to these."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..problems.chart import Chart
from ..records import Array, Record
from .weights import effective_size, exp, log_sum, tempered

PER_POINT = ("u", "y", "log_volume", "logs", "signs")


@dataclass(frozen=True)
class TrainingPoints(Record):
    """Weighted points. A point's weight is f / q, where q is the density that drew it.

    Densities are relative to uniform points of the unit cube, and f includes the Jacobian from the cube to the domain.
    Of an integrand with many components, only the few that training follows are held: the watched ones.
    """

    u: Array  # (d, n) These are the coordinates in the unit cube.
    y: Array  # (d, n) These are open coordinates, such as normal scores, which keep their digits near the cube's faces.
    log_volume: Array  # (n,) This is log(1 / q), or -inf for a point that does not count.
    logs: Array  # (watched, n) This is log |weight|.
    signs: Array  # (watched, n) These are the signs of the weights.
    log_units: Array | None = None  # (watched,) These log scales make components comparable. None means `log_means`.

    def __len__(self) -> int:
        return len(self.log_volume)

    def pick(self, which: Any) -> TrainingPoints:
        """Return the points that a slice, a mask or an array of indices selects."""
        rows = {name: np.ascontiguousarray(getattr(self, name)[..., which]) for name in PER_POINT}
        return TrainingPoints(**rows, log_units=self.log_units)

    def of_component(self, number: int) -> TrainingPoints:
        """Return the same points with one of the watched components alone."""
        return replace(self, logs=self.logs[[number]], signs=self.signs[[number]], log_units=None)

    def joined(self, *others: TrainingPoints) -> TrainingPoints:
        rows = {name: np.concatenate([getattr(each, name) for each in (self, *others)], axis=-1) for name in PER_POINT}
        return TrainingPoints(**rows, log_units=self.log_units)

    def reweighted(self, log_factors: Array | float) -> TrainingPoints:
        """Return the sample with each point's volume and weight multiplied by exp(log_factors)."""
        return replace(self, log_volume=self.log_volume + log_factors, logs=self.logs + log_factors)

    def in_units(self, log_units: Array | None) -> TrainingPoints:
        """Return the sample with these scales for its components, so that `log_f` compares between samples."""
        return self if len(self.logs) == 1 else replace(self, log_units=log_units)

    def coordinates(self, chart: Chart) -> Array:
        """Return the (d, n) points in a chart's coordinates. The result must not be changed."""
        return chart.choose(self.u, self.y)

    @cached_property
    def volume(self) -> Array:
        return exp(self.log_volume)

    @cached_property
    def log_means(self) -> Array:
        """(watched,) The logarithm of each component's mean |weight|."""
        return log_sum(self.logs.T) - np.log(max(len(self), 1))

    @cached_property
    def relative_logs(self) -> Array:
        """The rows of `logs`, each relative to its component's scale. Components that are all zero are left out."""
        seen = self.logs.max(axis=1, initial=-np.inf) > -np.inf
        return self.logs[seen] - (self.log_means if self.log_units is None else self.log_units)[seen, None]

    @cached_property
    def log_weights(self) -> Array:
        """(n,) The log of each weight's Euclidean norm over the components. An ideal sampler makes it constant."""
        return self.logs[0] if len(self.logs) == 1 else log_sum(2 * self.relative_logs) / 2

    @cached_property
    def log_f(self) -> Array:
        """(n,) The log of the integrand's norm over the components, which is log |f| if there is only one."""
        return self.log_weights - np.where(self.log_volume > -np.inf, self.log_volume, 0)

    @cached_property
    def weights(self) -> Array:
        """(n,) The norms of the weights, scaled so that the largest is 1."""
        return tempered(self.log_weights, 0)[0]

    @cached_property
    def efficiency(self) -> float:
        """Kish's effective sample size over the number of points. It is 1 if all weights are equal."""
        return effective_size(self.weights) / len(self)
