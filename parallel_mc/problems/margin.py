"""Calls the margin of a `Failure`. It has the checks of any integrand, but its own rules for NaN and infinity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import CallbackError, IntegrandError
from ..records import Array
from .base import Form, show_point
from .integrand import Integrand

LARGEST_MARGIN = 1e100  # Infinite margins are clipped to this, which keeps their sign and lets them be squared.


@dataclass(frozen=True)
class FailureForm(Form, kind="failure_form"):
    """The answer is one probability, however many margins the user's function returns."""

    margins: Form = field(default_factory=Form)


@dataclass(frozen=True)
class Margin(Integrand):
    """A call returns the (k, n) margins themselves, and `Failure.weighed` turns them into the indicator of failure.

    They are finite, or NaN where the simulator gave no answer.
    """

    raises_on_nan: bool = True

    noun = "the margin"
    forgives = False

    def form(self, x: Array) -> tuple[Form, Array]:
        margins, values = super().form(x)
        return FailureForm(margins=margins), values

    def __call__(self, x: Array, form: Form, original: Callable[[], Array]) -> Array:
        assert isinstance(form, FailureForm)
        return super().__call__(x, form.margins, original)

    def _returned(self, x: Array, original: Callable[[], Array]) -> Any:
        returned = super()._returned(x, original)
        if _holds_booleans(returned):
            raise CallbackError(
                "the margin returned True or False, but must return a number that is negative where a case fails: "
                "write strength - load for load > strength. If there is no such number, integrate the condition"
            )
        return returned

    def _checked(self, values: np.ndarray, form: Form, count: int, original: Callable[[], Array]) -> Array:
        if values.dtype == complex:
            raise CallbackError("the margin must return real numbers, but returned complex ones")
        if len(form.shape) > 1:
            raise CallbackError(
                f"the margin returned shape {values.shape} for {count} points; expected ({count},), "
                f"or ({count}, k) for k ways to fail"
            )
        return super()._checked(np.clip(values, -LARGEST_MARGIN, LARGEST_MARGIN), form, count, original)

    def _refuse_where_it_matters(self, flat: Array, bad: np.ndarray, x: Array) -> None:
        """A NaN matters however far out it lies, since that is where failures lie too."""
        if self.raises_on_nan:
            point = show_point(x[:, bad.any(axis=0).argmax()])
            raise IntegrandError(
                f'the margin returned nan at x = {point}; say what such a run counts as, with nan="fails" or nan="safe"'
            )


def _holds_booleans(returned: Any) -> bool:
    """A list has the value of each point, and a dict has margins by name."""
    if isinstance(returned, Mapping):
        return any(map(_holds_booleans, returned.values()))
    if isinstance(returned, list | tuple):
        return any(_holds_booleans(each) for each in returned if type(each) is not float)
    return isinstance(returned, bool) or getattr(getattr(returned, "dtype", None), "kind", "") == "b"
