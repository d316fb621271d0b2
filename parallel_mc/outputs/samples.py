"""Events or posterior draws of nearly equal weight, by priority sampling (Duffield, Lund and Thorup 2007).

A term w has the priority |w| / u, with u uniform. It is kept if that exceeds a threshold t, so with the chance
min(1, |w| / t), and then weighs max(|w|, t), so every sum is unbiased. That holds for a threshold fixed beforehand,
for the highest priority that is not among the n highest, and for the larger of several such thresholds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..points.streams import stream
from ..records import Array, Integers
from ..scale import LN2
from .collector import Collector, Forecast, Part, Reading, Terms

MAX_COORDINATES = 2**27  # samples times dimensions: a gigabyte, of which a run holds a few copies
WANTED_SHARE = 0.9  # of the samples asked for, that the effective size must reach
MARGIN = 6.0  # deviations by which a forecast errs on the safe side; a wider one lets more points travel
COLUMNS = ("x", "signs", "sizes", "priorities")
PRIORITIES = 0x5A  # ends the address of a block's stream of u, which sets it apart from that of its points


@dataclass(frozen=True, eq=False, repr=False)
class WeightedSamples:
    """(n, d) points `x`, in random order, and their (n,) `weights`.

    The sum of weights * g(x) estimates the integral of f g. With `log=True` the weights add up to 1.
    """

    x: Array
    weights: Array

    @property
    def effective_size(self) -> float:
        """The number of samples of equal weight that would be as informative."""
        return _effective_size(np.abs(self.weights))

    def __repr__(self) -> str:
        return f"{len(self.x):,} samples of effective size {self.effective_size:,.0f}"


@dataclass(frozen=True)
class PrioritySampling(Collector, kind="samples"):
    """A part has the (d, m) "x" and the (m,) "signs", "sizes" and "priorities" of the terms above its "threshold".

    Sizes, priorities and thresholds are logarithms, so they need no units.
    """

    size: int
    normalised: bool

    name = "samples"
    identifies = False

    def observed_rows(self, dimensions: int) -> int:
        return dimensions

    def observe(self, problem: Any, x: Array) -> Array:
        return x.copy()

    def advice(self, forecast: Forecast) -> float:
        """A threshold for the round that should leave enough samples, so that few others are gathered at all.

        Of terms with the sum of sizes M and the sum of squares S, at least M^2 / (S + t M) are expected above t
        (Cauchy and Schwarz).
        """
        if not forecast.share:
            return math.inf
        magnitude, square = float(forecast.magnitude[0]), float(forecast.square[0])
        if not square:
            return -math.inf
        wanted = self.size + MARGIN * (math.sqrt(self.size) + MARGIN)
        least_magnitude = magnitude - MARGIN * math.sqrt(square)
        threshold = least_magnitude / wanted - forecast.shrinkage * square / magnitude
        if threshold <= 0:
            return -math.inf
        return math.log(threshold * forecast.size / forecast.share) + float(forecast.exponent[0]) * LN2

    def block(self, terms: Terms) -> Part:
        values, unit = terms.values[0], float(terms.exponent[0]) * LN2
        threshold = -math.inf if terms.advice is None else terms.advice
        largest = max(values.max(), -values.min())
        chance = math.exp(min(math.log(largest) + unit - threshold, 0)) if largest else 0.0
        # No term passes unless its u is below this chance, so only those u are drawn.
        rng = stream(*terms.address, PRIORITIES)
        if chance < 1:
            drawn = rng.choice(len(values), rng.binomial(len(values), chance), replace=False, shuffle=False)
        else:
            drawn = np.arange(len(values))
        with np.errstate(divide="ignore"):
            sizes = np.log(np.abs(values[drawn])) + unit
        priorities = sizes - np.log(chance * (1 - rng.random(len(drawn))))
        threshold = self._raised(threshold, priorities)
        above = np.flatnonzero(priorities > threshold)
        kept = drawn[above]
        return {
            "x": terms.observed.take(kept, axis=1),
            "signs": np.sign(values[kept]).astype(np.int8),
            "sizes": sizes[above],
            "priorities": priorities[above],
            "threshold": threshold,
        }

    def merge(self, earlier: Part, later: Part) -> Part:
        threshold = max(earlier["threshold"], later["threshold"])
        threshold = self._raised(threshold, earlier["priorities"], later["priorities"])
        a, b = _above(earlier, threshold), _above(later, threshold)
        return {name: np.concatenate([a[name], b[name]], axis=-1) for name in COLUMNS} | {"threshold": threshold}

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        """`by` only ever changes the units."""
        return part | {name: part[name] + math.log(factor) for name in ("sizes", "priorities", "threshold")}

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        weights, scale = _relative_weights(part)
        weights *= part["signs"]
        with np.errstate(all="ignore"):  # a value that overflows or is negative has a warning of its own
            weights *= 1 / weights.sum() if self.normalised else np.exp(scale)
        order = stream(0).permutation(len(weights))
        return {"samples": WeightedSamples(part["x"].T[order], weights[order])}

    def combined(self, other: Any) -> PrioritySampling:
        return self if self.size >= other.size else other

    def suffices(self, part: Part) -> bool:
        """Zeros alone give no samples, however many there are."""
        weights, _ = _relative_weights(part)
        return not len(weights) or _effective_size(weights) >= WANTED_SHARE * self.size

    def warnings(self, part: Part) -> list[str]:
        if self.suffices(part):
            return []
        reached = _effective_size(_relative_weights(part)[0])
        return [f"the samples have an effective size of {reached:,.0f}, not the {self.size:,} asked for: raise evals"]

    def _raised(self, threshold: float, *priorities: Array) -> float:
        """The threshold, or the least higher one that no more than `size` of the priorities exceed."""
        surplus = sum(map(len, priorities)) - self.size
        if surplus <= 0:
            return threshold
        joined = np.concatenate(priorities)
        joined.partition(surplus - 1)
        return max(threshold, float(joined[surplus - 1]))


def _above(part: Part, threshold: float) -> Part:
    if threshold == part["threshold"]:
        return part
    kept = np.flatnonzero(part["priorities"] > threshold)
    return {name: part[name].take(kept, axis=-1) for name in COLUMNS}


def _relative_weights(part: Part) -> tuple[Array, float]:
    """The sizes of the weights over the largest, and the logarithm of that."""
    logs = np.maximum(part["sizes"], part["threshold"])
    scale = logs.max(initial=-math.inf)
    return np.exp(logs - scale), scale


def _effective_size(sizes: Array) -> float:
    if not sizes.any():
        return 0.0
    relative = sizes / sizes.max()
    return float(relative.sum() ** 2 / np.square(relative).sum())
