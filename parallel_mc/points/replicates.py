"""The variance of a randomised quasi-Monte Carlo estimate, with guards against underestimates.

The textbook estimate is the variance between independent replicates. With only a dozen or so, it can be far too small
by chance: all may land on the same side of a jump, or miss a long tail. A tolerance would stop the run at just such a
moment. Two heuristics therefore raise it: floors that are predicted from earlier rounds, and a term for long tails.

The floors of k components are held in a (2, k) array that is called the expectation. Its first row is a hard floor,
which always holds. Its second is a soft one, which counts only when the observed variance collapses far below it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records import Array, Integers

SLACK = 0.7  # The hard floor is this share of the predicted variance. More would hide real gains of a longer sequence.
COLLAPSE = 100.0  # Half of the soft floor is added when the observed variance is this many times smaller than it.
OUTLIERS = 16  # So many of the largest deviations measure the tail. More would reach into the bulk.
TAIL_ALLOWANCE = 32.0  # A larger factor raises the coverage on singular integrands, and widens their error bars.
ALIKE = 0.9  # Components with a correlation above this have their variances raised by the same factor.
MOST_ALIKE = 256  # The correlations of more components than this would take too long to find.


@dataclass(frozen=True)
class Spread:
    """The statistics from which the error of an estimate of k components is found."""

    samples: int
    scatter: Array  # (k,) The estimate would have this variance if the points were random.
    deviations: Array  # (replicates, k) These are the replicates' estimates less their mean.
    expectation: Array  # (2, k) These are the hard and the soft floor.
    watched: Integers  # These are the indices of the components whose extremes are kept.
    extremes: Array  # (watched, n) These are the largest deviations of single terms of the sum, in ascending order.

    @property
    def between(self) -> Array:
        """(k,) The variance of the mean of the replicates, as their differences show it."""
        count = len(self.deviations)
        return (self.deviations**2).sum(axis=0) / max(count * (count - 1), 1)


def replicate_variance(spread: Spread) -> Array:
    """Return the (k,) variance between replicates, raised by all the guards."""
    between = spread.between
    variance = guarded(between, spread.expectation)
    variance[spread.watched] += tail_allowance(spread.extremes, spread.samples)
    return raised_alike(variance, between, spread.deviations) if 1 < len(variance) <= MOST_ALIKE else variance


def first_expectation(scatter: Array, counts: Integers, counted: bool) -> Array:
    """Return the (2, k) floors of one round, given each slot's size and its (slots, k) variance with random points.

    A round that is `counted` in the answer may be off by one typical term, as at an unseen jump, which gives the hard
    floor. The soft one supposes that n Sobol points lower the variance of random ones by a factor of about n^2 at best.
    """
    smoothest = (scatter / counts[:, None].astype(float) ** 2).sum(axis=0)
    return np.array([scatter.sum(axis=0) / counts.sum() * counted, smoothest / 2])


def continued(expectation: Array, between: Array, scatter: Array, points: float, share: float, is_hard: bool) -> Array:
    """Return the (2, k) floors after the sequences are extended, so that the earlier samples are this `share` of all.

    The three arrays describe the earlier samples, which had so many `points` in each sequence. They are already scaled
    as part of the longer sum, by share^2. A variance that falls as n^-order therefore needs a further share^(order -
    2).

    The variance of Sobol points falls in steps, so the hard floor often overstates it. It is set only if `is_hard`,
    which is meant for an error that decides when to stop.
    """
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(np.log(scatter / between), posinf=0, neginf=0)
    # The order is guessed from the gain over random points so far. It errs on the high side, which lowers the floor.
    order = np.clip(1.3 + 2 * gain / np.log(max(points, 2)), 1.3, 4)
    hard = is_hard * SLACK * between * share ** (order - 2)
    soft = np.maximum(expectation[1], between / 2) * share
    return np.array([hard, soft])


def guarded(between: Array, expectation: Array) -> Array:
    """Return the (k,) variance between replicates, raised by the two floors.

    The soft floor supposes the best lasting rate, n^-3. Sobol points can beat that for a while, so it is added in full
    only when the observed variance is far smaller still.
    """
    hard, soft = expectation
    soft_share = np.divide(soft, soft + COLLAPSE * between, out=np.zeros_like(soft), where=soft > 0)
    return np.maximum(between + soft * soft_share, hard)


def tail_allowance(extremes: Array, samples: int) -> Array | float:
    """Return a further variance for each row of `extremes`, which is large if its tail is long.

    Sobol points remove the variance of the bulk, so a few outliers matter far more than with random points. The term is
    the square of an outlier's excess over the common large deviations, times a measure of the tail's length from 0 to
    1. The very largest deviation is left out, since it already shows between the replicates.
    """
    if samples < 32 * OUTLIERS:
        return 0.0
    top = extremes[:, -OUTLIERS:]
    length = 1 - top[:, 0] / np.maximum(top[:, OUTLIERS // 2 : -1].mean(axis=1), 1e-300)
    return TAIL_ALLOWANCE * (length * (top[:, -3] - top[:, 0])) ** 2


def raised_alike(variance: Array, between: Array, deviations: Array) -> Array:
    """Return the (k,) variances, with correlated components raised over `between` by the largest of their factors.

    With different factors, their errors would no longer cancel in a ratio or a difference.
    """
    seen = between > variance / 100  # A component whose variance is almost all from the guards is left as it is.
    units = deviations * np.divide(1, np.sqrt((deviations**2).sum(axis=0)), out=np.zeros_like(between), where=seen)
    alike = np.abs(np.einsum("rj,rk->jk", units, units)) > ALIKE
    factors = np.divide(variance, between, out=np.ones_like(between), where=seen)
    return np.where(seen, between * (alike * factors).max(axis=1), variance)
