"""Chooses the kernels, which are the solver's inner loops.

Each kernel is written twice, in C and as a NumPy twin that gives the same bits. The C is used if it was built and
agrees with the twins. So the package works without a compiler, and gives the same results, only more slowly.
"""

from __future__ import annotations

import importlib
import zlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import twins
from .checking import first_mismatch

# The compiled module's docstring lists its kernels and their arguments, and this is its CRC-32. An editable install
# keeps its old build when the checkout moves on, and that build must not be called with today's arguments.
SIGNATURES = 991988015


def _load() -> tuple[ModuleType, str]:
    """Return the kernels, and a description for results, which says why if the compiled ones cannot be used."""
    try:
        compiled = importlib.import_module("._compiled", __package__)
    except ModuleNotFoundError:
        return twins, "numpy"
    except ImportError as failure:
        return twins, f"numpy (reinstall on this machine: the compiled ones do not load: {failure})"
    if (signatures := zlib.crc32((compiled.__doc__ or "").encode())) != SIGNATURES:
        return twins, f"numpy (reinstall: the compiled ones are of another version, with signatures {signatures})"
    if name := first_mismatch(compiled):
        return twins, f"numpy (reinstall without fast arithmetic: the compiled {name} differs from its twin)"
    return compiled, "compiled"


if TYPE_CHECKING:
    from . import twins as kernels

    KIND: str
else:
    kernels, KIND = _load()

__all__ = ["KIND", "kernels"]
