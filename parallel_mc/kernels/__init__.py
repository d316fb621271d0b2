"""The kernels in use: the compiled ones if they were built and agree with their NumPy twins, else the twins."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import twins
from .checking import first_mismatch


def _load() -> tuple[ModuleType, str]:
    """The kernels, and what a result says of them: their kind, and why if a build had to be passed over."""
    try:
        compiled = importlib.import_module("._compiled", __package__)
    except ModuleNotFoundError:
        return twins, "numpy"
    except ImportError as failure:
        return twins, f"numpy (reinstall on this machine: the compiled ones do not load: {failure})"
    if name := first_mismatch(compiled):
        return twins, f"numpy (reinstall without fast arithmetic: the compiled {name} differs from its twin)"
    return compiled, "compiled"


if TYPE_CHECKING:
    from . import twins as kernels

    KIND: str
else:
    kernels, KIND = _load()

__all__ = ["KIND", "kernels"]
