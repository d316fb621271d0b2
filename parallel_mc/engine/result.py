"""The result of a run."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any

from ..outputs.derived import Correlated
from ..outputs.meshes import MeshResult
from ..outputs.plottable import HistogramResult
from ..outputs.samples import WeightedSamples
from ..records import Array
from .contribution import Contribution


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Correlated):
    """What `solve`, `load` and `merge` return.

    covariance: over the flattened components, real parts first; None above 256 of them.
    means: the `value` and `error` of the means, if the integral has a function `means`.
    samples: `x`, `weights` and `effective_size`, if `solve` was asked for samples.
    evals, seconds: of the run and of each time that it was resumed, training included.
    details: what the method learned.
    warnings: reasons to doubt the result, each with a remedy.
    status: "done", "tolerance_missed" (the cap came first) or "stopped" (by the clock or a signal).
    """

    histograms: list[HistogramResult] = field(default_factory=list)
    samples: WeightedSamples | None = None
    meshes: list[MeshResult] = field(default_factory=list)
    means: Correlated | None = None
    evals: int
    seconds: float
    seed: int
    method: str
    details: dict[str, Any]
    warnings: list[str]
    status: str
    _trained: Any = None  # the method's last state, for `start_from`
    _contribution: Contribution | None = None  # for `merge`

    def _scaled_covariance(self) -> Array | None:
        """The engine's own units hold the covariance of values whose squares a float cannot."""
        return self.covariance if self._contribution is None else self._contribution.estimate.covariance

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._notes()])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(label or 'value')}</th><td>{text.replace('+-', '&plusmn;')}</td></tr>"
            for label, text in self._components()
        )
        notes = "<br>".join(map(html.escape, self._notes()))
        # The classes keep a notebook from reading the dollars in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{rows}</table><p>{notes}</p></div>'

    def _components(self) -> list[tuple[str, str]]:
        rows = super()._components()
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
        means = [] if self.means is None else [f"mean {line}" for line in repr(self.means).splitlines()]
        return [course, *means, *samples, *(f"warning: {warning}" for warning in self.warnings)]
