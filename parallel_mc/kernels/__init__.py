"""The kernels in use: the compiled ones if they were built, else their NumPy twins."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import twins as kernels
else:
    try:
        kernels = importlib.import_module("._compiled", __package__)
    except ImportError:
        kernels = importlib.import_module(".twins", __package__)

KIND = "numpy" if kernels.__name__.endswith("twins") else "compiled"

__all__ = ["KIND", "kernels"]
