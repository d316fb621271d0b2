"""Evaluates the user's integrand, and checks its values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..errors import CallbackError, InputError, IntegrandError
from ..records import Array
from .base import Entry, Form, numbers, show_point
from .calling import ONE_POINT_HINT, Caller
from .named_values import entries_of, is_named, side_by_side
from .units import units_in

LONE_POINTS = 64  # If the integrand returns one number for a batch, so many points are tried alone to see that it may.
LARGEST_LOG = 1e17  # A larger logarithm counts as infinite, since likelihoods often return -1e300 for zero.
PRINCIPAL_VALUE = "for a principal value at a pole c, integrate f(c + t) + f(c - t) over t > 0, and add what is left"
NOT_ABOUT_A_POINT = (OSError, MemoryError, SystemExit)  # These are never forgiven, since any point may meet them.
RAISED = -np.nan  # The sign of this NaN marks a point at which the function raised. All other NaNs come back positive.
MANTISSA_BITS = {"float32": 23, "complex64": 23, "float16": 10, "bfloat16": 7}


def has_raised(values: Array) -> np.ndarray:
    """Return which of an `Integrand`'s values stand for an exception."""
    return np.isnan(values) & np.signbit(values)


@dataclass(frozen=True)
class WithArguments:
    """`function(x, *args)` as a function of x."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.function, follow_wrapped=False).bind(None, *self.args)
        except TypeError as error:
            raise InputError(
                f"the integrand cannot be called as f(x, *args) with {len(self.args)} args: {error}"
            ) from None
        except ValueError:  # compiled functions may not tell their arguments
            pass

    def __call__(self, x: Array) -> Any:
        return self.function(x, *self.args)


@dataclass(frozen=True)
class Integrand:
    """Points are (d, n) here, and the function may change them: `original()` makes them again, for messages."""

    function: Callable[[Array], Any]
    vectorized: bool
    log: bool
    allow_nan: bool
    weightless: Callable[[Array], np.ndarray]  # the points at which any value will do

    noun: ClassVar[str] = "the integrand"  # what messages call the function
    forgives: ClassVar[bool] = True  # whether an exception at a weightless point counts as a NaN there

    def form(self, x: Array) -> tuple[Form, Array]:
        """Make the first call, and return the form of the values and the values."""
        returned = self._returned(x.copy(), lambda: x)
        entries = entries_of(returned, self.noun) if is_named(returned) else ()
        values = _as_array(returned, entries, x.shape[1], self.noun)
        if values.ndim and len(values) != x.shape[1]:
            raise self._caller.wrong_shape(values.shape, f"({x.shape[1]},) or ({x.shape[1]}, ...)", x)
        if self.log and values.dtype == complex:
            raise CallbackError(f"with log=True {self.noun} must return real logarithms, not complex numbers")
        constant = None if values.ndim else np.array([values.real, values.imag], float)
        form = Form(
            shape=values.shape[1:],
            is_complex=values.dtype == complex,
            log=self.log,
            constant=constant,
            entries=entries,
            units=tuple(units_in(returned)),
            precision=_precision(returned),
        )
        return form, self._checked(values, form, x.shape[1], lambda: x)

    def __call__(self, x: Array, form: Form, original: Callable[[], Array]) -> Array:
        """Return the (components, n) values. Those that count as zero because they are undefined come back as NaN."""
        if form.constant is not None:
            starts = range(min(x.shape[1], LONE_POINTS + 1))
            parts = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], None], strict=True)]
            return np.hstack([self._part(x, form, original, part) for part in parts])
        if not self.forgives:
            return self._values(self._returned(x, original), form, x.shape[1], original)
        try:
            returned = self._caller(x)
        except (Exception, SystemExit) as error:
            return self._around_failures(original(), form, error)
        return self._values(returned, form, x.shape[1], original)

    def _around_failures(self, x: Array, form: Form, error: BaseException) -> Array:
        """Repeat a batch that has raised, with each weightless point alone. Raise unless only those fail."""
        if not isinstance(error, NOT_ABOUT_A_POINT) and (remote := self.weightless(x)).any():
            values = np.empty((form.components, x.shape[1]))
            values[:, remote] = np.hstack([self._forgiven(x[:, [at]], form) for at in np.flatnonzero(remote)])
            if has_raised(values[0, remote]).any():
                if not remote.all():
                    values[:, ~remote] = self._part(x, form, lambda: x, ~remote)
                return values
        raise self._caller.explained(error, x) from error

    def _forgiven(self, point: Array, form: Form) -> Array:
        """Return the (components, 1) values at one weightless (d, 1) point, or RAISED."""
        try:
            returned = self._caller(point.copy())
        except NOT_ABOUT_A_POINT as error:
            raise self._caller.explained(error, point) from error
        except Exception:
            return np.full((form.components, 1), RAISED)
        return self._values(returned, form, 1, lambda: point).copy()

    def _part(self, x: Array, form: Form, original: Callable[[], Array], part: slice | np.ndarray) -> Array:
        def again() -> Array:
            return original()[:, part]

        points = x[:, part].copy()
        return self._values(self._returned(points, again), form, points.shape[1], again).copy()

    @property
    def _caller(self) -> Caller:
        return Caller(self.function, self.vectorized, self.noun)

    def _returned(self, x: Array, original: Callable[[], Array]) -> Any:
        try:
            return self._caller(x)
        except (Exception, SystemExit) as error:
            raise self._caller.explained(error, original()) from error

    def _values(self, returned: Any, form: Form, count: int, original: Callable[[], Array]) -> Array:
        return self._checked(_as_array(returned, form.entries, count, self.noun), form, count, original)

    def _checked(self, values: np.ndarray, form: Form, count: int, original: Callable[[], Array]) -> Array:
        expected = (count, *form.shape)
        if values.shape != expected:
            if not values.ndim and form.constant is not None:
                if not np.array_equal([values.real, values.imag], form.constant, equal_nan=True):
                    raise CallbackError(
                        f"{self.noun} returned one number, shape (), for a whole batch of n points, but is not "
                        f"constant; expected shape (n,); {ONE_POINT_HINT}"
                    )
            elif count > 1 or values.size != np.prod(expected):  # a lone point's axis is often squeezed away
                raise self._caller.wrong_shape(values.shape, str(expected), original())
            values = np.broadcast_to(values, expected) if not values.ndim else values.reshape(expected)
        if values.dtype == complex and not form.is_complex:
            raise CallbackError(f"{self.noun} returned real values at first and complex ones later; add 0j to all")
        flat = form.flatten(values)
        limit = LARGEST_LOG if self.log else np.inf
        if not -limit < flat.min() <= flat.max() < limit:
            if self.log:
                flat = np.where(flat <= -limit, -np.inf, flat)
            bad = ~(flat < limit) if self.log else ~np.isfinite(flat)
            if bad.any() and not self.allow_nan:
                self._refuse_where_it_matters(flat, bad, original())
            flat = np.where(bad, np.nan, flat)
        return flat

    def _refuse_where_it_matters(self, flat: Array, bad: np.ndarray, x: Array) -> None:
        if (matters := bad.any(axis=0) & ~self.weightless(x)).any():
            at = matters.argmax()
            value = flat[bad[:, at], at][0]
            advice = 'if such points should count as zero, pass nan="zero"'
            if np.isinf(value):
                advice = (
                    "if it overflows, return logarithms and pass log=True. If it has a pole there, no integral exists; "
                    f'{PRINCIPAL_VALUE}. If the singularity is integrable, put it at a limit, or pass nan="zero"'
                )
            raise IntegrandError(f"{self.noun} returned {value} at x = {show_point(x[:, at])}; {advice}")


class Averaged(Integrand):
    """The function whose means are wanted."""

    noun = "means"
    forgives = False


def _as_array(returned: Any, entries: tuple[Entry, ...], count: int, noun: str) -> np.ndarray:
    return side_by_side(returned, entries, count, noun) if entries else numbers(noun, returned, allow_complex=True)


def _precision(returned: Any) -> float:
    """Return the relative rounding of the coarsest type among the values, or 0 if none is coarser than a double."""
    if isinstance(returned, Mapping | list | tuple):
        return max(map(_precision, returned.values() if isinstance(returned, Mapping) else returned), default=0.0)
    type_name = str(getattr(returned, "dtype", "")).rpartition(".")[2]  # PyTorch and JAX have types of their own.
    return 2.0 ** -MANTISSA_BITS[type_name] if type_name in MANTISSA_BITS else 0.0
