"""Finds the modules of `parallel_mc.examples` by name."""

from __future__ import annotations

import inspect
import os
import pkgutil
import shlex
from importlib import import_module
from types import ModuleType
from typing import Any

from .. import examples
from ..checks import choice, real_number, whole_number

DEFAULT = "peak"
# This limits a whole parameter, since an example may build a list that long before any other check.
LARGEST_COUNT = 10**6


def names() -> list[str]:
    found = (module.name for module in pkgutil.iter_modules(examples.__path__))
    return sorted(name.replace("_", "-") for name in found if not name.startswith("_"))


def example(name: str) -> ModuleType:
    return import_module("." + choice("example", name, names()).replace("-", "_"), examples.__name__)


def _defaults(module: ModuleType) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(module.problem).parameters.items()}


def checked(module: ModuleType, given: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters, each as a number of its default's type. That spares each example the check."""
    parameters = dict(given)
    for name, default in _defaults(module).items():
        if name in parameters and type(default) is int:
            parameters[name] = whole_number(name, parameters[name], 0, LARGEST_COUNT)
        elif name in parameters and type(default) is float:
            parameters[name] = real_number(name, parameters[name], -1e300, 1e300)
    return parameters


def exact_value(module: ModuleType, parameters: dict[str, Any]) -> Any:
    """Return the example's known answer for these parameters, or None."""
    if not hasattr(module, "exact"):
        return None
    given = _defaults(module) | parameters
    return module.exact(**{name: given[name] for name in inspect.signature(module.exact).parameters})


def listing() -> str:
    lines, width = [], max(map(len, names())) + 2
    for name in names():
        module = example(name)
        lines.append(name.ljust(width) + (module.__doc__ or "").partition("\n")[0])
        if defaults := _defaults(module):
            settings = (f"{key}={str(value).replace(' ', '')}" for key, value in defaults.items())
            lines.append(" " * width + "--param " + " ".join(settings))
    folder = examples.__path__[0]
    closing = (
        f"Run one with --example NAME. To start a model of your own, copy one from {folder}\n"
        "A compiled integrand is there too:\n"
        f"  cc -O2 -shared -fPIC {shlex.quote(os.path.join(folder, 'virial.c'))} -o libvirial.so\n"
        "  python -m parallel_mc.run libvirial.so:f --dim 6"
    )
    return "\n".join([*lines, "", closing])
