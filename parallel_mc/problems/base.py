"""What all problems share: an identity, the form of the answer, and guarded calls of the user's functions."""

from __future__ import annotations

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import CallbackError, InputError, IntegrandError
from ..outputs.collector import Collector
from ..records import Array, Record
from .named_axes import ByName
from .units import without_units

MAX_COMPONENTS = 1_000_000
# If one number comes back for a batch, so many points are tried alone, since a sum over all may look constant.
LONE_POINTS = 8
ROW_MAJOR_HINT = (
    "it demands C order, but x is in column-major order: declare x as float64[:, :] in numba or double[:, :] in "
    "Cython, or pass it np.ascontiguousarray(x)"
)

Entry = tuple[str, tuple[int, ...], bool]  # of a dict of values: its name, its shape, and whether it is complex


class Problem(ABC):
    remedy: str  # ends a warning: how to sample this kind of problem better
    collectors: tuple[Collector, ...] = ()  # the outputs beside the value

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return what tells this problem from another without calling it, as JSON data under names that users know."""

    def fingerprint(self) -> Array:
        """Return values at fixed points of the functions that a method's probe does not call. They identify it too."""
        return np.zeros(0)

    def details(self) -> dict[str, Any]:
        """Return what the result should tell of the problem itself."""
        return {}


@dataclass(frozen=True)
class Form(Record, kind="form"):
    """The form of a problem's answer. Inside, it is a flat row of real components, real parts first."""

    shape: tuple[int, ...] = ()
    is_complex: bool = False
    log: bool = False
    collectors: tuple[Collector, ...] = ()
    constant: Array | None = None  # the one number that the integrand returns for a whole batch, if it does
    entries: tuple[Entry, ...] = ()  # of a dict of values, which lie side by side in `shape`
    units: tuple[str, ...] = ()  # that the values carried
    signature: dict[str, Array] = field(default_factory=dict)  # values at points that no seed moves, for `merge`
    axis_names: tuple[str, ...] = ()  # as in `Domain.names`
    inputs: dict[str, Array] = field(default_factory=dict)  # numbers that the user gave, such as `args`, by their names
    has_quantiles: bool = False  # whether scipy's quantile functions place the points
    precision: float = 0.0  # the relative rounding of the values' type, if that is coarser than a double

    def __post_init__(self) -> None:
        if not 0 < self.components <= MAX_COMPONENTS:
            raise InputError(f"values of shape {self.shape} must have from 1 to {MAX_COMPONENTS:,} real components")

    @property
    def components(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)

    @property
    def layout(self) -> tuple[Any, ...]:
        """What two runs must share for their values to be comparable."""
        return self.shape, self.is_complex, self.log, self.entries

    @property
    def has_outputs(self) -> bool:
        """Whether something beside the value is made from the terms, which control variates would then spoil."""
        return any(collector.is_output for collector in self.collectors)

    def flatten(self, values: np.ndarray) -> Array:
        """Turn (n, *shape) values into (components, n)."""
        rows = values.reshape(len(values), -1).T
        return np.ascontiguousarray(np.vstack([rows.real, rows.imag]) if self.is_complex else rows, dtype=float)

    def unflatten(self, flat: Array) -> np.ndarray:
        """Turn (..., components) into (..., *shape)."""
        values: np.ndarray = flat
        if self.is_complex:
            values = np.empty((*flat.shape[:-1], self.components // 2), complex)
            values.real, values.imag = np.split(flat, 2, axis=-1)
        return values.reshape(flat.shape[:-1] + self.shape)

    def presented(self, flat: Array) -> Any:
        """Turn (..., components) into the form of the user's values: an array, a plain number, or a dict of these."""
        values, named, first = self.unflatten(flat), {}, 0
        for name, shape, is_complex in self.entries:
            entry = values[..., first : first + math.prod(shape)].reshape(flat.shape[:-1] + shape)
            named[name] = _plain(entry if is_complex else entry.real)
            first += math.prod(shape)
        return named or _plain(values)


def _plain(array: np.ndarray) -> Any:
    return array if array.ndim else array.item()


def require_callable(name: str, function: Any) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {function!r:.80}")


def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, and name it if it fails."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        raise IntegrandError(f"{name} raised {type(error).__name__}: {error}") from error


def calling_hint(function: Callable[[Array], Any], x: Array, error: BaseException | None) -> str:
    """Return the end of a message that says why a function may have raised `error` for the (n, d) points."""
    if isinstance(error, OverflowError):
        return (
            "; math's functions raise where NumPy's give inf, as they must far out on an infinite axis: use np.exp, "
            "and write 1 / exp(x) as exp(-x)"
        )
    if isinstance(function, ByName):
        takes_no_dict = any(sign in str(error) for sign in ("'slice'", "'dict'", "positional argument"))
        if isinstance(error, KeyError) or takes_no_dict:
            return f"; the axes have names, so it is called with one dict, whose keys are {[*function.columns]!r:.200}"
        return ""
    if not isinstance(error, TypeError | ValueError):
        return ""
    try:
        inspect.signature(function).bind(x)
    except TypeError:
        return "; it is called with one array that holds all coordinates, as in lambda x: x[:, 0] + x[:, 1]"
    except ValueError:  # compiled functions may not tell their arguments
        pass
    few = x[:2] if x.ndim == 2 else x
    needs_rows = raises(function, np.array(few, order="F")) and not raises(function, np.array(few, order="C"))
    return f"; {ROW_MAJOR_HINT}" if needs_rows else ""


def raises(function: Callable[[Array], Any], x: Array) -> bool:
    try:
        function(x)
    except (Exception, SystemExit):
        return True
    return False


def numbers(name: str, returned: Any, allow_complex: bool = False) -> np.ndarray:
    """Return what a user's function returned, as an array of floats or complex numbers."""
    if type(returned) is np.ndarray and returned.dtype == float:
        return returned
    returned = without_units(returned)
    try:
        if hasattr(returned, "mask") and isinstance(returned, np.ma.MaskedArray):
            returned = (returned * 1.0).filled(np.nan)
        array = np.asarray(returned)
        if array.dtype.kind not in "biufcO" or (array.dtype == object and any(v is None for v in array.flat)):
            raise TypeError
        if array.dtype == object:
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
        if array.dtype.kind != "c":
            return array.astype(float)
    except OverflowError:
        raise CallbackError(f"{name} returned an integer that is too large for a float") from None
    except (TypeError, ValueError):
        raise CallbackError(f"{name} must return one array of numbers, but returned {returned!r:.80}") from None
    if not allow_complex:
        raise CallbackError(f"{name} must return real numbers, but returned complex ones")
    return array.astype(complex, copy=False)


def call_with_hint(name: str, function: Callable[[Array], Any], x: Array) -> Any:
    """Call a function of (n, d) arrays on a copy of the (d, n) points."""
    try:
        return call(name, function, x.copy().T)
    except IntegrandError as error:
        raise IntegrandError(f"{error}{calling_hint(function, x.T, error.__cause__)}") from error.__cause__


def call_on_points(
    name: str, function: Callable[[Array], Any], x: Array, allow_nan: bool = False, allow_complex: bool = False
) -> Array:
    """Return one number for each column of the (d, n) points, from a function of (n, d) arrays."""
    count = x.shape[1]
    values = numbers(name, call_with_hint(name, function, x), allow_complex)
    if values.shape not in ((), (count,), (count, 1)):
        raise CallbackError(f"{name} returned shape {values.shape} for {count} points; expected ({count},)")
    if not values.ndim and count > 1:
        alone = [
            call_on_points(name, function, x[:, [at]], True, allow_complex) for at in range(min(count, LONE_POINTS))
        ]
        if not np.array_equal(alone, np.full((len(alone), 1), values), equal_nan=True):
            raise CallbackError(
                f"{name} returned one number for {count} points, but is not constant; expected shape ({count},), "
                "so use x[:, j] for coordinate j and axis=1 in sums"
            )
    values = values.reshape(count) if values.ndim else np.full(count, values)
    if not allow_nan and np.isnan(values).any():
        raise CallbackError(f"{name} returned nan at x = {show_point(x[:, np.isnan(values).argmax()])}")
    return values


def point_by_point(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Make a function of (n, d) points from one that takes one point, or that takes such arrays already."""

    @functools.wraps(function)
    def on_points(x: Array) -> Any:
        try:
            takes_one = np.size(function(x[0].copy())) == 1
        except (IndexError, ValueError) as error:
            try:
                return function(x)
            except Exception:
                raise error from None
        return [np.squeeze(function(point)).copy() for point in x] if takes_one else function(x)

    return on_points


def show_point(point: Array) -> str:
    """Write a point in full precision, so that it can be pasted back. A very long one is cut short."""
    return str(point[:64].tolist()) + ("" if len(point) <= 64 else f" and {len(point) - 64} more coordinates")
