"""Finds the object that FILE:NAME or MODULE:NAME stands for."""

from __future__ import annotations

import codecs
import inspect
import os
import re
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, unknown_choice
from ..problems.base import Problem
from . import examples

LIBRARY = re.compile(r"\.(so(\.[0-9]+)*|dylib)$")
UNCOMPILED = {".c": "cc", ".cc": "c++", ".cpp": "c++", ".f": "gfortran", ".f90": "gfortran"}
USUAL_NAMES = ("problem", "f")  # These are tried when only a file is given.


def split_target(target: str) -> tuple[str, str | None]:
    """Return the file or module, and the name in it. A file's name may itself hold a colon."""
    place, colon, name = target.rpartition(":")
    if not colon or os.path.isfile(target) or os.sep in name:
        place, name = target, ""
    place, suffix = os.path.expanduser(place), Path(place).suffix.lower()
    if os.path.isfile(place):
        if suffix in UNCOMPILED:
            build = f"{UNCOMPILED[suffix]} -O2 -shared -fPIC {place} -o libmodel.so -lm"
            raise InputError(f"compile {place} first, with {build}, and then give libmodel.so:{name or 'f'}")
    elif suffix == ".py" or LIBRARY.search(place) or not all(part.isidentifier() for part in place.split(".")):
        what = "is a folder" if os.path.isdir(place) else "does not exist"
        raise InputError(f"the model {place} {what}: give FILE:NAME, such as model.py:f, or a formula after --expr")
    return place, name or None


def python_object(place: str, name: str | None) -> Any:
    module = _run_file(place) if os.path.isfile(place) else _import(place)
    offered = [
        key
        for key, item in vars(module).items()
        if isinstance(item, Problem) or (inspect.isfunction(item) and item.__module__ == module.__name__)
    ]
    name = name or next((usual for usual in USUAL_NAMES if hasattr(module, usual)), None)
    if name is None:
        raise InputError(f"say what to take from {place}, as in {place}:NAME; it has {', '.join(offered) or 'nothing'}")
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            raise unknown_choice(f"name in {place}", name, offered)
        found = getattr(found, part)
    return found


def _import(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):  # The module is there, but something that it imports is not.
            raise
        hint = f"for the example, write --example {name}" if name in examples.names() else "--list names the examples"
        raise InputError(f"the model {name} is neither a file nor a module that Python can import; {hint}") from None


def _run_file(path: str) -> ModuleType:
    """Run the file as Python runs a script, but not as __main__, and with no cached bytecode that could be stale."""
    file = Path(path).absolute()
    try:
        content = file.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # PowerShell writes files in UTF-16.
        code = compile(content.decode("utf-16") if wide else content, file, "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        remedy = "; save it as UTF-8" if re.search("decode|encoding|null byte", str(error)) else ""
        raise InputError(f"{path} is not valid Python: {error}{remedy}") from None
    module = ModuleType(file.stem if file.stem not in sys.modules else f"model_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(file.resolve().parent))
    sys.argv = [path]  # A script that reads its own arguments must not meet the command's.
    exec(code, vars(module))
    return module
