"""The seam for outputs. A collector makes a *part* of each block's terms, and the engine merges the parts.

The engine scales every part as it scales the terms, so the part of a run describes terms that add up to its value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from ..points.sets import PointSet
from ..records import Array, Integers, Record

RAW = "integrand"  # A plan puts `Terms.raw` under this name, beside what the collectors observed.

Part = dict[str, Any]  # arrays and numbers by name; it is stored as it is, so the names are part of the file format


class Observed(Protocol):
    """The user's functions that collectors call at the points of an integral."""

    @property
    def averaged(self) -> Callable[..., Array] | None:
        """This is the function whose means are wanted."""

    def bins(self, x: Array) -> np.ndarray:
        """Return the bin of each of the (d, n) points in each histogram."""


@dataclass(frozen=True)
class Terms:
    """One block of n samples with k components, as a collector sees it."""

    values: Array  # (k, n), in units of 2 ** exponent
    exponent: Integers  # (k,)
    observed: Any  # what `Collector.observe` gave, or what the plan put under the collector's name
    first: int  # the slot of the first sample
    offsets: Integers  # where each slot starts, from 0 to n
    points: PointSet
    in_a_row: bool  # the cells of paired points lie along one axis
    address: tuple[int, ...]  # (seed, round, block), for random numbers of the collector's own
    advice: Any  # what `Collector.advice` gave for the round; None in the probe
    raw: Array | None = None  # (k, n) values of the integrand itself, with no weights, if the plan has them
    widths: Array | None = None  # (n,) relative widths of the cells, if those lie in a row

    @property
    def slots(self) -> Integers:
        """The slot of each of the n samples."""
        return np.repeat(np.arange(self.first, self.first + len(self.offsets) - 1), np.diff(self.offsets))


@dataclass(frozen=True)
class Forecast:
    """What is known of a round before it is drawn. The sums are over the terms of the latest estimate."""

    size: int  # samples of the round
    share: float  # of the answer once the round is in; 0 if it only trains
    exponent: Integers
    magnitude: Array  # (k,) sum of |term|
    square: Array  # (k,) sum of term^2
    shrinkage: float  # the factor by which the round should change `square`


@dataclass(frozen=True)
class Reading:
    """What a collector needs to know of the whole estimate, to turn its part into a result."""

    exponent: Integers
    freedom: float
    mean_square: Array  # (k,) of the terms
    in_user_units: Callable[[Array, Array], tuple[Any, Any]]  # (..., k) values and variances as value and error
    axis_names: tuple[str, ...] = ()  # of the coordinates of a point, if the axes have names


@dataclass(frozen=True)
class Collector(Record, ABC):
    """Its fields say what to collect. A problem lists its collectors, and a run keeps them in its form."""

    name: ClassVar[str]  # of its part, and of what it observes
    identifies: ClassVar[bool] = True  # False if it belongs to the call of `solve`, and not to the problem
    is_output: ClassVar[bool] = True  # False if it only watches the run, and must not change how that samples

    def observed_rows(self, dimensions: int) -> int:
        return 0

    def observe(self, problem: Observed, x: Array) -> Array:
        """Return what `block` needs to know of an integral's (d, n) points, as (observed_rows, n) numbers."""
        return x[:0]

    def advice(self, forecast: Forecast) -> Any:
        """Return numbers or arrays that every block of the coming round should know."""
        return None

    @abstractmethod
    def block(self, terms: Terms) -> Part: ...

    def merge(self, earlier: Part, later: Part) -> Part:
        """Return the part of two runs of blocks, or two rounds, in the same units. Neither may be changed."""
        return {name: total + later[name] for name, total in earlier.items()}

    def inherit(self, kept: Part, dropped: Part) -> Part:
        """Return the part that stays, with anything worth keeping from that of samples which do not count."""
        return kept

    @abstractmethod
    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        """Return the part, had each term of component c been factor * 2 ** by[c] times as large."""

    @abstractmethod
    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        """Return fields of the `Result` by name. Any other name goes into its details."""

    def pooled(self, part: Part, reading: Reading) -> Part:
        """Return the part in a form that merges with those of other runs, whatever points they drew."""
        return part

    def combined(self, other: Any) -> Collector:
        """Return the collector for a merge with a run that had the other."""
        return self

    def suffices(self, part: Part) -> bool:
        """Whether a tolerance may end the run."""
        return True

    def warnings(self, part: Part, error: Array) -> list[str]:
        """Return doubts about this output, given the error of the answer's (k,) components."""
        return []

    def same_as(self, other: Collector) -> bool:
        """Whether a run that collected the one can go on with the other."""
        return type(self) is type(other) and _same(
            list(self.__getstate__().values()), list(other.__getstate__().values())
        )


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return np.array_equal(a, b)
