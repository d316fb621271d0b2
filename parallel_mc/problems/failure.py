"""The problem `Failure`: the integral of the indicator that a margin is negative, under the laws of its inputs."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import choice, known_keywords
from ..errors import InputError
from ..kernels.normal import scores_of_tails
from ..outputs.failures import Failures, findings
from ..records import Array
from .axes.distributed import Distributed, is_distribution
from .axes.joint import joint_kind
from .axes.periodic import Periodic
from .base import Form
from .chart import open_of_user
from .domain import Weights, as_axes, as_limits
from .integral import Histogram, Integral
from .margin import Margin

MEASURED_POINTS = 512  # Of a block's failing points, so many have their distance measured, which takes a cdf for each.


class Failure(Integral):
    """The probability that `margin(x) < 0`.

    margin: takes an (n, d) array of inputs and returns (n,) margins, or (n, k) if there are k ways to fail. A case
        fails if any of them is negative. An infinite margin counts by its sign.
    domain: a list or a dict of the inputs' laws: frozen scipy.stats distributions or `Copula`s. A finite interval or a
        `Periodic` stands for a uniform distribution.
    vectorized: False if `margin` takes one point, of shape (d,).
    nan: what a NaN margin counts as: "raise" ends the run with an error, and "fails" or "safe" decide the case.
    peaks: inputs that are known to fail.
    histograms: `Histogram`s, which split the probability by an observable.
    args: further arguments of `margin`, which is called as margin(x, *args).
    """

    remedy = "give a failing case of each kind in peaks=, or make the margin fall steadily towards failure"

    @known_keywords
    def __init__(
        self,
        margin: Any,
        domain: Any,
        vectorized: bool = True,
        nan: str = "raise",
        peaks: Any = (),
        histograms: Iterable[Histogram] | Histogram | None = (),
        args: Any = (),
    ) -> None:
        self.nan = choice("setting of nan", nan, ("raise", "fails", "safe"))
        laws: Any
        if isinstance(domain, Mapping):
            laws = {name: _as_law(repr(name), axis) for name, axis in domain.items()}
        else:
            laws = [_as_law(number, axis) for number, axis in enumerate(as_axes(domain))]
        super().__init__(margin, laws, vectorized, peaks=peaks, histograms=histograms, args=args)
        self.integrand = Margin(**vars(self.integrand), raises_on_nan=self.nan == "raise")
        self.collectors = (*self.collectors, Failures(self.nan))

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"nan": self.nan}

    def within(self, farthest: float) -> Failure:
        """Return the same problem, in which a point with a larger normal score is not evaluated, and counts as safe."""
        bounded = copy.copy(self)
        bounded.domain = copy.copy(self.domain)
        bounded.domain.reach = np.clip(self.domain.reach, -farthest, farthest)
        return bounded

    def decided(self, margins: Array) -> Array:
        """Return the (k, n) margins with each NaN replaced by the infinity of the sign that it counts as."""
        return np.where(np.isnan(margins), -np.inf if self.nan == "fails" else np.inf, margins)

    def fails(self, margins: Array) -> np.ndarray:
        """Return which of the n cases fail, given their (k, n) margins."""
        return self.decided(margins).min(axis=0) < 0

    def values_at(self, x: Array, form: Form) -> Array:
        return self.fails(super().values_at(x, form))[None].astype(float)

    def weighed(
        self, margins: Array, weights: Weights, observed: dict[str, Any], are_optima: bool = False
    ) -> tuple[Array, dict[str, Any]]:
        """Return the (1, n) indicator of failure, and `observed` with what the collector `Failures` needs.

        The mean of the weights times a function of the points must estimate that function's expectation, or be 0.
        `are_optima` says that searches for design points ended at these points.
        """
        fails, x = self.fails(margins), observed[Failures.name]
        hinges_on_nan = np.isnan(margins).any(axis=0) & ~(margins < 0).any(axis=0)
        nan_weights = hinges_on_nan * weights.factor * np.exp(0.0 if weights.log is None else weights.log)
        failing, scores = np.flatnonzero(fails), np.full(x.shape, np.nan)
        if len(measured := failing[:: len(failing) // MEASURED_POINTS + 1]):
            scores[:, measured] = self.scores(x[:, measured])
        found = findings(x, scores, nan_weights, np.full(len(fails), are_optima))
        return fails[None].astype(float), observed | {Failures.name: found}

    def scores(self, x: Array) -> Array:
        """Return the (d, n) inputs as independent standard normal variables, in which distances are measured."""
        with np.errstate(all="ignore"):
            scores = open_of_user(self.domain, x, self.domain.recover(x)[0])
        for axis in self.domain.special:
            if isinstance(axis, Distributed) and axis.discrete:  # A value has an interval of scores: take the nearest.
                tail, is_upper = axis.nearer_tails(x)
                scores[axis.rows] = np.where(is_upper, 1, -1) * scores_of_tails(np.clip(tail, 1e-300, 0.5))
        return scores


def _as_law(number: int | str, axis: Any) -> Any:
    if isinstance(axis, Periodic):
        return replace(axis, mean=True)
    if joint_kind(axis) or is_distribution(axis):
        return axis
    lower, upper = as_limits(number, axis)
    if callable(lower) or callable(upper):
        raise InputError(
            f"axis {number} of a Failure has a limit that is a function: give each input a distribution, "
            "join those that depend on each other in a Copula, or work out the dependent input inside the margin"
        )
    if not math.isfinite(upper - lower):
        raise InputError(
            f"axis {number} of a Failure is the infinite interval ({lower}, {upper}), on which no distribution is "
            "uniform: give the input's distribution, such as scipy.stats.norm(mean, deviation)"
        )
    if lower >= upper:
        raise InputError(
            f"axis {number} of a Failure stands for a uniform distribution, so it needs lower < upper, "
            f"not ({lower}, {upper})"
        )
    from scipy import stats

    return stats.uniform(lower, upper - lower)
