"""The estimate that a round's tally gives, and how the estimates of rounds combine."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..outputs.collector import Part
from ..points.replicates import Spread, continued, first_expectation
from ..points.sets import PointSet, Random
from ..problems.base import Form
from ..records import Array, Integers, Record
from ..scale import ROUNDING, exponent_for, shifted
from .plan import Allowance, Plan
from .tally import MAX_COVARIANCE, Tally, largest, merged_parts, rescaled_parts, watched

BARE = Form()  # with no collectors
FEW_REPLICATES = 8  # With fewer, the error comes from the spread within each cell, not from that of the totals.
UNMET_TERMS = 1.5  # the most that a rare event adds to the error: one that is expected more often is seldom missed


@dataclass(frozen=True)
class Estimate(Record, kind="estimate"):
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
    rare_chance: float  # as in `Plan`
    points: PointSet
    collected: dict[str, Part]  # by the collectors' names
    bias: Array | None = None  # (k,) the size of a bias that the terms share; the variance includes its square
    allowance: Allowance | None = None  # likewise

    @staticmethod
    def of_round(tally: Tally, plan: Plan, form: Form) -> Estimate:
        if (bias := plan.bias(tally.sums)) is not None:  # which may be far above every value
            with np.errstate(divide="ignore"):
                tally = tally.rescaled(np.maximum(tally.exponent, exponent_for(np.log2(bias))), form)
        size, replicates, components = float(plan.size), plan.points.replicates, len(tally.exponent)
        by_cell = (-1, replicates, components)
        scatter = tally.spreads * (plan.points.bessel(plan.slot_sizes) / size**2)[:, None]
        return Estimate(
            weight=plan.weight * size,
            samples=plan.size,
            freedom=plan.points.freedom(plan.size, len(tally.counts)),
            exponent=tally.exponent,
            cell_samples=tally.counts.reshape(-1, replicates).sum(axis=1),
            parts=(tally.means * (tally.counts / (size / replicates))[:, None]).reshape(by_cell),
            scatter=scatter.reshape(by_cell).sum(axis=1),
            expectation=first_expectation(scatter, tally.counts, plan.counts),
            magnitude=tally.powers[2] / size,
            square=tally.powers[1] / size**2,
            extremes=np.sort(tally.extremes, axis=1) / size,
            products=None if tally.products is None else tally.products / size**2,
            rare_chance=plan.rare_chance,
            points=plan.points,
            collected=rescaled_parts(tally.collected, form, 1 / size, np.zeros(components, np.int64)),
            bias=None if bias is None else shifted(bias, -tally.exponent),
            allowance=plan.allowance,
        )._with_freedom()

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
        return np.maximum(self.points.variance(self.spread), self.floor) + self._unseen

    @cached_property
    def spread(self) -> Spread:
        scatter, watch = self.scatter.sum(axis=0), watched(len(self.exponent))
        return Spread(self.samples, scatter, self._deviations, self.expectation, watch, self.extremes)

    @property
    def _is_by_cells(self) -> bool:
        """Each cell has its own scramblings, so many cells show an error well even with few replicates."""
        return 1 < self.replicates < FEW_REPLICATES and len(self.parts) > 1

    @cached_property
    def _deviations(self) -> Array:
        """Return (n, k) deviations from the value, which are scaled as if they were those of n replicates."""
        if not self._is_by_cells:
            return self._totals - self.value
        cells, replicates, components = self.parts.shape
        scale = (cells * (cells * replicates - 1) / (replicates - 1)) ** 0.5
        return (self.parts - self.parts.mean(axis=1, keepdims=True)).reshape(-1, components) * scale

    def _with_freedom(self) -> Estimate:
        """Return the estimate with Satterthwaite's degrees of freedom, if its error is a sum over cells."""
        if not self._is_by_cells:
            return self
        variances = self.cell_variances
        shares = variances / np.maximum(variances.sum(axis=0), 1e-300)
        return replace(self, freedom=(self.replicates - 1) / max((shares**2).sum(axis=0).max(), 1 / len(shares)))

    @cached_property
    def cautious_variance(self) -> Array:
        """The variance that was seen, or that of random points in place of Sobol's if it is larger."""
        return np.maximum(np.maximum(self.spread.between, self.scatter.sum(axis=0)), self.floor) + self._unseen

    @cached_property
    def _unseen(self) -> Array | float:
        allowed = (
            0.0 if self.allowance is None else self.allowance.error(self.spread, self.magnitude, self.exponent) ** 2
        )
        return allowed if self.bias is None else allowed + self.bias**2

    @property
    def floor(self) -> Array:
        """What no spread shows: an event too rare to have been met, and rounding, which logarithms make larger."""
        rounding = ROUNDING * (1 + 2.0 * np.abs(self.exponent))
        return (np.maximum(rounding, min(self.rare_chance, UNMET_TERMS / self.samples)) * self.magnitude) ** 2

    @property
    def error(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def covariance(self) -> Array | None:
        if len(self.exponent) > MAX_COVARIANCE:
            return None
        deviations = np.vstack([self._deviations, ROUNDING * self.value])  # exact values round alike
        matrix = deviations.T @ deviations if self.products is None else self.products
        spread = np.sqrt(np.diag(matrix))
        stretch = np.divide(self.error, spread, out=np.zeros_like(spread), where=spread > 0)
        matrix = matrix * stretch * stretch[:, None]
        np.fill_diagonal(matrix, self.variance)
        return matrix

    @property
    def cell_variances(self) -> Array:
        return self.scatter if self.replicates == 1 else self.parts.var(axis=1, ddof=1) / self.replicates

    def pooled(self) -> Estimate:
        """The same value and error, without the cells and the collectors' parts."""
        # Cells with one point a replicate show no scatter, but their many small spreads add up to a steady one.
        scatter = np.maximum(self.scatter.sum(axis=0), self.cell_variances.sum(axis=0))[None]
        parts = self._totals[None]
        cell_samples = np.array([self.samples])
        return replace(self, parts=parts, scatter=scatter, cell_samples=cell_samples, collected={})

    def with_variance(self, variance: Array) -> Estimate:
        """Return the same value, as if from one cell of random points with this (k,) variance."""
        plain = replace(self.pooled(), parts=self.value[None, None], scatter=variance[None], points=Random())
        return replace(plain, rare_chance=0.0, bias=None, allowance=None)

    def scaled(self, factor: float, exponent: Integers, form: Form = BARE) -> Estimate:
        """Every term times `factor`, in units of 2 ** exponent. Only the form's collectors keep their parts."""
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
            collected=rescaled_parts(self.collected, form, factor, self.exponent - exponent),
            bias=None if self.bias is None else self.bias * linear,
        )

    def joined(self, later: Estimate, form: Form, decides_stop: bool = False) -> Estimate:
        """The mean of both, by the weights that their plans fixed. Sobol replicates continue from round to round."""
        weight, exponent = self.weight + later.weight, np.maximum(self.exponent, later.exponent)
        share = later.weight / weight
        a, b = self.scaled(1 - share, exponent, form), later.scaled(share, exponent, form)
        points = self.samples / self.replicates / len(self.cell_samples)
        expectation = continued(a.expectation, a.spread.between, a.scatter.sum(axis=0), points, 1 - share, decides_stop)
        return Estimate(
            weight=weight,
            samples=a.samples + b.samples,
            freedom=self.points.joined_freedom(a.freedom, b.freedom),
            exponent=exponent,
            cell_samples=a.cell_samples + b.cell_samples,
            parts=a.parts + b.parts,
            scatter=a.scatter + b.scatter,
            expectation=expectation,
            magnitude=a.magnitude + b.magnitude,
            square=a.square + b.square,
            extremes=largest(a.extremes, b.extremes),
            products=None if a.products is None or b.products is None else a.products + b.products,
            rare_chance=max(a.rare_chance, b.rare_chance),
            points=self.points,
            collected=merged_parts(a.collected, b.collected, form),
            bias=None if a.bias is None or b.bias is None else a.bias + b.bias,
            allowance=later.allowance,
        )._with_freedom()
