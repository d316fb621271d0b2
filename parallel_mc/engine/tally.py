"""Tallies: what is kept of a run of neighbouring blocks, and how two of them merge."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..kernels import kernels
from ..outputs.collector import RAW, Part, Terms
from ..problems.base import Form
from ..records import Array, Integers, Record
from ..scale import NOTHING, STEP, exponent_for, shifted
from .plan import Plan, Samples

MAX_COVARIANCE = 256  # components; the full matrix costs this many operations a value
WATCHED = 32  # components that steer the training and whose tails are examined
EXTREMES = 128  # largest deviations kept: the tail index is known to 1 / sqrt of this


@dataclass(frozen=True)
class Tally(Record, kind="tally"):
    """All values are in units of 2 ** exponent. Below, k counts components and s the slots that the blocks touch."""

    exponent: Integers  # (k,)
    first: int  # slot
    counts: Integers  # (s,)
    means: Array  # (s, k)
    spreads: Array  # (s, k) sums of squared deviations
    powers: Array  # (3, k) sums of y, y^2 and |y|
    extremes: Array  # (watched, EXTREMES) largest deviations, unordered
    products: Array | None  # (k, k) sums of products of deviations, each slot's times its n / (n - 1)
    collected: dict[str, Part]  # by the collectors' names
    sums: dict[str, Any]
    rows: dict[str, Array]

    def rescaled(self, exponent: Integers, form: Form) -> Tally:
        by = self.exponent - exponent
        watch = by[watched(len(by))]
        return replace(
            self,
            exponent=exponent,
            means=shifted(self.means, by),
            spreads=shifted(self.spreads, by, 2),
            powers=shifted(self.powers, np.outer([1, 2, 1], by)),
            extremes=shifted(self.extremes, watch[:, None]),
            products=None if self.products is None else shifted(self.products, by[:, None] + by),
            collected=rescaled_parts(self.collected, form, 1.0, by),
        )


@cache
def watched(components: int) -> Integers:
    """The components that are watched: all, or an even selection."""
    return np.linspace(0, components - 1, min(components, WATCHED)).round().astype(np.int64)


def rescaled_parts(parts: dict[str, Part], form: Form, factor: float, by: Integers) -> dict[str, Part]:
    return {each.name: each.rescale(parts[each.name], factor, by) for each in form.collectors if each.name in parts}


def merged_parts(earlier: dict[str, Part], later: dict[str, Part], form: Form) -> dict[str, Part]:
    both = [each for each in form.collectors if each.name in earlier and each.name in later]
    return {each.name: each.merge(earlier[each.name], later[each.name]) for each in both}


def _moments(values: Array, offsets: Integers) -> tuple[Array, Array, Array]:
    means, spreads = np.empty((2, len(offsets) - 1, len(values)))
    powers = np.empty((3, len(values)))
    kernels.moments(values, offsets, means, spreads, powers)
    return means, spreads, powers


def in_units(samples: Samples, exponent: Integers) -> Array:
    """The samples' values in units of 2 ** exponent."""
    return shifted(samples.values, ((0 if samples.exponent is None else samples.exponent) - exponent)[:, None])


def tally_block(samples: Samples, plan: Plan, form: Form, address: tuple[int, ...] = ()) -> Tally:
    """`address` is (seed, round, block), which only collectors need."""
    values = np.ascontiguousarray(samples.values, dtype=float)
    components, count = values.shape
    offsets = np.array([0, count]) if samples.offsets is None else samples.offsets
    exponent = np.zeros(components, np.int64) if samples.exponent is None else samples.exponent
    means, spreads, powers = _moments(values, offsets)
    if not 2.0 ** (-STEP / 2) < powers[2].min() <= powers[2].max() < 2.0 ** (STEP / 2):
        with np.errstate(divide="ignore"):
            exponent = np.maximum(exponent_for(np.log2(np.abs(values).max(axis=1))) + exponent, NOTHING)
        values = np.ascontiguousarray(in_units(samples, exponent))
        means, spreads, powers = _moments(values, offsets)
    counts = offsets[1:] - offsets[:-1]
    scattered, centres = values, means
    if (own := plan.points.deviations(values, samples.widths)) is not None:
        scattered, centres = own, np.zeros_like(means)
        spreads = np.add.reduceat(scattered**2, offsets[:-1], axis=1).T
    watch = watched(components) if components > WATCHED else slice(None)
    extremes = np.zeros((min(components, WATCHED), EXTREMES))
    about = centres
    if plan.centre is not None:
        about = np.where(np.isfinite(given := shifted(plan.centre, -exponent)), given, centres)
    kernels.extremes(scattered[watch], offsets, np.ascontiguousarray(about[:, watch]), extremes)
    products = None
    if 1 < components <= MAX_COVARIANCE and plan.points.independent:
        factors = np.sqrt(plan.points.bessel(plan.slot_sizes[samples.first : samples.first + len(counts)]))
        deviations = (scattered - np.repeat(centres.T, counts, axis=1)) * np.repeat(factors, counts)
        products = deviations @ deviations.T
    place = samples.first, offsets, plan.points, samples.widths is not None, address
    collected, observed = {}, samples.observed
    beside = observed.get(RAW), samples.widths
    for each in form.collectors:
        if each.name in observed:
            terms = Terms(values, exponent, observed[each.name], *place, plan.advice.get(each.name), *beside)
            collected[each.name] = each.block(terms)
    return Tally(
        exponent, samples.first, counts, means, spreads, powers, extremes, products, collected, samples.sums,
        samples.rows,
    )  # fmt: skip


def largest(a: Array, b: Array) -> Array:
    """The larger half of each row of a and b together, in ascending order."""
    joined = np.concatenate([a, b], axis=1)
    joined.sort(axis=1)
    return joined[:, a.shape[1] :]


def merge(a: Tally, b: Tally, plan: Plan, form: Form) -> Tally:
    """The tally of a's blocks followed by b's. Centred moments combine as in Chan, Golub and LeVeque."""
    if a.exponent.tobytes() != b.exponent.tobytes():
        exponent = np.maximum(a.exponent, b.exponent)
        a, b = a.rescaled(exponent, form), b.rescaled(exponent, form)
    products = None if a.products is None or b.products is None else a.products + b.products
    last = len(a.counts) - 1
    shared = int(a.first + last == b.first)  # 1 if a slot continues from a into b
    counts = np.concatenate([a.counts, b.counts[shared:]])
    means = np.concatenate([a.means, b.means[shared:]])
    spreads = np.concatenate([a.spreads, b.spreads[shared:]])
    if shared:
        left, right = int(a.counts[last]), int(b.counts[0])
        step = b.means[0] - a.means[last]
        between = plan.points.between(left, right)
        counts[last] = left + right
        means[last] += step * (right / (left + right))
        spreads[last] += b.spreads[0] + step * step * between
        if products is not None:
            products += np.outer(step, step) * (between * plan.points.bessel(plan.slot_sizes[b.first]))
    return Tally(
        a.exponent, a.first, counts, means, spreads, a.powers + b.powers, largest(a.extremes, b.extremes), products,
        merged_parts(a.collected, b.collected, form),
        _united(a.sums, b.sums, operator.add),
        _united(a.rows, b.rows, lambda earlier, later: np.concatenate([earlier, later], axis=-1)),
    )  # fmt: skip


def _united(a: dict[str, Any], b: dict[str, Any], join: Callable[[Any, Any], Any]) -> dict[str, Any]:
    """Join the entries that both have. A block may leave out one to which it adds nothing."""
    return a | b | {name: join(a[name], b[name]) for name in a if name in b}
