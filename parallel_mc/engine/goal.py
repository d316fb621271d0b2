"""The stopping rules."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import real_number, whole_number
from ..errors import InputError
from ..problems.base import Form
from ..records import Array, Record
from ..scale import LN2, shifted
from .estimate import Estimate

DEFAULT_EVALS = 2**20
TOLERANCE_EVALS = 10**9
UNLIMITED = 2**62
ROUNDING_MARGIN = 2.0  # Once the error is within this factor of the values' rounding, more samples gain little.


@dataclass(frozen=True)
class Goal(Record, kind="goal"):
    evals: int | None = None
    rtol: float | None = None
    atol: float | None = None
    max_time: float | None = None
    cost: float | None = None  # The seconds that one evaluation takes, as the user states them. It stops nothing.

    @staticmethod
    def checked(evals: Any, rtol: Any, atol: Any, max_time: Any, cost: Any = None) -> Goal:
        goal = Goal(
            None if evals is None else whole_number("evals", evals),
            None if rtol is None else real_number("rtol", rtol),
            None if atol is None else real_number("atol", atol),
            None if max_time is None else _seconds("max_time", max_time),
            None if cost is None else _seconds("cost", cost),
        )
        if (goal.rtol, goal.atol) != (None, None) and not goal.has_tolerance:
            name = "rtol" if goal.rtol is not None else "atol"
            raise InputError(f"{name}=0 can never be met: give a positive rtol or atol, or evals alone")
        return goal

    @property
    def has_stop(self) -> bool:
        """Whether the user gave any rule for stopping."""
        return replace(self, cost=None) != Goal()

    @property
    def has_tolerance(self) -> bool:
        return bool(self.rtol or self.atol)

    @property
    def by_clock_alone(self) -> bool:
        return self.max_time is not None and self.evals is None and not self.has_tolerance

    @property
    def cap(self) -> int:
        if self.evals is not None:
            return self.evals
        if self.max_time is not None:
            return UNLIMITED
        return TOLERANCE_EVALS if self.has_tolerance else DEFAULT_EVALS

    def shortfall(self, estimate: Estimate, form: Form) -> float:
        """Return the largest ratio of a component's error to its tolerance, which is at most 1 when the goal is met.

        No number of samples removes the rounding of coarse values, so an error close to that meets any tolerance.
        """
        if not self.has_tolerance:
            return math.inf
        return self._ratio(estimate, form, ROUNDING_MARGIN * rounding_error(estimate, form))

    def is_finer_than_rounding(self, estimate: Estimate, form: Form) -> bool:
        """Whether the goal is met only because the values are too coarse for its tolerance."""
        return self.shortfall(estimate, form) <= 1 < self._ratio(estimate, form, np.zeros(form.components))

    def _ratio(self, estimate: Estimate, form: Form, least: Array) -> float:
        rtol, atol = self.rtol or 0.0, self.atol or 0.0
        if form.log:
            error, allowed = estimate.error, np.maximum(max(rtol, atol) * estimate.value, least)
        else:
            exponent = estimate.exponent.reshape(1 + form.is_complex, -1)
            common = exponent.max(axis=0)

            def modulus(flat: Array) -> Array:
                return np.sqrt((shifted(flat.reshape(exponent.shape), exponent - common) ** 2).sum(axis=0))

            error = modulus(estimate.error)
            allowed = np.maximum(shifted(np.full(len(common), atol), -common), rtol * modulus(estimate.value))
            allowed = np.maximum(allowed, modulus(least))
        with np.errstate(all="ignore"):
            return float(np.where(error > 0, error / allowed, 0).max())


def rounding_error(estimate: Estimate, form: Form) -> Array:
    """Return the error that a type coarser than a double leaves in each component, in the estimate's units."""
    rounding = form.precision * estimate.magnitude
    if not (form.log and form.precision):
        return rounding
    with np.errstate(divide="ignore"):  # A logarithm's absolute error is the value's relative one.
        logs = np.log(estimate.magnitude) + estimate.exponent * LN2
    return rounding * np.where(estimate.magnitude > 0, np.maximum(np.abs(logs), 1), 0)


def _seconds(name: str, given: Any) -> float:
    try:
        seconds = real_number(name, given)
    except InputError:
        seconds = 0.0
    if not seconds:
        raise InputError(f"{name} must be a positive and finite number of seconds, not {given!r:.80}")
    return seconds
