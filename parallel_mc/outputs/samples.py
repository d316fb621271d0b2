"""Events or posterior draws of nearly equal weight, by priority sampling (Duffield, Lund and Thorup 2007).

A term w has the priority |w| / u, with u uniform. It is kept if that exceeds a threshold t, so with the chance
min(1, |w| / t), and then weighs max(|w|, t), so every sum is unbiased. That holds for a threshold fixed beforehand,
for the highest priority that is not among the n highest, and for the larger of several such thresholds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import InputError, UnknownAxisError, unknown_choice
from ..kernels import kernels
from ..points.streams import stream
from ..records import Array, Integers
from ..scale import LN2
from .collector import Collector, Forecast, Observed, Part, Reading, Terms
from .columns import columns_by_name

# The points and weights of a part hold at most so many numbers, since an MPI message may end at 2 GiB.
MAX_NUMBERS = 125_000_000
WANTED_SHARE = 0.9  # The effective size must reach this share of the samples that were asked for.
MARGIN = 6.0  # A forecast errs on the safe side by so many deviations. A wider margin lets more points travel.
MOST_PIECES = 64  # A part's rows stay in up to so many pieces, since joining them at every merge would copy them often.
VALUE, PRIORITY, POINT = range(3)  # These are the first columns of a row.
LARGEST_LOG = 709.0  # The exponential of a larger number overflows.


@dataclass(frozen=True, eq=False, repr=False)
class WeightedSamples:
    """(n, d) points `x`, in random order, and their (n,) `weights`.

    The sum of weights * g(x) estimates the integral of f g. With `log=True` the weights add up to 1.

    values: (n,) the first component of f at the points, or its logarithm with `log=True`. An older file has None.
    names: the name of the axis of each column. If there are names, `samples["mass"]` is a column, and `dict(samples)`
        has them all.
    """

    x: Array
    weights: Array
    values: Array | None = None
    names: list[str] = field(default_factory=list)

    def keys(self) -> list[str]:
        """Return the names of the axes."""
        return list(columns_by_name(self.names))

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> Array:
        if not self.names:
            raise UnknownAxisError("the axes have no names: use samples.x[:, j], or give the domain as a dict")
        if not isinstance(name, str) or name not in self.names:
            raise UnknownAxisError(str(unknown_choice("axis", name, self.keys())))
        return self.x[:, columns_by_name(self.names)[name]]

    def resample(self, n: int | None = None, seed: int | None = None) -> Array:
        """Return (n, d) points of exactly equal weight, in random order. By default n is the number of samples.

        The resampling is systematic, so a point is repeated only as often as its weight demands.
        """
        if (self.weights < 0).any():
            raise InputError("some weights are negative, so no points of equal weight can stand for these samples")
        if not (self.weights.any() and np.isfinite(self.weights).all()):
            raise InputError("there is nothing to resample: no sample has a positive and finite weight")
        count = len(self.x) if n is None else whole_number("n", n, 0, MAX_NUMBERS // self.x.shape[1])
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**128))
        ends = np.cumsum(self.weights / self.weights.max())
        positions = (rng.permutation(count) + rng.random()) / count * ends[-1]
        return self.x[ends[:-1].searchsorted(positions, side="right")]

    @property
    def effective_size(self) -> float:
        """The number of samples of equal weight that would be as informative."""
        return _effective_size(np.abs(self.weights))

    def __repr__(self) -> str:
        return f"{len(self.x):,} samples of effective size {self.effective_size:,.0f}"


@dataclass(frozen=True)
class PrioritySampling(Collector, kind="samples"):
    """A part has a row (value, priority, *point) for each term above its "threshold".

    "rows" is a list of such (m, 2 + d) pieces. Their values and priorities are in units of exp("unit"), and the
    threshold too is a logarithm. If the part "has_values", each row ends with one more column: the integrand itself.
    """

    size: int
    normalised: bool

    name = "samples"
    identifies = False

    @staticmethod
    def most(dimensions: int) -> int:
        """Return the largest size that may be asked for."""
        return MAX_NUMBERS // (POINT + dimensions)

    def observed_rows(self, dimensions: int) -> int:
        return dimensions

    def observe(self, problem: Observed, x: Array) -> Array:
        return x.copy()

    def advice(self, forecast: Forecast) -> float:
        """Return a threshold for the round that should leave enough samples, and let few others be gathered at all.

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
        values, x, unit = terms.values[0], np.ascontiguousarray(terms.observed), float(terms.exponent[0]) * LN2
        if terms.raw is not None:
            x = np.vstack([x, terms.raw[0]])
        threshold = -math.inf if terms.advice is None else terms.advice
        key = np.frombuffer(blake2b(b"%d %d %d" % terms.address, digest_size=8).digest(), np.uint64)
        rows, count = np.empty((len(values), POINT + len(x))), np.zeros(1, np.int64)
        kernels.above_threshold(values, x, key, np.array([_exp(threshold - unit)]), rows, count)
        part = {"rows": [rows[: count[0]].copy()], "unit": unit, "threshold": threshold}
        return self._trimmed(part | {"has_values": terms.raw is not None})

    def merge(self, earlier: Part, later: Part) -> Part:
        has_values = _has_values(earlier) and _has_values(later)
        if not has_values:
            earlier, later = _without_values(earlier), _without_values(later)
        unit, threshold = (max(earlier[name], later[name]) for name in ("unit", "threshold"))
        rows = _converted(earlier, unit, threshold) + _converted(later, unit, threshold)
        return self._trimmed({"rows": rows, "unit": unit, "threshold": threshold, "has_values": has_values})

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        """The part has a unit of its own, and `by` only ever changes the engine's, so only the factor matters."""
        return part | {name: part[name] + math.log(factor) for name in ("unit", "threshold")}

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        rows = _shuffled(_joined(part["rows"]))
        weights = np.copysign(_sizes(part | {"rows": [rows]}), rows[:, VALUE])
        with np.errstate(all="ignore"):  # a value that overflows or is negative has a warning of its own
            if self.normalised:
                weights /= weights.sum()
            else:  # in two steps, since the unit itself may lie beyond a float's range
                weights = weights * np.exp(part["unit"] / 2) * np.exp(part["unit"] / 2)
        x, values = (rows[:, POINT:-1], rows[:, -1].copy()) if _has_values(part) else (rows[:, POINT:], None)
        return {"samples": WeightedSamples(x.copy(), weights, values, list(reading.axis_names))}

    def pooled(self, part: Part, reading: Reading) -> Part:
        """The result holds the coordinates already, and every rank would otherwise keep them twice."""
        return without_points(part)

    def combined(self, other: Any) -> PrioritySampling:
        return self if self.size >= other.size else other

    def suffices(self, part: Part) -> bool:
        """Zeros alone give no samples, however many there are."""
        return not 0 < _effective_size(_sizes(part)) < WANTED_SHARE * self.size

    def warnings(self, part: Part, error: Array) -> list[str]:
        if self.suffices(part):
            return []
        reached = _effective_size(_sizes(part))
        return [f"the samples have an effective size of {reached:,.0f}, not the {self.size:,} asked for: raise evals"]

    def _trimmed(self, part: Part) -> Part:
        """Return the part with its threshold raised until no more than `size` priorities exceed it."""
        pieces = part["rows"]
        if (surplus := sum(map(len, pieces)) - self.size) > 0:
            priorities = _column(part, PRIORITY)
            priorities.partition(surplus - 1)
            cut = priorities[surplus - 1]
            pieces = _above(pieces, cut)
            part = part | {"rows": pieces, "threshold": part["unit"] + math.log(cut)}
        return part | {"rows": [_joined(pieces)]} if len(pieces) > MOST_PIECES else part


def without_points(part: Part) -> Part:
    """Return the part without the coordinates, and with its rows in the order of the result's samples."""
    return part | {"rows": [_shuffled(np.concatenate([rows[:, :POINT] for rows in part["rows"]]))]}


def with_points(part: Part, samples: WeightedSamples) -> Part:
    """Undo `without_points`."""
    values = [] if samples.values is None else [samples.values]
    return part | {"rows": [np.column_stack([*part["rows"], samples.x, *values])]}


def _has_values(part: Part) -> bool:
    return bool(part.get("has_values"))


def _without_values(part: Part) -> Part:
    return part | {"rows": [rows[:, :-1] for rows in part["rows"]]} if _has_values(part) else part


def _shuffled(rows: Array) -> Array:
    return rows.take(stream(0).permutation(len(rows)), axis=0)


def _exp(log: float) -> float:
    return math.inf if log > LARGEST_LOG else math.exp(log)


def _joined(pieces: list[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _column(part: Part, column: int) -> Array:
    return np.concatenate([rows[:, column] for rows in part["rows"]])


def _converted(part: Part, unit: float, threshold: float) -> list[Array]:
    """Return the rows that lie above a threshold no lower than the part's, in a unit no smaller than its own."""
    pieces = part["rows"]
    if unit != part["unit"]:
        rows = np.concatenate(pieces)
        for column in (VALUE, PRIORITY):
            rows[:, column] *= math.exp(part["unit"] - unit)
        return _above([rows], _exp(threshold - unit))
    return pieces if threshold == part["threshold"] else _above(pieces, _exp(threshold - unit))


def _above(pieces: list[Array], cut: float) -> list[Array]:
    return [rows.compress(rows[:, PRIORITY] > cut, axis=0) for rows in pieces]


def _sizes(part: Part) -> Array:
    """Return the sizes of the weights, in the part's unit."""
    return np.maximum(np.abs(_column(part, VALUE)), _exp(part["threshold"] - part["unit"]))


def _effective_size(sizes: Array) -> float:
    if not sizes.any():
        return 0.0
    relative = sizes / sizes.max()
    return float(relative.sum() ** 2 / np.square(relative).sum())
