"""The summary statistics of one or more consecutive blocks of samples, and how two such tallies merge.

Workers send tallies to the master instead of samples. A round's samples fall into slots, one for each stratum and
replicate, and a tally has the count, mean and squared deviations of each. It also keeps the largest deviations, which
show a heavy tail. Moments merge by the pairwise formulas of Chan, Golub and LeVeque, which avoid cancellation.
"""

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
from .plan import BlockValues, Plan

MAX_COVARIANCE = 256  # With more components no covariance is kept, as its cost grows with their square.
WATCHED = 32  # At most this many components steer the training and have their tails examined.
EXTREMES = 128  # So many of the largest deviations are kept, which gives the tail index to about 10%.


@dataclass(frozen=True)
class Tally(Record, kind="tally"):
    """All values are in units of 2 ** exponent. Below, k counts components and s the slots that the blocks touch."""

    exponent: Integers  # (k,)
    first: int  # This is the index, within the round, of the first slot.
    counts: Integers  # (s,)
    means: Array  # (s, k)
    spreads: Array  # (s, k) These are the sums of squared deviations from the means.
    powers: Array  # (3, k) These are the sums of the values, of their squares, and of their absolute values.
    extremes: Array  # (watched components, EXTREMES) These are the largest deviations, in any order.
    products: Array | None  # (k, k) These sums of products of deviations include each slot's factor n / (n - 1).
    collected: dict[str, Part]  # Each further output, such as a histogram, has its part here under its name.
    sums: dict[str, Any]  # A plan's own counters are added up over the blocks.
    rows: dict[str, Array]  # A plan's own (..., n) arrays are joined over the blocks, for training to learn from.

    def rescaled(self, exponent: Integers, form: Form) -> Tally:
        """Return the same tally in units of 2 ** exponent."""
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
    """Return the indices of the watched components, which are all of them or an evenly spaced selection."""
    return np.linspace(0, components - 1, min(components, WATCHED)).round().astype(np.int64)


def rescaled_parts(parts: dict[str, Part], form: Form, factor: float, by: Integers) -> dict[str, Part]:
    """Return the parts of the further outputs, multiplied by factor * 2 ** by."""
    return {each.name: each.rescale(parts[each.name], factor, by) for each in form.collectors if each.name in parts}


def merged_parts(earlier: dict[str, Part], later: dict[str, Part], form: Form) -> dict[str, Part]:
    """Return the merged parts of those further outputs that both sides have."""
    both = [each for each in form.collectors if each.name in earlier and each.name in later]
    return {each.name: each.merge(earlier[each.name], later[each.name]) for each in both}


def _moments(values: Array, offsets: Integers) -> tuple[Array, Array, Array]:
    """Return the fields `means`, `spreads` and `powers` for (k, n) values whose slots begin at these offsets."""
    means, spreads = np.empty((2, len(offsets) - 1, len(values)))
    powers = np.empty((3, len(values)))
    kernels.moments(values, offsets, means, spreads, powers)
    return means, spreads, powers


def in_units(samples: BlockValues, exponent: Integers) -> Array:
    """Return the samples' values in units of 2 ** exponent."""
    own_exponent = 0 if samples.exponent is None else samples.exponent
    return shifted(samples.values, (own_exponent - exponent)[:, None])


def tally_block(samples: BlockValues, plan: Plan, form: Form, address: tuple[int, ...] = ()) -> Tally:
    """Return the tally of one block. Only further outputs need its `address`, which is (seed, round, block)."""
    values = np.ascontiguousarray(samples.values, dtype=float)
    components, count = values.shape
    offsets = np.array([0, count]) if samples.offsets is None else samples.offsets
    exponent = np.zeros(components, np.int64) if samples.exponent is None else samples.exponent
    means, spreads, powers = _moments(values, offsets)
    if not 2.0 ** (-STEP / 2) < powers[2].min() <= powers[2].max() < 2.0 ** (STEP / 2):
        # The squares may have overflowed or underflowed, so the moments are taken again in better units.
        with np.errstate(divide="ignore"):
            exponent = np.maximum(exponent_for(np.log2(np.abs(values).max(axis=1))) + exponent, NOTHING)
        values = np.ascontiguousarray(in_units(samples, exponent))
        means, spreads, powers = _moments(values, offsets)
    counts = offsets[1:] - offsets[:-1]

    # Deviations are from the slots' means, unless the kind of points has its own rule, as pairs in a cell do.
    scattered, centres = values, means
    if (own := plan.points.deviations(values, samples.widths)) is not None:
        scattered, centres = own, np.zeros_like(means)
        spreads = np.add.reduceat(scattered**2, offsets[:-1], axis=1).T
    watch = watched(components) if components > WATCHED else slice(None)
    extremes = np.zeros((min(components, WATCHED), EXTREMES))
    about = centres
    if plan.centre is not None:  # The plan names the value from which the largest deviations are measured.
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
    """Return the larger half of each row of a and b together, in ascending order."""
    joined = np.concatenate([a, b], axis=1)
    joined.sort(axis=1)
    return joined[:, a.shape[1] :]


def merge(a: Tally, b: Tally, plan: Plan, form: Form) -> Tally:
    """Return the tally of a's blocks followed directly by b's."""
    if a.exponent.tobytes() != b.exponent.tobytes():
        exponent = np.maximum(a.exponent, b.exponent)
        a, b = a.rescaled(exponent, form), b.rescaled(exponent, form)
    products = None if a.products is None or b.products is None else a.products + b.products
    last = len(a.counts) - 1
    shared = int(a.first + last == b.first)  # This is 1 if a's last slot continues in b, and otherwise 0.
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
    """Return all entries, and join those that both have. A block may leave out one to which it adds nothing."""
    return a | b | {name: join(a[name], b[name]) for name in a if name in b}
