"""Means of a function g under the integrand: the ratio of the sum of the terms times g to the sum of the terms.

The error comes from the covariance of those two sums, by the delta method. The sums are taken of g less a centre that
is close to its mean, so that a mean which is large beside its spread loses no digits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..errors import IntegrandError
from ..records import Array, Integers
from ..scale import ROUNDING, shifted
from .collector import Collector, Forecast, Observed, Part, Reading, Terms
from .derived import Correlated

NEAR_ZERO = 4.0  # An integral within this many errors of zero is too uncertain to divide by.


class Layout(Protocol):
    """The form of the values of g. It is a `Form` of the layer that holds the problems."""

    @property
    def components(self) -> int: ...

    @property
    def layout(self) -> tuple[Any, ...]: ...

    @property
    def precision(self) -> float: ...

    def presented(self, flat: Array) -> Any: ...


@dataclass(frozen=True)
class Means(Collector, kind="means"):
    """For m components of g and terms w, a part is about the m + 1 columns w * (g - "centre") and w.

    "sums" (replicates, m + 1) are their sums, and "size" is the sum of |w|. "products" (m + 1, m + 1) is the
    covariance of the total sums, apart from what the spread between replicates shows.
    """

    form: Layout

    name = "means"

    def observed_rows(self, dimensions: int) -> int:
        return self.form.components

    def observe(self, problem: Observed, x: Array) -> Array:
        assert problem.averaged is not None
        return problem.averaged(x.copy(), self.form, lambda: x)

    def advice(self, forecast: Forecast) -> bool:
        """Tell the blocks whether their round only trains."""
        return not forecast.share

    def block(self, terms: Terms) -> Part:
        weights, replicates = terms.values[0], terms.points.replicates
        sizes, g = np.abs(weights), terms.observed
        if (undefined := np.isnan(g)).any():
            if not terms.advice and (undefined & (sizes > ROUNDING * sizes.max())).any():
                raise IntegrandError("means returned NaN or infinity at a point where the integrand is not zero")
            g = np.where(undefined, 0.0, g)
        size = sizes.sum()
        centre = (g * sizes).sum(axis=1) / (size or 1)
        columns = np.vstack([weights * (g - centre[:, None]), weights])
        by_slot = np.add.reduceat(columns, terms.offsets[:-1], axis=1) * (np.diff(terms.offsets) > 0)
        sums = np.zeros((replicates, len(columns)))
        np.add.at(sums, (terms.first + np.arange(by_slot.shape[1])) % replicates, by_slot.T)
        if terms.points.independent:
            deviations = _deviations(columns, terms)
            products = np.einsum("jn,ln->jl", deviations, deviations)
        else:
            # If g has steps, all replicates may by chance put equally many points on each side. Allow for one term.
            has_steps = np.append((g[:, 1:] == g[:, :-1]).any(axis=1), False)
            products = np.diag(has_steps * np.square(columns).mean(axis=1))
        return {"centre": centre, "size": size, "sums": sums, "products": products}

    def merge(self, earlier: Part, later: Part) -> Part:
        size = earlier["size"] + later["size"]
        centre = earlier["centre"] + (later["centre"] - earlier["centre"]) * (later["size"] / (size or 1))
        earlier, later = _recentred(earlier, centre), _recentred(later, centre)
        return {"centre": centre} | {name: earlier[name] + later[name] for name in ("size", "sums", "products")}

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        scale = shifted(np.array([factor]), by[:1])[0]
        scaled = {"size": part["size"] * scale, "sums": part["sums"] * scale, "products": part["products"] * scale**2}
        return part | scaled

    def pooled(self, part: Part, reading: Reading) -> Part:
        return _pooled(part)

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        sums = part["sums"].sum(axis=0)
        with np.errstate(all="ignore"):  # An integral of zero has no means, and a warning of its own.
            mean = part["centre"] + sums[:-1] / sums[-1]
            covariance = _pooled(_recentred(part, mean))["products"][:-1, :-1] / sums[-1] / sums[-1]
            rounding = max(ROUNDING, self.form.precision) * mean
            np.fill_diagonal(covariance, np.maximum(np.diag(covariance), rounding**2))
        value, error = self.form.presented(mean), self.form.presented(np.sqrt(np.diag(covariance)))
        return {"means": Correlated(value=value, error=error, covariance=covariance, _freedom=reading.freedom)}

    def warnings(self, part: Part, error: Array) -> list[str]:
        pooled = _pooled(part)
        total, variance = pooled["sums"][0, -1], pooled["products"][-1, -1]
        if total**2 > NEAR_ZERO**2 * variance:
            return []
        return ["the means are divided by an integral that may be zero, so their errors do not hold: raise evals"]

    def same_as(self, other: Collector) -> bool:
        return isinstance(other, Means) and self.form.layout == other.form.layout


def _deviations(columns: Array, terms: Terms) -> Array:
    """Return deviations whose products add up to the covariance of the columns' sums, for independent points."""
    if (of_pairs := terms.points.deviations(columns, terms.widths)) is not None:
        return of_pairs
    counts = np.diff(terms.offsets)
    means = np.add.reduceat(columns, terms.offsets[:-1], axis=1) / np.maximum(counts, 1)
    means *= counts > 1  # A slot with one sample in this block shows no spread, so its square serves as a bound.
    return (columns - np.repeat(means, counts, axis=1)) * np.repeat(np.sqrt(terms.points.bessel(counts)), counts)


def _recentred(part: Part, centre: Array) -> Part:
    """Return the part about another centre, which adds a multiple of the last column to each of the others."""
    step = np.append(part["centre"] - centre, 0)
    sums = part["sums"] + part["sums"][:, -1:] * step
    products = part["products"] + part["products"][:, -1:] * step
    products = products + step[:, None] * products[-1]
    return part | {"centre": centre, "sums": sums, "products": products}


def _pooled(part: Part) -> Part:
    """Return the part as one replicate, with the spread between its replicates in the covariance."""
    sums, replicates = part["sums"], len(part["sums"])
    if replicates == 1:
        return part
    deviations = sums - sums.mean(axis=0)
    between = np.einsum("rj,rl->jl", deviations, deviations) * replicates / (replicates - 1)
    return part | {"sums": sums.sum(axis=0, keepdims=True), "products": part["products"] + between}
