"""The result of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..outputs.histograms import HistogramResult
from ..outputs.measured import Measured
from ..outputs.meshes import MeshResult
from ..records import Array

SHOWN_COMPONENTS = 8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Measured):
    """What `solve` and `load` return.

    covariance: over the flattened components, real parts first; None above 256 of them.
    evals, seconds: over all legs of the run, training included.
    details: what the method learned.
    warnings: reasons to doubt the result, each with a remedy.
    status: "done", "tolerance_missed" (the cap came first) or "stopped" (by the clock or a signal).
    """

    covariance: Array | None
    histograms: list[HistogramResult] = field(default_factory=list)
    meshes: list[MeshResult] = field(default_factory=list)
    evals: int
    seconds: float
    seed: int
    method: str
    details: dict[str, Any]
    warnings: list[str]
    status: str
    _trained: Any = None  # the method's last state, for `start_from`

    def __repr__(self) -> str:
        values, errors = np.asarray(self.value), np.asarray(self.error)
        lines = [
            (f"{list(index)} " if index else "") + with_error(values[index], errors[index])
            for index, _ in zip(np.ndindex(values.shape), range(SHOWN_COMPONENTS), strict=False)
        ]
        if values.size > SHOWN_COMPONENTS:
            lines.append(f"... {values.size:,} components of shape {values.shape}")
        if self.details.get("log"):
            lines[-1] += " (logarithm)"
        chosen = f" (chose {self.details['chosen']})" if "chosen" in self.details else ""
        lines.append(
            f"{self.status}: {self.method}{chosen}, {self.evals:,} evaluations in {self.seconds:.3g} s, "
            f"seed {self.seed}, {self.details['kernels']} kernels"
        )
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])


def with_error(value: Any, error: Any) -> str:
    """One number and its error, to the digit where the error's second digit stands."""
    if np.iscomplexobj(value):
        return f"({with_error(value.real, error.real)}) + ({with_error(value.imag, error.imag)})i"
    if 0 < error < math.inf and math.isfinite(value):
        digits = min(17, 2 + max(0, math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))))
        return f"{_rounded(value, digits)} +- {_rounded(error, 2)}"
    return f"{value:.15g} +- {error:.2g}"


def _rounded(number: float, digits: int) -> str:
    """With its trailing zeros, which show how far it is known."""
    return f"{number:#.{digits}g}".rstrip(".")
