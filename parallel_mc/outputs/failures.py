"""What a `Failure` tells beside its probability: the reliability index, the design points, and the chance of a NaN.

A design point is the most likely failing point of a region: the one nearest to the origin once the inputs are turned
into independent standard normal scores (Hasofer and Lind 1974). Each that is reported was evaluated, and did fail.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records import Array, Integers
from ..scale import shifted
from .collector import Collector, Observed, Part, Reading, Terms

SAME_DIRECTION = 0.9  # Points whose directions have a larger cosine than this, under 26 degrees, are of one region.
NEGLIGIBLE = 1e-6  # A design point whose density is under this share of the first one's is left out.
SURE = 2.5  # Two rounds disagree on the chance of a NaN if their limits at so many deviations do not overlap.
POINTS = ("x", "scores", "is_optimum")  # These entries of a part have a row for each point.


def findings(x: Array, scores: Array, nan_weights: Array, is_optimum: np.ndarray) -> Array:
    """Return what a plan must put under the collector's name, with a column for each of n evaluated points.

    x: (d, n), in the user's coordinates.
    scores: (d, n) normal scores of the points that failed, and NaN for the others.
    nan_weights: the weight of each case that a NaN decided, and 0 for the others.
    is_optimum: whether a search for a design point ended at the point.
    """
    return np.vstack([x, scores, nan_weights, is_optimum])


@dataclass(frozen=True)
class Failures(Collector, kind="failures"):
    """A part holds the design points so far, and "total", the sum of the terms.

    Its "nan" is (points, sum of weights, sum of squared weights) for the cases that a NaN decided. The samples that
    count may never meet those, so "earlier_nan" has the same of the training round that showed them best.
    """

    nan: str  # What a NaN counts as.

    name = "failures"

    def observed_rows(self, dimensions: int) -> int:
        return dimensions

    def observe(self, problem: Observed, x: Array) -> Array:
        return x.copy()

    def block(self, terms: Terms) -> Part:
        (x, scores), (weights, is_optimum) = np.split(terms.observed[:-2], 2), terms.observed[-2:]
        failed = np.flatnonzero(~np.isnan(scores[0]))
        points = {"x": x.T[failed], "scores": scores.T[failed], "is_optimum": is_optimum[failed] > 0}
        return _design_points(points) | {
            "total": terms.values.sum(axis=1),
            "nan": np.array([len(weights), weights.sum(), np.square(weights).sum()]),
            "earlier_nan": np.zeros(3),
        }

    def merge(self, earlier: Part, later: Part) -> Part:
        return _design_points(earlier, later) | {
            "total": earlier["total"] + later["total"],
            "nan": earlier["nan"] + later["nan"],
            "earlier_nan": _better_witness(earlier["earlier_nan"], later["earlier_nan"]),
        }

    def inherit(self, kept: Part, dropped: Part) -> Part:
        witness = _better_witness(kept["earlier_nan"], _better_witness(dropped["earlier_nan"], dropped["nan"]))
        return kept | _design_points(kept, dropped) | {"earlier_nan": witness}

    def rescale(self, part: Part, factor: float, by: Integers) -> Part:
        return part | {"total": shifted(part["total"] * factor, by)}

    def result(self, part: Part, reading: Reading) -> dict[str, Any]:
        from scipy.special import ndtri

        probability, _ = reading.in_user_units(part["total"], np.zeros(1))
        details = {
            "reliability_index": float(-ndtri(min(max(probability, 0.0), 1.0))),
            "design_points": part["x"],
            "design_scores": part["scores"],
        }
        return details if self.nan == "raise" else details | {"nan_probability": _nan_probability(part)}

    def warnings(self, part: Part, error: Array) -> list[str]:
        if (chance := _nan_probability(part)) <= error[0]:
            return []
        counted, effect = ("failures", "lower") if self.nan == "fails" else ("safe", "raise")
        return [
            f"the margin is NaN with a chance of about {chance:.2g}. Those runs count as {counted}, and counting them "
            f"the other way would {effect} the answer by more than its error: make the simulator answer there, or "
            "check that this is meant"
        ]


def same_region(others: Array, point: Array) -> np.ndarray:
    """Return which of the (m, d) other failing points lie in about the direction of this one, or at its very place."""
    lengths = np.linalg.norm(others, axis=1) * np.linalg.norm(point)
    return ((others * point).sum(axis=1) > SAME_DIRECTION * lengths) | (others == point).all(axis=1)


def _design_points(*parts: Part) -> Part:
    """Return the nearest failing point of all, and the optimum of each further region, in order of distance."""
    points = {name: np.concatenate([part[name] for part in parts]) for name in POINTS}
    scores, is_optimum = points["scores"], points["is_optimum"]
    squares = np.square(scores).sum(axis=1)
    order = np.argsort(squares, kind="stable")
    kept = order[:1].tolist()
    for place in order[is_optimum[order]]:
        is_known = same_region(scores[kept], scores[place])
        if is_known.any():
            is_optimum[kept] |= is_known  # The nearer point stands for the region from now on.
        elif squares[place] - squares[kept[0]] < -2 * math.log(NEGLIGIBLE):
            kept.append(place)
    return {name: rows[kept] for name, rows in points.items()}


def _better_witness(one: Array, other: Array) -> Array:
    """Return the sums of the round that met more NaNs in effect, unless the other shows that it missed most of them."""
    fewer, more = sorted((one, other), key=_hits)
    return fewer if _limit(fewer, -SURE) > _limit(more, SURE) else more


def _hits(sums: Array) -> float:
    _, total, square = sums
    return float(total**2 / square) if square else 0.0


def _limit(sums: Array, deviations: float) -> float:
    """Return a confidence limit of the chance of a NaN, as Wilson and Hilferty give it for a Poisson count."""
    if not (hits := _hits(sums)):
        return 0.0
    count, total, _ = sums
    return float(total / count * (1 - 1 / (9 * hits) + deviations / (3 * math.sqrt(hits))) ** 3)


def _nan_probability(part: Part) -> float:
    count, total, _ = _better_witness(part["nan"], part["earlier_nan"])
    return min(float(total / count), 1.0) if count else 0.0
