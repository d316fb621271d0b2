"""What is known of the levels of a multilevel estimate, and the design that follows from it.

Level l draws m = least * 2^l inner values for a state. Its *fine* value is g(their mean), and its *difference* is that
less the mean of g over the two halves. The fine value of one level and the differences of those above it add up, on
average, to the fine value of the last (Giles and Goda 2019). The differences of all further levels are the bias.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...records import Array, Record

LEVELS = 23  # One state then has at most 2^22 times the least number of inner values.
FINE, DIFFERENCE = 0, 1
PRIOR_TERMS = 8  # In a level's variance, the trend below it counts as so many terms, since high levels see few events.
FASTEST_FALL = 1 / 4  # The variance of the differences falls by at most this factor a level, as for a smooth g.
SETTLED = 1 / 2  # That variance is taken to be falling once it is under this share of its peak.
SIGNIFICANT = 3.0  # A level's mean difference shows the size of the bias from so many standard errors on.
FITTED_LEVELS = 3  # The highest few such levels show how fast the bias falls.
BIAS_FALL = (1 / 2, 0.85)  # The bias falls by a factor in this range a level. The first is the usual one.


@dataclass(frozen=True)
class Levels(Record, kind="levels"):
    """Sums over all states so far, for k components. Values are (g - centre) / unit, so that squares keep digits."""

    least: int  # The number of inner values at level 0.
    centre: Array  # (k,)
    unit: Array  # (k,)
    sums: Array  # The (2, 4, LEVELS, k) sums of 1, y, |y| and y^2, for fine values and for differences.

    @staticmethod
    def about(least: int, values: Array) -> Levels:
        """Return empty sums, with a centre and a unit taken from a few (k, n) values of g."""
        largest = np.abs(values).max(axis=1)
        return Levels(least, values[:, 0], np.where(largest > 0, largest, 1), np.zeros((2, 4, LEVELS, len(values))))

    def plus(self, sums: Array) -> Levels:
        return replace(self, sums=self.sums + sums)

    def fine_sums(self, values: Array) -> Array:
        """Return the (4, k) sums of (k, n) fine values."""
        return self.difference_sums(values - self.centre[:, None])

    def difference_sums(self, values: Array) -> Array:
        y = values / self.unit[:, None]
        with np.errstate(over="ignore"):
            return np.array([np.full(len(y), y.shape[1]), y.sum(axis=1), np.abs(y).sum(axis=1), (y * y).sum(axis=1)])

    @property
    def costs(self) -> Array:
        """The evaluations that one state takes on each level."""
        return self.least * 2.0 ** np.arange(LEVELS)

    @property
    def states(self) -> Array:
        """The number of states that have been drawn on each level."""
        return self.sums[FINE, 0, :, 0]

    @property
    def deepest(self) -> int:
        """The highest level that has been drawn."""
        return int(self.states.nonzero()[0].max(initial=0))

    @cached_property
    def variances(self) -> Array:
        """The (2, LEVELS, k) variances of fine values and differences. Levels with few terms follow those below."""
        counts, totals, sizes, squares = np.nan_to_num(self.sums.swapaxes(0, 1), posinf=1e300)
        seen = np.maximum(squares - totals * (totals / np.maximum(counts, 1)), 0) / np.maximum(counts - 1, 1)
        terms = _ratio(sizes, squares) * sizes  # Kish's effective number of terms.
        found, fall = seen.copy(), np.ones_like(seen[:, 0])
        for level in range(1, LEVELS):
            below = found[:, level - 1]
            prior = np.where(below > 0, PRIOR_TERMS, 0)
            weight = np.maximum(terms[:, level] + prior, 1)
            found[:, level] = (terms[:, level] * seen[:, level] + prior * fall * below) / weight
            fall[DIFFERENCE] = np.clip(_ratio(found[DIFFERENCE, level], below[DIFFERENCE]), FASTEST_FALL, 1)
        return found

    @cached_property
    def biases(self) -> Array:
        """The (LEVELS, k) cautious sizes of the bias, if each level were the last."""
        variances = self.variances[DIFFERENCE]
        trend = _remainders(self.sums[DIFFERENCE, 0], self.sums[DIFFERENCE, 1], variances)
        # While the differences do not shrink, noise hides the inner mean from g, and their mean tells nothing.
        unsettled = variances > SETTLED * np.maximum.accumulate(variances)
        return np.maximum(trend, np.where(unsettled, np.sqrt(variances), 0))

    def spreads(self, first: int, last: int) -> Array:
        """Return the (levels, k) values of sqrt(variance * cost) for the terms of an estimate from these levels.

        With the best allocation, N evaluations give the sum of these over sqrt(N) as the standard error.
        """
        variances = np.vstack([self.variances[FINE, first], self.variances[DIFFERENCE, first + 1 : last + 1]])
        return np.sqrt(variances * self.costs[first : last + 1, None])

    def shares(self, first: int, last: int) -> Array:
        """Return each level's best share of the evaluations. Each component counts relative to its own error."""
        spreads = self.spreads(first, last)
        totals = spreads.sum(axis=0)
        if not totals.any():
            return np.full(len(spreads), 1 / len(spreads))
        shares = np.sqrt(((spreads[:, totals > 0] / totals[totals > 0]) ** 2).sum(axis=1))
        return shares / shares.sum()

    def best_first(self, highest: int, last: int) -> int:
        """Return the first level, up to `highest`, that gives the least error."""
        errors = np.array([self.spreads(first, last).sum(axis=0) for first in range(highest + 1)])
        least = errors.min(axis=0)
        return int((errors[:, least > 0] / least[least > 0]).sum(axis=1).argmin())


def _remainders(counts: Array, totals: Array, variances: Array) -> Array:
    """Return for each level the sum of the mean differences above it, each with a standard error added.

    All arrays are (LEVELS, k). The differences are taken to fall geometrically, from the highest level at which they
    stand out of the noise.
    """
    levels, columns = np.arange(LEVELS)[:, None], np.arange(counts.shape[1])
    means = totals / np.maximum(counts, 1)
    precisions = _ratio(np.sqrt(counts), np.sqrt(variances))
    clear = np.abs(means) * precisions > SIGNIFICANT
    rank = clear[::-1].cumsum(axis=0)[::-1]  # This is 1 for the highest clear level.
    high, low = (clear & (rank == 1)).argmax(axis=0), (clear & (rank <= FITTED_LEVELS)).argmax(axis=0)
    measured = np.abs(_ratio(means[high, columns], means[low, columns])) ** (1 / np.maximum(high - low, 1))
    fall = np.clip(np.where(high > low, measured, 0), *BIAS_FALL)
    trend = fall**levels
    # Fit the trend's amplitude by weighted least squares. Its standard error is 1 / norm.
    design = np.where(levels >= high, trend * precisions, 0)
    norm = np.hypot.reduce(design)
    amplitude = _ratio(np.abs((_ratio(design, norm) * means * precisions).sum(axis=0)) + 1, norm)
    differences = np.maximum(amplitude * trend, np.where(levels < high, np.abs(means), 0))
    differences = np.vstack([differences[1:], differences[-1] * fall / (1 - fall)])
    return differences[::-1].cumsum(axis=0)[::-1]


def _ratio(above: Array, below: Array) -> Array:
    """Return above / below, or 0 where the divisor is 0."""
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
