"""The estimate of a stratified sample with its variance, and the weighted mean of the estimates of several rounds.

The variance has three parts. The kind of points gives the sampling variance. A floor covers rounding and rare events
that may not have been met. Any bias or further error that the plan declares is added in quadrature.
"""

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

BARE = Form()  # This form has no collectors, which gather outputs such as histograms.
FEW_REPLICATES = 8  # With fewer, the replicates' totals give too rough an error, so the cells' variances are added.
UNMET_TERMS = 1.5  # A rare event raises the error to at most so many mean terms, since a commoner one is seldom missed.


@dataclass(frozen=True)
class Estimate(Record, kind="estimate"):
    """A sum with one term for each sample, in units of 2 ** exponent so that it cannot overflow.

    In the shapes, c counts the cells (strata), r the Sobol replicates (1 for random points), and k the components.
    """

    weight: float  # The estimate has this weight in a mean with other rounds.
    samples: int
    freedom: float  # The error has so many degrees of freedom.
    exponent: Integers  # (k,)
    cell_samples: Integers  # (c,)
    parts: Array  # (c, r, k) Summed over the cells, these give each replicate's own estimate.
    scatter: Array  # (c, k) Each cell's part would have this variance if the points were random.
    expectation: Array  # (2, k) These are floors under the variance of Sobol points; see points/replicates.py.
    magnitude: Array  # (k,) This is the sum of |term|.
    square: Array  # (k,) This is the sum of term^2.
    extremes: Array  # (watched, EXTREMES) These are the terms' largest deviations, ascending, for a few components.
    products: Array | None  # (k, k) With random points, this is the covariance.
    rare_chance: float  # A sample has this chance of a rare event that adds or removes one term.
    points: PointSet
    collected: dict[str, Part]  # Each collector has its sums here, under its name.
    bias: Array | None = None  # (k,) The terms share a bias of this size, whose square is added to the variance.
    allowance: Allowance | None = None  # This gives an error that the samples cannot show, which is added likewise.

    @staticmethod
    def of_round(tally: Tally, plan: Plan, form: Form) -> Estimate:
        """Return the estimate of one round, from the sums over its samples."""
        # The bias may be far above every value, so the units must make room for it.
        if (bias := plan.bias(tally.sums)) is not None:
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
        """(r, k) Each replicate's estimate. The cells are made the last axis, which NumPy sums pairwise."""
        return np.ascontiguousarray(self.parts.transpose(1, 2, 0)).sum(axis=2)

    @cached_property
    def value(self) -> Array:
        """(k,) The mean of the replicates. It is taken about the first, so that it is exact if they all agree."""
        return self._totals[0] + (self._totals - self._totals[0]).mean(axis=0)

    @cached_property
    def variance(self) -> Array:
        """(k,) The squared error of the value."""
        return np.maximum(self.points.variance(self.spread), self.floor) + self._declared_variance

    @cached_property
    def spread(self) -> Spread:
        scatter, watch = self.scatter.sum(axis=0), watched(len(self.exponent))
        return Spread(self.samples, scatter, self._deviations, self.expectation, watch, self.extremes)

    @property
    def _is_by_cells(self) -> bool:
        """True if the error is summed over the cells. They are scrambled independently, so few replicates suffice."""
        return 1 < self.replicates < FEW_REPLICATES and len(self.parts) > 1

    @cached_property
    def _deviations(self) -> Array:
        """(n, k) Deviations that are scaled as if they were those of n replicates from the value."""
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
    def conservative_variance(self) -> Array:
        """(k,) The larger of the variance between replicates and that of random points, to compare estimates by."""
        return (
            np.maximum(np.maximum(self.spread.between, self.scatter.sum(axis=0)), self.floor) + self._declared_variance
        )

    @cached_property
    def _declared_variance(self) -> Array | float:
        variance: Array | float = 0.0
        if self.allowance is not None:
            variance = self.allowance.error(self.spread, self.magnitude, self.exponent) ** 2
        return variance if self.bias is None else variance + self.bias**2

    @property
    def floor(self) -> Array:
        """(k,) The least variance: that of a rare event not yet met, or of rounding, which grows with the exponent."""
        rounding = ROUNDING * (1 + 2.0 * np.abs(self.exponent))
        return (np.maximum(rounding, min(self.rare_chance, UNMET_TERMS / self.samples)) * self.magnitude) ** 2

    @property
    def error(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def covariance(self) -> Array | None:
        """(k, k) The observed correlations scaled to `variance`, or None if there are too many components."""
        if len(self.exponent) > MAX_COVARIANCE:
            return None
        # The last row makes components that are exact but for rounding fully correlated.
        deviations = np.vstack([self._deviations, ROUNDING * self.value])
        matrix = deviations.T @ deviations if self.products is None else self.products
        spread = np.sqrt(np.diag(matrix))
        stretch = np.divide(self.error, spread, out=np.zeros_like(spread), where=spread > 0)
        matrix = matrix * stretch * stretch[:, None]
        np.fill_diagonal(matrix, self.variance)
        return matrix

    @property
    def cell_variances(self) -> Array:
        """(c, k) The variance of each cell's part."""
        return self.scatter if self.replicates == 1 else self.parts.var(axis=1, ddof=1) / self.replicates

    def pooled(self) -> Estimate:
        """Return the estimate with its cells merged into one, and without the collectors' sums."""
        # With one point in each replicate, a cell has no scatter, so its variance between replicates stands in.
        scatter = np.maximum(self.scatter.sum(axis=0), self.cell_variances.sum(axis=0))[None]
        parts = self._totals[None]
        cell_samples = np.array([self.samples])
        return replace(self, parts=parts, scatter=scatter, cell_samples=cell_samples, collected={})

    def with_variance(self, variance: Array) -> Estimate:
        """Return the same value, as if from one cell of random points with this (k,) variance."""
        plain = replace(self.pooled(), parts=self.value[None, None], scatter=variance[None], points=Random())
        return replace(plain, rare_chance=0.0, bias=None, allowance=None)

    def scaled(self, factor: float, exponent: Integers, form: Form = BARE) -> Estimate:
        """Return the estimate times `factor`, in units of 2 ** exponent. Only the form's collectors keep their sums."""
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
        """Return the weighted mean of this estimate and a later one with the same cells.

        The weights were fixed before sampling, so the mean is unbiased. Each Sobol replicate continues the same one of
        the earlier round. `decides_stop` says that the error may end the run, and then a stricter floor guards it.
        """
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
