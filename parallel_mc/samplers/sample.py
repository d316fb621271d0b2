"""The points of a training round, with their values and the density that drew them."""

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
class Sample(Record):
    """Densities are relative to uniform points of the cube, and f includes the Jacobian of the domain."""

    u: Array  # (d, n) unit coordinates
    y: Array  # (d, n) open coordinates
    log_volume: Array  # (n,) log of 1 / density; -inf for a point that does not count
    logs: Array  # (watched components, n) log |weight|, where a weight is f over the density
    signs: Array
    log_units: Array | None = None  # (watched components,) sizes that make them comparable; None for their means

    def __len__(self) -> int:
        return len(self.log_volume)

    def pick(self, which: Any) -> Sample:
        rows = {name: np.ascontiguousarray(getattr(self, name)[..., which]) for name in PER_POINT}
        return Sample(**rows, log_units=self.log_units)

    def of_component(self, number: int) -> Sample:
        """Return the same points with one of the watched components alone."""
        return replace(self, logs=self.logs[[number]], signs=self.signs[[number]], log_units=None)

    def joined(self, *others: Sample) -> Sample:
        rows = {name: np.concatenate([getattr(each, name) for each in (self, *others)], axis=-1) for name in PER_POINT}
        return Sample(**rows, log_units=self.log_units)

    def reweighted(self, log_factors: Array | float) -> Sample:
        """As if each point stood for so many times the volume."""
        return replace(self, log_volume=self.log_volume + log_factors, logs=self.logs + log_factors)

    def in_units(self, log_units: Array | None) -> Sample:
        """With components on a scale that other samples share, so that `log_f` compares between them."""
        return self if len(self.logs) == 1 else replace(self, log_units=log_units)

    def coordinates(self, chart: Chart) -> Array:
        return chart.choose(self.u, self.y)

    @cached_property
    def volume(self) -> Array:
        return exp(self.log_volume)

    @cached_property
    def log_means(self) -> Array:
        """(watched components,) the logarithms of the mean |weight|."""
        return log_sum(self.logs.T) - np.log(max(len(self), 1))

    @cached_property
    def relative_logs(self) -> Array:
        """`logs` with each component relative to its unit, leaving out components that are all zero."""
        seen = self.logs.max(axis=1, initial=-np.inf) > -np.inf
        return self.logs[seen] - (self.log_means if self.log_units is None else self.log_units)[seen, None]

    @cached_property
    def log_weights(self) -> Array:
        """(n,) logarithms of the weights' lengths: what a sampler should make level."""
        return self.logs[0] if len(self.logs) == 1 else log_sum(2 * self.relative_logs) / 2

    @cached_property
    def log_f(self) -> Array:
        """(n,) logarithms of the integrand's length."""
        return self.log_weights - np.where(self.log_volume > -np.inf, self.log_volume, 0)

    @cached_property
    def weights(self) -> Array:
        """(n,) scaled to at most 1."""
        return tempered(self.log_weights, 0)[0]

    @cached_property
    def efficiency(self) -> float:
        """The effective share of the points: 1 if the weights are level."""
        return effective_size(self.weights) / len(self)
