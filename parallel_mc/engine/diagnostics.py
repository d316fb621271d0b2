"""Signs that an estimate's error bar cannot be trusted, each with a remedy."""

from __future__ import annotations

import math

import numpy as np

from ..records import Array
from ..scale import shifted
from .estimate import Estimate
from .tally import EXTREMES, watched

FEW_SAMPLES = 100  # effective samples, below which the mean is far from normal
HEAVY_TAIL = 2.0  # the variance is infinite under this index
PLATEAU = 4.0  # the index of the few largest weights, above which the tail has come to an end
OUTLYING = 4.0  # mean terms that the largest deviation must exceed to be part of a tail
CARRIED_VARIANCE = 0.5  # the share of the variance in one sample that makes the error a guess
DISAGREEMENT = 5.0  # errors between two estimates; chance gives this about once in a million
LEAST_VARIATION = 1e-13  # relative; less is rounding
FEW_DEVIANTS, CARRIED_BY_FEW = 4, 0.99  # so many samples with this share of the variance may be the foot of a peak

ZERO_INTEGRAL = "the value is consistent with zero, so rtol alone may never be met: give atol too"


def effective_samples(estimate: Estimate) -> Array:
    """Kish's number of equal terms that would be as informative, for each component; infinite for one of zeros."""
    magnitude, square = estimate.magnitude, estimate.square
    return np.divide(magnitude**2, square, out=np.full(len(square), np.inf), where=square > 0)


def varies(estimate: Estimate) -> bool:
    """Whether in some component more than a few samples differ from the rest, and by more than rounding."""
    watch = watched(len(estimate.exponent))
    scatter = estimate.scatter.sum(axis=0)
    shown = scatter * estimate.samples > (LEAST_VARIATION * estimate.magnitude) ** 2
    shown[watch] &= (estimate.extremes[:, -FEW_DEVIANTS:] ** 2).sum(axis=1) < CARRIED_BY_FEW * scatter[watch]
    return bool(shown.any())


def tail_index(estimate: Estimate, count: int = EXTREMES) -> Array:
    """Hill's estimate of the power with which large deviations die out, for each watched component.

    It rests on the largest `count`, and is infinite where too few samples deviate to show a tail.
    """
    top = estimate.extremes[:, -min(count, max(estimate.samples // 32, 2)) :]
    shown = (top[:, 0] > 0) & (estimate.samples >= 1024)
    with np.errstate(all="ignore"):
        return np.where(shown, 1 / np.log(top[:, 1:] / top[:, :1]).mean(axis=1), np.inf)


def gap(a: Estimate, b: Estimate) -> Array:
    """How far apart a and b lie in each component, in errors.

    Those are at least the errors that random points would give, which rest on all samples, not a few replicates.
    """
    exponent = np.maximum(a.exponent, b.exponent)
    a, b = a.scaled(1, exponent), b.scaled(1, exponent)
    error = np.sqrt(a.cautious_variance + b.cautious_variance)
    return np.divide(np.abs(a.value - b.value), error, out=np.zeros_like(error), where=error > 0)


def saw_less(estimate: Estimate, reference: Estimate) -> np.ndarray:
    """The components in which the estimate seems to have missed something that the reference found."""
    smaller = shifted(estimate.magnitude, estimate.exponent - reference.exponent) < reference.magnitude
    return smaller & (gap(estimate, reference) > _limit(estimate))


def _limit(estimate: Estimate) -> float:
    return DISAGREEMENT + math.log10(len(estimate.exponent)) / 2


def disagree(earlier: Estimate, later: Estimate) -> bool:
    """Whether two rounds differ by more than chance allows, each having enough samples to know its error."""
    if min(earlier.samples, later.samples) < 1000:
        return False
    known = np.minimum(effective_samples(earlier), effective_samples(later)) >= FEW_SAMPLES
    known &= (earlier.magnitude > 0) & (later.magnitude > 0)
    return bool((gap(earlier, later)[known] > _limit(later)).any())


def _largest_shares(estimate: Estimate) -> Array:
    """(watched, EXTREMES) the shares of the variance that the largest terms carry."""
    variance = estimate.cautious_variance[watched(len(estimate.exponent))]
    return estimate.extremes**2 / np.where(variance > 0, variance, 1)[:, None]


def telling_tail_index(estimate: Estimate) -> Array:
    """The tail index of each watched component, or infinity unless an open tail makes up its error.

    Rounding or many small terms may make it up instead.
    """
    tailed = _largest_shares(estimate).sum(axis=1) > CARRIED_VARIANCE / 2
    if not tailed.any():
        return np.full(len(tailed), np.inf)
    tailed &= tail_index(estimate, 16) < PLATEAU
    mean_term = estimate.magnitude[watched(len(estimate.exponent))] / estimate.samples
    tailed &= estimate.extremes[:, -1] > OUTLYING * mean_term
    return np.where(tailed, tail_index(estimate), np.inf)


def doubts(estimate: Estimate, remedy: str) -> list[str]:
    """`remedy` says how this kind of problem can be sampled better."""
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
        found.append(
            f"a few samples carry the answer{which(int(effective.argmin()))} (in effect {effective.min():.1f} of "
            f"{estimate.samples:,}), so the value is only a lower limit in size, and its error is no bound: raise "
            f"evals tenfold, or {remedy}"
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
