"""Integrands in a shared library: void f(int64_t n, int64_t d, const double *x, double *out)."""

from __future__ import annotations

import ctypes
import os
from typing import Any

from ..errors import InputError


def compiled_integrand(path: str, name: str) -> Any:
    """Return the library's ctypes function. As it declares no types, an `Integral` takes it to work on batches."""
    try:
        library = ctypes.CDLL(os.path.abspath(path))
    except OSError as error:
        raise InputError(f"cannot load the library {error}; build it with -shared -fPIC") from None
    try:
        function = library[name]
    except (AttributeError, ValueError):
        # A Fortran routine without bind(c) has an underscore, and takes n and d by address: calling it would crash.
        remedy = (
            f'declare the Fortran routine bind(c, name="{name}"), and n and d with the attribute value'
            if hasattr(library, name.lower() + "_")
            else 'it must not be static, and needs extern "C" in C++ or bind(c) in Fortran'
        )
        raise InputError(f"{path} has no function {name!r}: {remedy}") from None
    return function
