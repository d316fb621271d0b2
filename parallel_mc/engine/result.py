"""The result of a run."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..outputs.measured import Measured, in_a_row, label_of, with_error
from ..outputs.meshes import MeshResult
from ..outputs.plottable import HistogramResult
from ..outputs.samples import WeightedSamples
from ..records import Array
from .contribution import Contribution

SHOWN_COMPONENTS = 8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Measured):
    """What `solve`, `load` and `merge` return.

    covariance: over the flattened components, real parts first; None above 256 of them.
    samples: `x`, `weights` and `effective_size`, if `solve` was asked for samples.
    evals, seconds: of the run and of each time that it was resumed, training included.
    details: what the method learned.
    warnings: reasons to doubt the result, each with a remedy.
    status: "done", "tolerance_missed" (the cap came first) or "stopped" (by the clock or a signal).
    """

    covariance: Array | None
    histograms: list[HistogramResult] = field(default_factory=list)
    samples: WeightedSamples | None = None
    meshes: list[MeshResult] = field(default_factory=list)
    evals: int
    seconds: float
    seed: int
    method: str
    details: dict[str, Any]
    warnings: list[str]
    status: str
    _trained: Any = None  # the method's last state, for `start_from`
    _contribution: Contribution | None = None  # for `merge`

    def __float__(self) -> float:
        if isinstance(number := self._number(), complex):
            raise TypeError("the value is complex: use complex(result)")
        return number

    def __complex__(self) -> complex:
        return complex(self._number())

    def __format__(self, specification: str) -> str:
        """With a specification, such as .3g, the value alone."""
        return format(self._number(), specification) if specification else str(self)

    def _number(self) -> float | complex:
        row = in_a_row(self.value)
        if len(row) > 1:
            raise TypeError(f"the result has {len(row):,} components, not one number: take them from result.value")
        return row.item()

    def __repr__(self) -> str:
        lines = [f"{label} {text}".lstrip() for label, text in self._components()]
        return "\n".join(lines + self._notes())

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(label or 'value')}</th><td>{text.replace('+-', '&plusmn;')}</td></tr>"
            for label, text in self._components()
        )
        notes = "<br>".join(map(html.escape, self._notes()))
        # The classes keep a notebook from reading the dollars in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{rows}</table><p>{notes}</p></div>'

    def _components(self) -> list[tuple[str, str]]:
        """The first few, each as its label and its value with the error."""
        values, errors = in_a_row(self.value), in_a_row(self.error)
        places = range(min(len(values), SHOWN_COMPONENTS))
        rows = [(label_of(self.value, at), with_error(values[at], errors[at])) for at in places]
        if len(values) > SHOWN_COMPONENTS:
            shape = "" if isinstance(self.value, dict) else f" of shape {np.shape(self.value)}"
            rows.append(("...", f"{len(values):,} components{shape}"))
        if self.details.get("log"):
            rows[-1] = rows[-1][0], f"{rows[-1][1]} (logarithm)"
        return rows

    def _notes(self) -> list[str]:
        chosen = f" (chose {self.details['chosen']})" if "chosen" in self.details else ""
        course = (
            f"{self.status}: {self.method}{chosen}, {self.evals:,} evaluations in {self.seconds:.3g} s, "
            f"seed {self.seed}, {self.details['kernels']} kernels"
        )
        samples = [] if self.samples is None else [repr(self.samples)]
        return [course, *samples, *(f"warning: {warning}" for warning in self.warnings)]
