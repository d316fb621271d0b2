"""Stores any nest of records, containers, arrays and numbers as one JSON text and a few flat arrays.

Nothing is pickled: reading can only build records.
"""

from __future__ import annotations

import json
import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from ..records import DURABLE, SCRATCH, Record

RECORD_PACKAGES = ("..points", "..outputs", "..problems", "..engine", "..samplers", "..methods")

Pools = dict[str, np.ndarray]  # For each element type, a pool has the arrays laid end to end.
Builder = Callable[[str, dict[str, Any]], Any]  # A builder makes a record from its stored name and its fields.


def encode(value: Any, set_aside: list[Any] | None = None) -> tuple[str, Pools]:
    """Return the layout and the pools.

    Scratch records go into `set_aside`, if given, and the layout has their numbers.
    """
    pools: dict[str, list[np.ndarray]] = {}
    ends: dict[str, int] = {}

    def layout(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            name = item.dtype.name
            # NumPy adds up in the order of memory, so a resumed run has the same bits only if that is kept.
            by_columns = item.flags.fnc
            pools.setdefault(name, []).append(item.ravel("F" if by_columns else "C"))
            ends[name] = ends.get(name, 0) + item.size
            return {"array": name, "end": ends[name], "shape": item.shape} | ({"order": "F"} if by_columns else {})
        if isinstance(item, Record) and set_aside is not None and not item.is_durable:
            set_aside.append(item)
            return {"scratch": len(set_aside) - 1}
        if isinstance(item, Record):
            fields = {name: layout(entry) for name, entry in item.__getstate__().items()}
            return {"record": item.stored_name(), "fields": fields}
        if isinstance(item, dict):
            return {"dict": [[layout(key), layout(entry)] for key, entry in item.items()]}
        if isinstance(item, tuple):
            return {"tuple": [layout(entry) for entry in item]}
        if isinstance(item, list):
            return [layout(entry) for entry in item]
        return item.item() if isinstance(item, np.generic) else item

    text = json.dumps(layout(value), separators=(",", ":"))
    return text, {name: np.concatenate(arrays) for name, arrays in pools.items()}


@cache
def load_all_records() -> None:
    """Import every module that may define a record, since a class is known only once its module has loaded."""
    for part in RECORD_PACKAGES:
        package = import_module(part, __package__)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)


def build_record(name: str, fields: dict[str, Any]) -> Record:
    if name not in DURABLE and name not in SCRATCH:
        load_all_records()
    if (kind := DURABLE.get(name) or SCRATCH.get(name)) is None:
        raise InputError(f"the file holds a {name!r:.80}, which this release does not know: upgrade parallel_mc")
    return kind(**fields)


def decode(text: str, pools: Pools, set_aside: list[Any] | None = None, build: Builder = build_record) -> Any:
    """Undo `encode`. Without the records that it set aside, each of them comes back as None."""

    def walk(node: Any) -> Any:
        if isinstance(node, list):
            return [walk(entry) for entry in node]
        if not isinstance(node, dict):
            return node
        if "array" in node:
            size = int(np.prod(node["shape"]))
            elements = pools[node["array"]][node["end"] - size : node["end"]].copy()
            return elements.reshape(node["shape"], order=node.get("order", "C"))
        if "record" in node:
            return build(node["record"], {name: walk(entry) for name, entry in node["fields"].items()})
        if "scratch" in node:
            return None if set_aside is None else set_aside[node["scratch"]]
        if "dict" in node:
            return {walk(key): walk(entry) for key, entry in node["dict"]}
        return tuple(walk(node["tuple"]))

    return walk(json.loads(text))
