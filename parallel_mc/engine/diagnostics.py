"""Diagnostics that show when an error bar cannot be trusted, and the warnings that they give.

They are Kish's effective sample size, Hill's estimate of the tail index, the share of the variance that single samples
carry, and the agreement of independent estimates. A stricter threshold catches more bad runs, and warns of more good
ones. Tails are followed only for a few of the components, which are called the watched ones.
"""

from __future__ import annotations

import math

import numpy as np

from ..records import Array
from ..scale import shifted
from .estimate import Estimate
from .tally import EXTREMES, watched

FEW_SAMPLES = 100  # With fewer effective samples, the mean may be far from normal.
HEAVY_TAIL = 2.0  # Under this tail index, the variance is infinite.
PLATEAU = 4.0  # If the few largest deviations have an index above this, the tail is taken to be bounded.
OUTLYING = 4.0  # There is no tail unless the largest deviation exceeds so many mean terms.
CARRIED_VARIANCE = 0.5  # If one sample carries this share of the variance, the error is only a guess.
DISAGREEMENT = 5.0  # Two estimates disagree if they are so many errors apart, as chance has it about once in a million.
LEAST_VARIATION = 1e-13  # A relative variation below this is rounding.
# If so few samples carry this share of the variance, they may lie on the flank of a peak that has not been seen.
FEW_DEVIANTS, CARRIED_BY_FEW = 4, 0.99

ZERO_INTEGRAL = "the value is consistent with zero, so rtol alone may never be met: give atol too"


def effective_samples(estimate: Estimate) -> Array:
    """Return Kish's effective sample size for each of the k components. It is infinite for one that is all zeros."""
    magnitude, square = estimate.magnitude, estimate.square
    return np.divide(magnitude**2, square, out=np.full(len(square), np.inf), where=square > 0)


def varies(estimate: Estimate) -> bool:
    """Return whether in some component more than a few samples differ from the rest, by more than rounding."""
    watch = watched(len(estimate.exponent))
    scatter = estimate.scatter.sum(axis=0)
    shown = scatter * estimate.samples > (LEAST_VARIATION * estimate.magnitude) ** 2
    shown[watch] &= (estimate.extremes[:, -FEW_DEVIANTS:] ** 2).sum(axis=1) < CARRIED_BY_FEW * scatter[watch]
    return bool(shown.any())


def tail_index(estimate: Estimate, count: int = EXTREMES) -> Array:
    """Return Hill's estimate of a in P(deviation > t) ~ t^-a, for each watched component.

    It uses at most the `count` largest deviations, and is infinite where too few samples deviate to show a tail.
    """
    top = estimate.extremes[:, -min(count, max(estimate.samples // 32, 2)) :]
    shown = (top[:, 0] > 0) & (estimate.samples >= 1024)
    with np.errstate(all="ignore"):
        return np.where(shown, 1 / np.log(top[:, 1:] / top[:, :1]).mean(axis=1), np.inf)


def gap(a: Estimate, b: Estimate) -> Array:
    """Return the (k,) distances between two estimates, in standard errors of their difference.

    The errors are at least those that random points would give, which rest on all samples and not on a few replicates.
    """
    exponent = np.maximum(a.exponent, b.exponent)
    a, b = a.scaled(1, exponent), b.scaled(1, exponent)
    error = np.sqrt(a.conservative_variance + b.conservative_variance)
    return np.divide(np.abs(a.value - b.value), error, out=np.zeros_like(error), where=error > 0)


def saw_less(estimate: Estimate, reference: Estimate) -> np.ndarray:
    """Return a (k,) mask of the components in which the estimate seems to have missed mass that the reference found."""
    smaller = shifted(estimate.magnitude, estimate.exponent - reference.exponent) < reference.magnitude
    return smaller & (gap(estimate, reference) > _limit(estimate))


def _limit(estimate: Estimate) -> float:
    """Return the largest gap that chance explains. It grows with the number of components that are compared."""
    return DISAGREEMENT + math.log10(len(estimate.exponent)) / 2


def disagree(earlier: Estimate, later: Estimate) -> bool:
    """Return whether two rounds differ by more than chance allows, where both have the samples to know their error."""
    if min(earlier.samples, later.samples) < 1000:
        return False
    known = np.minimum(effective_samples(earlier), effective_samples(later)) >= FEW_SAMPLES
    known &= (earlier.magnitude > 0) & (later.magnitude > 0)
    return bool((gap(earlier, later)[known] > _limit(later)).any())


def _largest_shares(estimate: Estimate) -> Array:
    """Return the (watched, EXTREMES) shares of the variance that the largest deviations carry."""
    variance = estimate.conservative_variance[watched(len(estimate.exponent))]
    return estimate.extremes**2 / np.where(variance > 0, variance, 1)[:, None]


def telling_tail_index(estimate: Estimate) -> Array:
    """Return the tail index of each watched component, or infinity where the tail does not matter.

    It matters if it carries much of the variance, shows no sign of ending, and reaches well beyond the mean term.
    """
    matters = _largest_shares(estimate).sum(axis=1) > CARRIED_VARIANCE / 2
    if not matters.any():
        return np.full(len(matters), np.inf)
    matters &= tail_index(estimate, 16) < PLATEAU
    mean_term = estimate.magnitude[watched(len(estimate.exponent))] / estimate.samples
    matters &= estimate.extremes[:, -1] > OUTLYING * mean_term
    return np.where(matters, tail_index(estimate), np.inf)


def doubts(estimate: Estimate, remedy: str) -> list[str]:
    """Return the warnings about an estimate. `remedy` ends each, and says how to sample this kind of problem better."""
    if not estimate.magnitude.any():
        return [
            f"no non-zero value was seen in {estimate.samples:,} samples; a narrow peak or a rare event looks the "
            f"same as zero: raise evals, or {remedy}"
        ]
    found, watch = [], watched(len(estimate.exponent))

    def which(component: int) -> str:
        return f" of component {component}" if len(estimate.exponent) > 1 else ""

    effective = effective_samples(estimate)
    if effective.min() < min(FEW_SAMPLES, estimate.samples / 8):
        consequence = "value and error may both be far too small"
        if effective.min() < FEW_SAMPLES / 4:  # The run has probably not found the mass at all.
            consequence = "the value is only a lower limit in size, and its error is no bound"
        found.append(
            f"a few samples carry the answer{which(int(effective.argmin()))} (in effect {effective.min():.1f} of "
            f"{estimate.samples:,}), so {consequence}: raise evals tenfold, or {remedy}"
        )
    index, shares = telling_tail_index(estimate), _largest_shares(estimate)
    if index.min() < HEAVY_TAIL:
        worse = ", and perhaps no finite mean (the integral or series may diverge)" if index.min() < 1.15 else ""
        found.append(
            f"the heavy tail of the weights{which(watch[index.argmin()])} (index {index.min():.2f}) suggests infinite "
            f"variance{worse}, so the error may be too small: {remedy}"
        )
    elif not found and estimate.samples >= 1000 and shares[:, -1].max() > CARRIED_VARIANCE:
        found.append(
            f"one sample carries most of the variance{which(watch[shares[:, -1].argmax()])}, so the error is "
            f"uncertain: raise evals, or {remedy}"
        )
    return found
