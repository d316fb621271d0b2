"""Pickles a problem for a worker that is a new interpreter.

cloudpickle carries lambdas, closures and whatever the main program defines. This module adds compiled functions, which
the worker looks up in the same shared library, and the contents of modules that the worker could not import.
"""

from __future__ import annotations

import ctypes
import inspect
import io
import os
import sys
from typing import Any

import cloudpickle
import numpy as np

from ..problems.compiled import FUNCTION_POINTER


def shipped(item: object) -> bytes:
    """Return what `pickle.loads` turns back into the item, in another process of this machine."""
    packed = io.BytesIO()
    pickler = _Pickler(packed)
    try:
        pickler.dump(item)
    finally:
        for name in pickler.by_value:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return packed.getvalue()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.by_value: list[str] = []  # The modules that this pickler has registered with cloudpickle.

    def reducer_override(self, item: Any) -> Any:
        if (recipe := _compiled_recipe(item)) is not None:
            return recipe
        if inspect.isfunction(item) or inspect.isclass(item):
            name = item.__module__
            known = name in cloudpickle.list_registry_pickle_by_value()
            if name in sys.modules and not (known or _is_importable(name)):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.by_value.append(name)
        return super().reducer_override(item)


def _is_importable(module: str) -> bool:
    """A module that was loaded straight from a file may have a name under which no import finds it."""
    package = module.partition(".")[0]
    from_source = str(getattr(sys.modules[module], "__file__", "")).endswith(".py")
    return not from_source or any(finder.find_spec(package, None) for finder in sys.meta_path)


def _compiled_recipe(item: Any) -> tuple[Any, ...] | None:
    """Return how to rebuild a compiled function, its library or the type of an argument, as `__reduce__` would."""
    if isinstance(item, ctypes.CDLL):
        declared = {name: entry for name, entry in vars(item).items() if isinstance(entry, FUNCTION_POINTER)}
        return _library, (item._name, declared)
    if isinstance(item, FUNCTION_POINTER):
        function: Any = item
        return _function, (*_origin(function), function.restype, function.argtypes, function.errcheck)
    if inspect.isclass(item) and issubclass(item, ctypes._Pointer):
        return ctypes.POINTER, (item._type_,)
    if inspect.isclass(item) and issubclass(item, ctypes.c_void_p) and hasattr(item, "_dtype_"):
        return np.ctypeslib.ndpointer, tuple(vars(item)[name] for name in ("_dtype_", "_ndim_", "_shape_", "_flags_"))
    # These two are known by name, so that neither scipy nor numba has to load.
    if type(item).__name__ == "LowLevelCallable":
        return type(item), (item.function, item.user_data, item.signature)
    if type(item).__name__ == "CFunc":
        return _cfunc, (item._sig, item.__wrapped__)
    return None


class _SymbolInfo(ctypes.Structure):
    """What `dladdr` fills in."""

    _fields_ = (
        ("library", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
    )


def _origin(function: Any) -> tuple[str, str]:
    """Return the path of the shared library that holds a ctypes function, and the function's name there."""
    info, address = _SymbolInfo(), ctypes.cast(function, ctypes.c_void_p)
    ctypes.CDLL(None).dladdr(address, ctypes.byref(info))
    name = info.name.decode() if info.address == address.value else getattr(function, "__name__", None)
    if not (info.library and name):
        raise TypeError("a ctypes function lies in no shared library")
    return os.fsdecode(info.library), name


def _library(path: str, declared: dict[str, Any]) -> ctypes.CDLL:
    library = ctypes.CDLL(path)
    vars(library).update(declared)
    return library


def _function(path: str, name: str, restype: Any, argtypes: Any, errcheck: Any) -> Any:
    function = ctypes.CDLL(path)[name]
    function.restype = restype
    if argtypes is not None:
        function.argtypes = argtypes
    if errcheck is not None:
        function.errcheck = errcheck
    return function


def _cfunc(signature: Any, function: Any) -> Any:
    import numba

    return numba.cfunc(signature)(function)
