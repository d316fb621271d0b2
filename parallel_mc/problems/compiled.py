"""Compiled integrands: ctypes functions, numba's cfuncs and scipy's LowLevelCallables."""

from __future__ import annotations

import contextlib
import ctypes
import sys
from collections.abc import Callable, Iterator
from ctypes import CFUNCTYPE, c_char_p, c_double, c_int, c_int64, c_void_p, py_object
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..records import Array

BATCH = "void (int64_t n, int64_t d, const double *x, double *out)"
ONE_POINT = {  # scipy's nquad takes these signatures. Each says whether it has an array of coordinates, and user data.
    "double (int, double *)": (True, False),
    "double (int, double *, void *)": (True, True),
    "double (double)": (False, False),
    "double (double, void *)": (False, True),
}
FUNCTION_POINTER = CFUNCTYPE(None).__mro__[1]  # This base of all ctypes functions has no public name.
C_NAMES = {c_int: "int", c_double: "double", c_void_p: "void *", ctypes.POINTER(c_double): "double *"}


@contextlib.contextmanager
def _raising() -> Iterator[None]:
    """A C function cannot raise, so numba and ctypes report an exception as unraisable and return 0. Raise it here."""
    errors: list[BaseException] = []

    def note(unraisable: Any) -> None:
        if getattr(unraisable.object, "__name__", "") == "__del__":
            hook(unraisable)  # The garbage collector has met this one, and the function has no part in it.
        elif not errors:
            errors.append(unraisable.exc_value or unraisable.exc_type())

    hook, sys.unraisablehook = sys.unraisablehook, note
    try:
        yield
    finally:
        sys.unraisablehook = hook
    if errors:
        raise errors[0]


@dataclass(frozen=True)
class BatchFunction:
    """Has the signature BATCH, and finds coordinate j of point i at x[j*n + i]."""

    function: Any

    @_raising()
    def __call__(self, x: Array) -> Array:
        call = CFUNCTYPE(None, c_int64, c_int64, c_void_p, c_void_p)(_address(self.function))
        x = np.asfortranarray(x, dtype=float)
        out = np.full(len(x), np.nan)  # so that a value left unset is reported
        call(*x.shape, x.ctypes.data, out.ctypes.data)
        return out


@dataclass(frozen=True)
class PointFunction:
    """Has one of the signatures ONE_POINT. As in nquad, `args` follow the coordinates in its array."""

    function: Any
    signature: str
    args: tuple[float, ...]

    @_raising()
    def __call__(self, x: Array) -> Array:
        takes_array, takes_data = ONE_POINT[self.signature]
        data = [_user_data(self.function)] * takes_data
        types = ([c_int, c_void_p] if takes_array else [c_double]) + [c_void_p] * takes_data
        call = CFUNCTYPE(c_double, *types)(_address(self.function))
        if not takes_array:
            return np.array([call(coordinate, *data) for coordinate in x[:, 0].tolist()])
        rows = np.empty((len(x), x.shape[1] + len(self.args)))
        rows[:, : x.shape[1]], rows[:, x.shape[1] :] = x, self.args
        count, first = rows.shape[1], rows.ctypes.data
        return np.array([call(count, row, *data) for row in range(first, first + rows.nbytes, rows[0].nbytes)])


def as_compiled(f: Any, args: tuple[Any, ...], dimensions: int) -> Callable[[Array], Array] | None:
    """Return `f` as a function of (n, d) points, or None if it is not compiled. A wrong signature is refused."""
    if _is_low_level(f):
        signature = f.signature
    elif (function := _as_ctypes(f)) is None:
        return None
    elif _takes_batches(function):
        if args:
            raise InputError(f"a compiled integrand {BATCH} has no place for args")
        return BatchFunction(f)
    else:
        result, *arguments = map(_c_name, (function.restype, *(function.argtypes or ())))
        signature = f"{result} ({', '.join(arguments)})"
    if signature not in ONE_POINT:
        raise InputError(
            f"a compiled integrand must be {BATCH}, or for one point {' or '.join(ONE_POINT)}; this is {signature}"
        )
    if not ONE_POINT[signature][0] and (dimensions > 1 or args):
        raise InputError(f"{signature} takes one coordinate and no args: use double (int, double *)")
    try:
        return PointFunction(f, signature, tuple(map(float, args)))
    except (TypeError, ValueError):
        raise InputError(f"the args of a compiled integrand must be real numbers, not {args!r:.80}") from None


def _is_low_level(f: Any) -> bool:
    return any(kind.__name__ == "LowLevelCallable" for kind in type(f).__mro__)  # by name, which loads no scipy


def _as_ctypes(f: Any) -> Any:
    """A cfunc has its ctypes function as an attribute."""
    return next((each for each in (f, getattr(f, "ctypes", None)) if isinstance(each, FUNCTION_POINTER)), None)


def _c_name(kind: Any) -> str:
    return "void" if kind is None else C_NAMES.get(kind) or getattr(kind, "__name__", str(kind))


def _takes_batches(function: Any) -> bool:
    """A function straight from a library declares nothing, and is taken on trust."""
    if function.argtypes is None:
        return function.restype is not c_double
    counts, arrays = function.argtypes[:2], function.argtypes[2:]
    whole = (c_int, c_int64, ctypes.c_uint, ctypes.c_uint64)
    return len(arrays) == 2 and all(kind in whole for kind in counts) and all(map(_points_to_doubles, arrays))


def _points_to_doubles(kind: Any) -> bool:
    """NumPy's ndpointer is a c_void_p that may name a dtype."""
    if isinstance(kind, type) and issubclass(kind, c_void_p):
        return getattr(kind, "_dtype_", None) in (None, np.dtype(float))
    return kind is ctypes.POINTER(c_double)


def _address(f: Any) -> int:
    if _is_low_level(f):
        pointer_in = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
        return pointer_in(tuple.__getitem__(f, 0), f.signature.encode())
    return ctypes.cast(_as_ctypes(f), c_void_p).value or 0


def _user_data(f: Any) -> int | None:
    if not _is_low_level(f):
        return None
    return ctypes.PYFUNCTYPE(c_void_p, py_object)(("PyCapsule_GetContext", ctypes.pythonapi))(tuple.__getitem__(f, 0))
