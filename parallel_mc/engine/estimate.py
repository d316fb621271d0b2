"""The estimate that a round's tally gives, and how the estimates of rounds combine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..records import Array, Integers, Record
from .plan import Plan
from .replicates import continued, first_expectation, guarded, raised_alike, tail_allowance
from .scale import shifted
from .tally import MAX_COVARIANCE, Tally, bessel, largest, watched

ROUNDING = 2.0**-51  # the least error, relative to the mean of |y|
UNMET_TERMS = 1.5  # the most that a leak adds to the error: one that is expected more often is seldom missed


@dataclass(frozen=True)
class Estimate(Record):
    """A sum of one term a sample, in units of 2 ** exponent. Shapes: c cells, r replicates (or 1), k components."""

    weight: float
    samples: int
    freedom: float  # degrees of freedom of the error
    exponent: Integers
    cell_samples: Integers  # (c,)
    parts: Array  # (c, r, k): each replicate's parts add up to an estimate of its own
    scatter: Array  # (c, k): the variance of each cell's part, were the points random
    expectation: Array  # (2, k): what else is known of the variance between replicates; see `replicates`
    magnitude: Array  # (k,) sum of |term|
    square: Array  # (k,) sum of term^2
    extremes: Array  # (watched, EXTREMES) largest deviations of terms, ascending
    products: Array | None  # (k, k) covariance, with random points
    bins: Array | None  # (r, bins, k)
    bin_spreads: Array | None  # (bins, k)
    leak: float  # as in `Plan`

    @staticmethod
    def of_round(tally: Tally, plan: Plan) -> Estimate:
        size, replicates, components = float(plan.size), plan.replicates or 1, len(tally.exponent)
        by_cell = (-1, replicates, components)
        scatter = tally.spreads * (bessel(plan, slice(None)) / size**2)[:, None]
        freedom = plan.size // 2 if plan.paired else plan.size - len(tally.counts)
        return Estimate(
            weight=plan.weight * size,
            samples=plan.size,
            freedom=replicates - 1 if plan.replicates else freedom,
            exponent=tally.exponent,
            cell_samples=tally.counts.reshape(-1, replicates).sum(axis=1),
            parts=(tally.means * (tally.counts / (size / replicates))[:, None]).reshape(by_cell),
            scatter=scatter.reshape(by_cell).sum(axis=1),
            expectation=first_expectation(scatter, tally.counts, plan.counts),
            magnitude=tally.powers[2] / size,
            square=tally.powers[1] / size**2,
            extremes=np.sort(tally.extremes, axis=1) / size,
            products=None if tally.products is None else tally.products / size**2,
            bins=None if tally.bins is None else tally.bins / (size / replicates),
            bin_spreads=None if tally.bin_spreads is None else tally.bin_spreads / size**2,
            leak=plan.leak,
        )

    @property
    def replicates(self) -> int:
        return self.parts.shape[1]

    @cached_property
    def _totals(self) -> Array:
        return np.ascontiguousarray(self.parts.transpose(1, 2, 0)).sum(axis=2)  # pairwise, along the last axis

    @cached_property
    def value(self) -> Array:
        return self._totals[0] + (self._totals - self._totals[0]).mean(axis=0)

    @cached_property
    def variance(self) -> Array:
        if self.replicates == 1:
            return np.maximum(self.scatter.sum(axis=0), self.floor)
        variance = guarded(self._between, self.expectation)
        variance[watched(len(variance))] += tail_allowance(self.extremes, self.samples)
        if 1 < len(variance) <= MAX_COVARIANCE:
            variance = raised_alike(variance, self._between, self._totals - self.value)
        return np.maximum(variance, self.floor)

    @cached_property
    def _between(self) -> Array:
        """The variance that the spread between replicates shows."""
        return ((self._totals - self.value) ** 2).sum(axis=0) / max(self.replicates * (self.replicates - 1), 1)

    @cached_property
    def cautious_variance(self) -> Array:
        """The variance that was seen, or that of random points in place of Sobol's if it is larger."""
        return np.maximum(np.maximum(self._between, self.scatter.sum(axis=0)), self.floor)

    @property
    def floor(self) -> Array:
        """What no spread shows: a leak too rare to have been met, and rounding, which logarithms make larger."""
        rounding = ROUNDING * (1 + 2.0 * np.abs(self.exponent))
        return (np.maximum(rounding, min(self.leak, UNMET_TERMS / self.samples)) * self.magnitude) ** 2

    @property
    def error(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def covariance(self) -> Array | None:
        if len(self.exponent) > MAX_COVARIANCE:
            return None
        deviations = self._totals - self.value
        matrix = deviations.T @ deviations if self.products is None else self.products
        spread = np.sqrt(np.diag(matrix))
        stretch = np.divide(self.error, spread, out=np.zeros_like(spread), where=spread > 0)
        matrix = matrix * stretch * stretch[:, None]
        np.fill_diagonal(matrix, self.variance)
        return matrix

    @property
    def cell_variances(self) -> Array:
        return self.scatter if self.replicates == 1 else self.parts.var(axis=1, ddof=1) / self.replicates

    def histogram(self) -> tuple[Array, Array]:
        """The (bins, k) values and their variances."""
        assert self.bins is not None and self.bin_spreads is not None
        values = self.bins.mean(axis=0)
        if self.replicates == 1:
            return values, np.maximum(self.bin_spreads, (ROUNDING * values) ** 2)
        # Every replicate may put the same number of points in a bin, by chance. One term more or less allows for that.
        one_term = np.divide(self.bin_spreads, np.abs(values), out=np.zeros_like(values), where=values != 0)
        return values, self.bins.var(axis=0, ddof=1) / self.replicates + np.minimum(one_term**2, self._mean_square)

    @property
    def _mean_square(self) -> Array:
        return self.square / self.samples

    def pooled(self) -> Estimate:
        """The same value and error, without the cells and histograms."""
        # Cells with one point a replicate show no scatter, but their many small spreads add up to a steady one.
        scatter = np.maximum(self.scatter.sum(axis=0), self.cell_variances.sum(axis=0))[None]
        parts = self._totals[None]
        cell_samples = np.array([self.samples])
        return replace(self, parts=parts, scatter=scatter, cell_samples=cell_samples, bins=None, bin_spreads=None)

    def scaled(self, factor: float, exponent: Integers) -> Estimate:
        """Every term times `factor`, in units of 2 ** exponent."""
        if factor == 1 and exponent.tobytes() == self.exponent.tobytes():
            return self
        linear = shifted(np.full(len(exponent), factor), self.exponent - exponent)
        square = linear * linear
        return replace(
            self,
            exponent=exponent,
            parts=self.parts * linear,
            scatter=self.scatter * square,
            expectation=self.expectation * square,
            magnitude=self.magnitude * linear,
            square=self.square * square,
            extremes=self.extremes * linear[watched(len(linear)), None],
            products=None if self.products is None else self.products * linear * linear[:, None],
            bins=None if self.bins is None else self.bins * linear,
            bin_spreads=None if self.bin_spreads is None else self.bin_spreads * square,
        )

    def joined(self, later: Estimate, decides_stop: bool = False) -> Estimate:
        """The mean of both, by the weights that their plans fixed. Sobol replicates continue from round to round."""
        weight, exponent = self.weight + later.weight, np.maximum(self.exponent, later.exponent)
        share = later.weight / weight
        a, b = self.scaled(1 - share, exponent), later.scaled(share, exponent)
        points = self.samples / self.replicates / len(self.cell_samples)
        expectation = continued(a.expectation, a._between, a.scatter.sum(axis=0), points, 1 - share, decides_stop)
        return Estimate(
            weight=weight,
            samples=a.samples + b.samples,
            freedom=a.freedom if self.replicates > 1 else a.freedom + b.freedom,
            exponent=exponent,
            cell_samples=a.cell_samples + b.cell_samples,
            parts=a.parts + b.parts,
            scatter=a.scatter + b.scatter,
            expectation=expectation,
            magnitude=a.magnitude + b.magnitude,
            square=a.square + b.square,
            extremes=largest(a.extremes, b.extremes),
            products=None if a.products is None or b.products is None else a.products + b.products,
            bins=None if a.bins is None or b.bins is None else a.bins + b.bins,
            bin_spreads=None if a.bin_spreads is None or b.bin_spreads is None else a.bin_spreads + b.bin_spreads,
            leak=max(a.leak, b.leak),
        )
