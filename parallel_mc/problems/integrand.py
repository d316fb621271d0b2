"""Calls the user's integrand, and explains what it did wrong."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..errors import CallbackError, InputError, IntegrandError
from ..records import Array
from .base import Entry, Form, calling_hint, numbers, raises, show_point
from .named_values import entries_of, is_named, side_by_side
from .units import units_in

SEARCH_SECONDS = 0.5  # spent on finding the one point of a batch that raises, while the job waits to end
LONE_POINTS = 64  # of each batch are tried alone if the integrand returns one number: is it really a constant?
LARGEST_LOG = 1e17  # beyond this a logarithm counts as infinite: likelihoods often return -1e300 for zero
ONE_POINT_HINT = "it seems written for one point at a time: pass vectorized=False, or use x[:, j] for coordinate j"
PRINCIPAL_VALUE = "for a principal value at a pole c, integrate f(c + t) + f(c - t) over t > 0, and add what is left"
NOT_ABOUT_A_POINT = (OSError, MemoryError, SystemExit)  # These are never forgiven, since any point may meet them.
RAISED = -np.nan  # The sign of this NaN marks a point at which the function raised. All other NaNs come back positive.
MANTISSA_BITS = {"float32": 23, "complex64": 23, "float16": 10, "bfloat16": 7}
CALLING_HINTS = {  # by what Python and NumPy say when a function expects its points in another form
    "converted to Python scalars": "x is an array even in one dimension: use x[:, 0], or x[0] with vectorized=False",
    "is 1-dimensional, but 2 were indexed": "x has shape (n, d), or shape (d,) with vectorized=False",
}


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
        """The first call: the form of the values, and the values."""
        returned = self._returned(x.copy(), lambda: x)
        entries = entries_of(returned, self.noun) if is_named(returned) else ()
        values = _as_array(returned, entries, x.shape[1], self.noun)
        if values.ndim and len(values) != x.shape[1]:
            raise self._wrong_shape(values.shape, f"({x.shape[1]},) or ({x.shape[1]}, ...)", x)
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
        try:
            returned = self._returned(x, original)
        except IntegrandError as error:
            if not self.forgives or isinstance(error, CallbackError) or isinstance(error.__cause__, NOT_ABOUT_A_POINT):
                raise
            x = original()
            remote = self.weightless(x)
            if not remote.any():
                raise
        else:
            return self._checked(_as_array(returned, form.entries, x.shape[1], self.noun), form, x.shape[1], original)
        values = np.empty((form.components, x.shape[1]))
        if not remote.all():
            values[:, ~remote] = self._part(x, form, lambda: x, ~remote)
        values[:, remote] = self._forgiven(x[:, remote], form)
        return values

    def _forgiven(self, x: Array, form: Form) -> Array:
        """Return the values at weightless points, with RAISED for each that raises. Halving the batch finds those."""
        try:
            returned = self._apply(x.copy())
        except Exception as error:
            if isinstance(error, NOT_ABOUT_A_POINT):
                raise self._explain(error, x) from error
            if x.shape[1] == 1:
                return np.full((form.components, 1), RAISED)
            return np.hstack([self._forgiven(half, form) for half in np.array_split(x, 2, axis=1)])
        values = _as_array(returned, form.entries, x.shape[1], self.noun)
        return self._checked(values, form, x.shape[1], lambda: x).copy()

    def _part(self, x: Array, form: Form, original: Callable[[], Array], part: slice | np.ndarray) -> Array:
        def again() -> Array:
            return original()[:, part]

        points = x[:, part].copy()
        return self._checked(self._call(points, form, again), form, points.shape[1], again).copy()

    def _apply(self, x: Array) -> Any:
        if self.vectorized:
            return self.function(x.T)
        return [value if type(value) is float else _detached(value) for value in map(self.function, x.T.copy())]

    def _call(self, x: Array, form: Form, original: Callable[[], Array]) -> np.ndarray:
        return _as_array(self._returned(x, original), form.entries, x.shape[1], self.noun)

    def _returned(self, x: Array, original: Callable[[], Array]) -> Any:
        try:
            return self._apply(x)
        except (Exception, SystemExit) as error:
            raise self._explain(error, original()) from error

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
                raise self._wrong_shape(values.shape, str(expected), original())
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

    def _takes_one_point(self, x: Array) -> bool:
        try:
            return self.vectorized and np.asarray(self.function(x[:, 0].copy())).dtype.kind in "biufc"
        except (Exception, SystemExit):
            return False

    def _wrong_shape(self, seen: tuple[int, ...], expected: str, x: Array) -> CallbackError:
        message = f"{self.noun} returned shape {seen} for points of shape {x.T.shape}; expected {expected}"
        if seen.count(x.shape[1]) > 1 and seen[0] == x.shape[1]:
            message += "; an (n, 1) array times an (n,) one broadcasts to (n, n): write x[:, 0] for x throughout"
        elif len(seen) > 1 and seen[-1] == x.shape[1]:
            message += "; points belong on the first axis, so transpose it"
        return CallbackError(message + (f"; {ONE_POINT_HINT}" if self._takes_one_point(x) else ""))

    def _raises(self, x: Array) -> bool:
        return raises(self._apply, x.copy())

    def _explain(self, error: BaseException, x: Array) -> IntegrandError:
        what = f"{self.noun} raised {type(error).__name__}: {error}"
        hint = calling_hint(self.function, x.T if self.vectorized else x[:, 0], error)
        if hint and not isinstance(error, OverflowError):  # it would fail at any point
            return CallbackError(what + hint)
        about_shapes = isinstance(error, TypeError | ValueError | IndexError)
        # A function that fails only at some points would take copies of a good one. With d copies, rows pass for axes.
        if about_shapes and self._takes_one_point(x) and self._raises(x[:, [0] * (3 if len(x) == 2 else 2)]):
            return CallbackError(f"{what}; {ONE_POINT_HINT}")
        what += next((f" ({hint})" for sign, hint in CALLING_HINTS.items() if about_shapes and sign in str(error)), "")
        suspects, deadline = x, time.monotonic() + SEARCH_SECONDS
        while suspects.shape[1] > 1 and time.monotonic() < deadline:
            first, second = np.array_split(suspects, 2, axis=1)
            suspects = first if self._raises(first) else second
        if suspects.shape[1] == 1 and self._raises(suspects):
            return IntegrandError(f"{what}, at x = {show_point(suspects[:, 0])}{hint}")
        batch = f"a batch of {x.shape[1]} points that starts at x = {show_point(x[:, 0])}"
        return IntegrandError(f"{what}, in {batch}{hint}")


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


def _detached(value: Any) -> Any:
    """A copy, since a function may fill and return the same array or dict every time."""
    if isinstance(value, dict):
        return {name: _detached(entry) for name, entry in value.items()}
    return value.copy() if type(value) is np.ndarray else value
