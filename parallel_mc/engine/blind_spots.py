"""Warnings about what the samples of an integral cannot show: values that were missing, or limited by their type."""

from __future__ import annotations

import numpy as np

from ..outputs.landmarks import Landmarks
from ..problems.integrand import PRINCIPAL_VALUE
from ..scale import LN2
from .diagnostics import telling_tail_index
from .estimate import Estimate
from .run import Run
from .tally import watched

NEGLIGIBLE = 0.5  # A part of the integral that is under this many errors needs no warning.
POLE_INDEX = 1.3  # A simple pole gives the terms a tail of index 1, and Hill's estimate of it stays under this.
CANCELLING = 0.9  # Terms are of both signs if their sum is under this share of the sum of their sizes.


def blind_spots(run: Run, estimate: Estimate) -> list[str]:
    """Return the warnings that apply to this run."""
    return _undefined_values(run, estimate) + _coarse_values(run, estimate) + _pole(estimate)


def _undefined_values(run: Run, estimate: Estimate) -> list[str]:
    found = []
    if run.raised:
        found.append(
            f"the integrand raised an exception at {run.raised:,} points far out on an axis or very near a limit, "
            "which counted as zero: make it return a value there, or truncate the axis"
        )
    if run.log_lost is None:
        return found
    watch = watched(len(estimate.exponent))
    with np.errstate(all="ignore"):
        lost = np.exp(run.log_lost - estimate.exponent[watch] * LN2)
        shares = np.where(lost > NEGLIGIBLE * estimate.error[watch], 1 / (1 + estimate.magnitude[watch] / lost), 0)
    if shares.any():
        found.append(
            "the integrand is NaN or infinite far out on an axis or very near a limit. That counted as zero, though a "
            f"share of about {shares.max():.1g} of the integral may lie there: write it in a form that holds there too"
        )
    return found


def _coarse_values(run: Run, estimate: Estimate) -> list[str]:
    if not run.form.precision:
        return []
    kind = np.finfo(np.float32 if run.form.precision <= np.finfo(np.float32).eps else np.float16)
    found = []
    if run.goal.is_finer_than_rounding(estimate, run.form):
        found.append(
            f"the integrand returns {kind.dtype}, whose rounding is too coarse for the tolerance: compute in float64, "
            "or loosen it"
        )
    values = estimate.collected.get(Landmarks.name, {}).get("values")
    if values is not None and not run.form.log and (values.size or not estimate.magnitude.any()):
        # Every value may have lost up to the least normal number, since some processors flush the smaller ones to 0.
        highest = np.nan_to_num(np.abs(values)).max(initial=0)
        relative_error = estimate.error.max() / estimate.magnitude.max() if estimate.magnitude.any() else 0.0
        if highest * relative_error < kind.tiny:
            found.append(
                f"the integrand returns {kind.dtype}, which underflows below {kind.tiny:.0e}, so the value may be too "
                "small: compute in float64, or return logarithms and pass log=True"
            )
    return found


def _pole(estimate: Estimate) -> list[str]:
    watch = watched(len(estimate.exponent))
    has_both_signs = np.abs(estimate.value[watch]) < CANCELLING * estimate.magnitude[watch]
    if not (has_both_signs & (telling_tail_index(estimate) < POLE_INDEX)).any():
        return []
    return [
        f"the terms are of both signs, and as large as near a pole, across which no integral exists; {PRINCIPAL_VALUE}"
    ]
