"""Carries errors through a function of the values, by the delta method with divided differences.

The function is evaluated one standard error to either side along each principal axis of the correlations. The odd part
of the change gives the linear term. The even part gives the quadratic term, which is all that remains where the
function is stationary (Norgaard, Poulsen and Ravn 2000).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..records import Array
from .measured import Measured, in_a_row

MAX_COVARIANCE = 256  # A covariance is kept for this many real components, since each costs as many operations a value.
LEAST_VARIANCE = 1e-14  # A principal axis of the correlations with less variance than this is rounding.


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Correlated(Measured):
    """Values with their errors and their `covariance`, which is over the flattened components, real parts first."""

    covariance: Array | None

    def derive(self, g: Callable[[Any], Any]) -> Correlated:
        """Return `g(value)` with its error. `g` may return a number, an array, or a dict of these."""
        if not callable(g):
            raise InputError(f"derive takes a function of the value, not {g!r:.80}")
        centre, errors, steps = _flat(self.value), _flat(self.error), self._principal_axes()
        value = _called(g, _shaped(centre, self.value))
        middle = _flat(value)
        if not np.isfinite(middle).all():
            raise InputError(f"the function of derive is not finite at the value: it gives {value!r:.200}")

        def change(step: Array) -> Array:
            moved = _flat(_called(g, _shaped(centre + errors * step, self.value)))
            if moved.shape != middle.shape:
                raise InputError("the function of derive must always return the same shape and kind of values")
            return moved - middle

        up, down = np.array([(change(step), change(-step)) for step in steps]).transpose(1, 0, 2)
        # Next to the edge of the function's own domain, the side that is defined stands for both.
        up, down = np.where(np.isfinite(up), up, -down), np.where(np.isfinite(down), down, -up)
        if not np.isfinite(up).all():
            raise InputError("the function of derive is not finite within one error of the value: raise evals")
        deviations = np.vstack([(up - down) / 2, (up + down) / math.sqrt(2)])
        with np.errstate(over="ignore"):
            covariance = deviations.T @ deviations if len(middle) <= MAX_COVARIANCE else None
        error = _shaped(np.hypot.reduce(deviations, axis=0), value)
        return Correlated(value=value, error=error, covariance=covariance, _freedom=self._freedom)

    def _scaled_covariance(self) -> Array | None:
        """Return the covariance with the components in any units."""
        return self.covariance

    def _principal_axes(self) -> Array:
        """Return steps, in units of each component's error, whose outer products add up to the correlations."""
        if (covariance := self._scaled_covariance()) is None:
            raise InputError(
                f"derive needs a covariance, which is kept for at most {MAX_COVARIANCE} real components: "
                "let the function return only those that you need"
            )
        if not np.isfinite(covariance).all():
            raise InputError("derive needs a finite covariance, and these values have none")
        spreads = np.sqrt(np.diag(covariance))
        spreads[spreads == 0] = 1
        correlations = covariance / spreads / spreads[:, None]
        np.fill_diagonal(correlations, 1)
        variances, axes = np.linalg.eigh(correlations)
        kept = variances > LEAST_VARIANCE
        return (axes[:, kept] * np.sqrt(variances[kept])).T


def _called(g: Callable[[Any], Any], value: Any) -> Any:
    """Return g(value), with each entry as a plain number or an array."""
    with np.errstate(all="ignore"):
        returned = g(value)
    if isinstance(returned, Mapping) and returned:
        return {name: _as_numbers(entry) for name, entry in returned.items()}
    return _as_numbers(returned)


def _as_numbers(returned: Any) -> Any:
    try:
        array = np.asarray(returned)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise InputError(f"the function of derive must return numbers, or a dict of them, not {returned!r:.80}")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    return array if array.ndim else array.item()


def _flat(value: Any) -> Array:
    row = in_a_row(value)
    return np.concatenate([row.real, row.imag]) if np.iscomplexobj(row) else row


def _shaped(flat: Array, like: Any) -> Any:
    """Undo `_flat`, given any value of the same form. Single numbers are NumPy's, which give NaN and do not raise."""
    size = len(in_a_row(like))
    row = flat[:size] + 1j * flat[size:] if len(flat) > size else flat.copy()
    entries = []
    for entry in like.values() if isinstance(like, dict) else [like]:
        own, row = np.split(row, [np.size(entry)])
        entries.append((own if np.iscomplexobj(entry) else own.real).reshape(np.shape(entry))[()])
    return dict(zip(like, entries, strict=True)) if isinstance(like, dict) else entries[0]
