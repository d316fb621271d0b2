"""Stores any nest of records, containers, arrays and numbers as one JSON text and a few flat arrays.

Nothing is pickled: reading can only build the classes in RECORDS.
"""

from __future__ import annotations

import json
import pkgutil
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from ..records import RECORDS, Record

RECORD_PACKAGES = ("..problems", "..sampling", "..engine", "..methods")


def encode(value: Any) -> tuple[str, dict[str, np.ndarray]]:
    """The layout, and for each element type the arrays laid end to end."""
    pools: dict[str, list[np.ndarray]] = {}
    ends: dict[str, int] = {}

    def layout(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            name = item.dtype.name
            pools.setdefault(name, []).append(item.ravel())
            ends[name] = ends.get(name, 0) + item.size
            return {"array": name, "end": ends[name], "shape": item.shape}
        if isinstance(item, Record):
            fields = {name: layout(entry) for name, entry in item.__getstate__().items()}
            return {"record": type(item).__name__, "fields": fields}
        if isinstance(item, dict):
            return {"dict": [[layout(key), layout(entry)] for key, entry in item.items()]}
        if isinstance(item, tuple):
            return {"tuple": [layout(entry) for entry in item]}
        if isinstance(item, list):
            return [layout(entry) for entry in item]
        return item.item() if isinstance(item, np.generic) else item

    text = json.dumps(layout(value), separators=(",", ":"))
    return text, {name: np.concatenate(arrays) for name, arrays in pools.items()}


def all_records() -> dict[str, type[Record]]:
    """Every class that a file may hold. A class is known once its module is loaded, which some are only on demand."""
    for part in RECORD_PACKAGES:
        package = import_module(part, __package__)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.rpartition(".")[2].startswith("_"):
                import_module(module.name)
    return RECORDS


def record_class(name: str) -> type[Record]:
    if name not in RECORDS and name not in all_records():
        raise InputError(f"the file holds a {name!r:.80}, which this release does not know: upgrade parallel_mc")
    return RECORDS[name]


def decode(text: str, pools: dict[str, np.ndarray]) -> Any:
    def build(node: dict[str, Any]) -> Any:
        if "array" in node:
            size = int(np.prod(node["shape"]))
            return pools[node["array"]][node["end"] - size : node["end"]].reshape(node["shape"]).copy()
        if "record" in node:
            return record_class(node["record"])(**{name: walk(entry) for name, entry in node["fields"].items()})
        if "dict" in node:
            return {walk(key): walk(entry) for key, entry in node["dict"]}
        return tuple(walk(node["tuple"]))

    def walk(node: Any) -> Any:
        if isinstance(node, list):
            return [walk(entry) for entry in node]
        return build(node) if isinstance(node, dict) else node

    return walk(json.loads(text))
