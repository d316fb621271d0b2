"""Evaluates points of the probe again in another batch. A value that changes is noisy, or depends on its batch."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...problems.base import Form
from ...problems.integral import Integral
from ...records import Array

# The probe has two batches, since two sizes unmask a function that is written for one point.
HEAD, TAIL = slice(0, 2), slice(2, 5)
REGROUPED = [2, 1]  # These points are evaluated again, each at another place in a batch and beside other points.
FIXED_POINTS = 2  # So many fixed points go into that batch, and `merge` knows the integrand by their values.
# A changed value is repeated so often that noise passes for a dependence on the batch with a chance under 4^-8.
REPEATS = 7
MOST_FOR_CHECK = (REPEATS + 1) * (len(REGROUPED) + FIXED_POINTS) + REPEATS * (TAIL.stop - TAIL.start)
BATCH_ROUNDING = 1e-5  # Single precision and adaptive solvers may change a value by this share from batch to batch.
CANCELLATION = 1e-13  # A difference that should be 0 may change by this share of the largest value.

DEPENDS_ON_BATCH = (
    "a point's value depends on its batch, which can make the answer wrong by any amount: give every sum, max, mean "
    "and norm axis=1, and write x[:, j] for coordinate j"
)


@dataclass
class BatchCheck:
    """The fields after `form` hold what `run` spent and found."""

    problem: Integral
    form: Form
    evals: int = 0
    invalid: int = 0  # points whose values were not finite
    warnings: list[str] = field(default_factory=list)
    signature: dict[str, Array] = field(default_factory=dict)  # as in `Form`

    def run(self, x: Array, values: Array, with_fixed_points: bool) -> None:
        """Check the probe's (d, n) points, which gave these (components, n) values."""
        company = [self.problem.fixed_points(FIXED_POINTS)] if with_fixed_points else []
        batch = np.hstack([x[:, REGROUPED], *company])
        batch_values = self._evaluate(batch)
        again, fixed = np.split(batch_values, [len(REGROUPED)], axis=1)
        changed = _changed(again, values)
        if changed.any():
            own = HEAD if REGROUPED[changed.argmax()] < HEAD.stop else TAIL
            if self._repeats((batch, batch_values), (x[:, own], values[:, own])):
                self.warnings.append(DEPENDS_ON_BATCH)
        elif with_fixed_points and _shows_no_noise(again, values):
            self.signature["integrand"] = fixed

    def _evaluate(self, x: Array) -> Array:
        values = self.problem.integrand(x.copy(), self.form, lambda: x).copy()
        self.evals += x.shape[1]
        self.invalid += int(np.isnan(values).any(axis=0).sum())
        return values

    def _repeats(self, *calls: tuple[Array, Array]) -> bool:
        """Whether each batch of points gives its values again and again, as a noisy integrand's would not."""
        repeated = calls * REPEATS
        return all(np.array_equal(self._evaluate(x), values, equal_nan=True) for x, values in repeated)


def _changed(again: Array, values: Array) -> np.ndarray:
    """Return which of the regrouped points have another value now."""
    finite, before = np.where(np.isfinite(values), values, 0), values[:, REGROUPED]
    allowed = BATCH_ROUNDING * np.abs(finite[:, REGROUPED]) + CANCELLATION * np.abs(finite).max()
    with np.errstate(all="ignore"):
        same = (again == before) | (np.abs(again - before) <= allowed) | (np.isnan(again) & np.isnan(before))
    return ~same.all(axis=0)


def _shows_no_noise(again: Array, values: Array) -> bool:
    """Whether the values repeat, and not by chance, as values with only a few levels may."""
    distinct = len(np.unique(values[0])) == values.shape[1]
    return distinct and np.allclose(again, values[:, REGROUPED], rtol=1e-13, atol=0)
