"""Guards on the error of Sobol points, which comes from the spread of a dozen or so replicates.

That spread can be far too small by chance. All replicates may land on the same side of a jump, or miss a long tail,
and a tolerance would stop the run at just such a moment. An *expectation* is (2, k): a firm and a loose floor under
the variance of each component.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records import Array, Integers

SLACK = 0.7  # of the variance that the last round predicts, which the next may not go below
COLLAPSE = 100.0  # the loose floor counts half when the spread's variance is this many times smaller
OUTLIERS = 16  # the largest terms that show how long the tail is
TAIL_ALLOWANCE = 32.0  # more raises the coverage on singular integrands, and widens their error bars
ALIKE = 0.9  # the correlation from which two components' errors are raised by the same factor
MOST_ALIKE = 256  # components, beyond which their correlations cost too much to find


@dataclass(frozen=True)
class Spread:
    """What an estimate of k components shows of its own error."""

    samples: int
    scatter: Array  # (k,) the variance, were the points random
    deviations: Array  # (replicates, k) of each replicate's estimate from their mean
    expectation: Array
    watched: Integers  # the components that have extremes
    extremes: Array  # (watched, n) the largest deviations of single terms, ascending

    @property
    def between(self) -> Array:
        """The variance that the spread between replicates shows."""
        count = len(self.deviations)
        return (self.deviations**2).sum(axis=0) / max(count * (count - 1), 1)


def replicate_variance(spread: Spread) -> Array:
    between = spread.between
    variance = guarded(between, spread.expectation)
    variance[spread.watched] += tail_allowance(spread.extremes, spread.samples)
    return raised_alike(variance, between, spread.deviations) if 1 < len(variance) <= MOST_ALIKE else variance


def first_expectation(scatter: Array, counts: Integers, counted: bool) -> Array:
    """From each slot's (slots, k) variance with random points.

    A first counted round may be off by one typical term, as at an unseen jump. And a net of n points lowers a smooth
    function's variance by n^2 at best (Poincare's inequality).
    """
    smoothest = (scatter / counts[:, None].astype(float) ** 2).sum(axis=0)
    return np.array([scatter.sum(axis=0) / counts.sum() * counted, smoothest / 2])


def continued(expectation: Array, between: Array, scatter: Array, points: float, share: float, firm: bool) -> Array:
    """For longer sequences, of which those so far, with so many `points` a net, are this `share`.

    The variances are those of the earlier terms within the longer sum, so they already hold share^2. The variance
    of nets falls in steps, so a `firm` floor often overstates it, and is only for an error that decides the stop.
    """
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(np.log(scatter / between), posinf=0, neginf=0)
    order = np.clip(1.3 + 2 * gain / np.log(max(points, 2)), 1.3, 4)  # generous, from the gain so far
    return np.array([firm * SLACK * between * share ** (order - 2), np.maximum(expectation[1], between / 2) * share])


def guarded(between: Array, expectation: Array) -> Array:
    """The loose floor assumes the best order, n^-3. Nets do beat that for a while, so it counts only in a collapse."""
    firm, loose = expectation
    trust = np.divide(loose, loose + COLLAPSE * between, out=np.zeros_like(loose), where=loose > 0)
    return np.maximum(between + loose * trust, firm)


def tail_allowance(extremes: Array, samples: int) -> Array | float:
    """The square of an outlier's excess over the common large terms, times a measure of the tail's length.

    Nets remove the variance of the bulk, so a few outliers weigh far more than with random points. The very
    largest is left out: a run that met one has it in its spread already.
    """
    if samples < 32 * OUTLIERS:
        return 0.0
    top = extremes[:, -OUTLIERS:]
    length = 1 - top[:, 0] / np.maximum(top[:, OUTLIERS // 2 : -1].mean(axis=1), 1e-300)
    return TAIL_ALLOWANCE * (length * (top[:, -3] - top[:, 0])) ** 2


def raised_alike(variance: Array, between: Array, deviations: Array) -> Array:
    """Gives components that move together one factor over their spread, or their ratio would get a false error."""
    seen = between > variance / 100
    units = deviations * np.divide(1, np.sqrt((deviations**2).sum(axis=0)), out=np.zeros_like(between), where=seen)
    alike = np.abs(np.einsum("rj,rk->jk", units, units)) > ALIKE
    factors = np.divide(variance, between, out=np.ones_like(between), where=seen)
    return np.where(seen, between * (alike * factors).max(axis=1), variance)
