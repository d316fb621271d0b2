"""A result as strict JSON."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.result import Result
from ..outputs.measured import Measured
from ..outputs.samples import WeightedSamples

if TYPE_CHECKING:
    from .contents import Contents


def result_json(result: Result, **further: Any) -> str:
    """Return one object, with the result's names as keys, and any `further` ones."""
    if stored := result.details.get("evaluations"):  # Like the samples, the true values stay in the file.
        result = dataclasses.replace(result, details=result.details | {"evaluations": {"size": len(stored["x"])}})
    return json.dumps(_plain(result) | _plain(further), allow_nan=False)


def contents_json(contents: Contents) -> str:
    """Return the result with the rest of its file, apart from the cells, which may be many."""
    names = ("command", "problem", "goal", "ranks", "rounds")
    further = {name: getattr(contents, name) for name in names}
    return result_json(contents.result, output=contents.path, running=bool(contents.writer), **further)


def _plain(item: Any) -> Any:
    """Return what JSON can hold.

    Complex numbers and arrays become {"real", "imag"}, and a number that is not finite becomes the text that float()
    reads back.
    """
    if isinstance(item, Measured):
        names = [field.name for field in dataclasses.fields(item) if not field.name.startswith("_")]
        with np.errstate(invalid="ignore"):
            return _plain({name: getattr(item, name) for name in names} | {"interval": item.interval()})
    if isinstance(item, WeightedSamples):  # The points themselves stay in the file.
        return {"size": len(item.weights), "effective_size": item.effective_size}
    if isinstance(item, dict):
        return {str(name): _plain(entry) for name, entry in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(entry) for entry in item]
    if isinstance(item, complex | np.ndarray | np.generic):
        if np.iscomplexobj(item):
            return {"real": _plain(np.real(item)), "imag": _plain(np.imag(item))}
        return _plain(np.asarray(item).tolist())
    if isinstance(item, float) and not math.isfinite(item):
        return json.dumps(item)
    return item
