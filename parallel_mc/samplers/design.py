"""The plan of one round of stratified importance sampling, and the work on each of its blocks.

A design fixes how many points each cell (stratum) of a sampler gets. The samples are numbered by cell and then by
replicate, and those of one cell and replicate form a slot. They are also cut into blocks of equal size. Any rank can
draw a block from the seed alone, evaluate the integrand there, and weight the values.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.plan import Allowance, BlockValues, DivisiblePlan, Task
from ..engine.tally import watched
from ..outputs.collector import RAW
from ..points.sets import Address, Random
from ..problems.domain import Weights
from ..problems.failure import Failure
from ..problems.undefined import log_of_lost_terms, undefined_counts
from ..records import Array, Integers
from ..scale import from_logs
from .sampler import Drawn, Layout, Sampler

# A large block hides Python's overhead, and a small one stays in the cache. A block has about so many numbers at most.
BLOCK_COORDINATES = 2**18
BLOCK_VALUES = 2**18
BLOCK_OBSERVED = 2**21  # A block observes at most so many numbers for its histograms, which bounds its memory.
# These limits are in points. A block is smaller than the least only if values or observations would not fit.
SMALLEST_BLOCK, LARGEST_BLOCK = 2**9, 2**15


def block_size(dimensions: int, components: int, observed_rows: int = 0) -> int:
    """Return the number of points in a block, which is a power of two."""
    size = min(max(BLOCK_COORDINATES // dimensions, SMALLEST_BLOCK), LARGEST_BLOCK, BLOCK_VALUES // components)
    size = min(size, BLOCK_OBSERVED // max(observed_rows, 1))
    return 1 << (max(size, 4).bit_length() - 1)


@dataclass(frozen=True, kw_only=True)
class Design(DivisiblePlan, kind="design"):
    sampler: Sampler
    cell_sizes: Integers  # (cells,) Each replicate has so many points in each cell.
    starts: Integers  # (cells,) Each cell continues its Sobol sequences from this index.
    keep: bool = False  # If True, the points and their weights are sent to the master, which learns from them.
    stride: int = 1  # Only one point in so many is sent.
    stores: bool = False  # If True, the kept rows include the user's own points and values, for `TrueValues`.
    farthest: float | None = None  # A `Failure` evaluates no normal score beyond this.

    @staticmethod
    def of(task: Task, sampler: Sampler, cell_sizes: Integers, **fields: Any) -> Design:
        """Return a design with these cell sizes. By default its points are random, and its sequences start at 0."""
        fields = {"starts": np.zeros(len(cell_sizes), np.int64), "points": Random(), **fields}
        size = int(cell_sizes.sum()) * fields["points"].replicates
        # Asked with no dimensions, the collectors count only the rows that are not the points themselves.
        observed_rows = sum(collector.observed_rows(0) for collector in task.form.collectors)
        block = block_size(task.problem.domain.dimensions, task.form.components, observed_rows)
        return sampler.planned(Design(size=size, block=block, sampler=sampler, cell_sizes=cell_sizes, **fields))

    @cached_property
    def slot_sizes(self) -> Integers:
        return np.repeat(self.cell_sizes, self.points.replicates)

    @cached_property
    def _bounds(self) -> Integers:
        return np.append(0, np.cumsum(self.slot_sizes))

    @cached_property
    def fractions(self) -> Array:
        """Each cell's share of the round's points."""
        return self.cell_sizes / self.cell_sizes.sum()

    @property
    def estimates(self) -> bool:
        return self.sampler.estimates

    @property
    def rare_chance(self) -> float:
        return self.sampler.rare_chance(self.size)

    @property
    def allowance(self) -> Allowance | None:
        return self.sampler.allowance

    @property
    def boxes(self) -> tuple[Array, Array] | None:
        return self.sampler.boxes

    def uniforms(self, task: Task, start: int, stop: int, round_: int = 0) -> tuple[Array, Layout]:
        """Return the uniform points of samples start to stop, as (d + extra dimensions, n), and their layout.

        Random points must be asked for one block at a time. Sobol points may span any range.
        """
        first, last = self._bounds.searchsorted((start, stop - 1), side="right").tolist()
        slots, offsets = np.arange(first - 1, last), self._bounds[first - 1 : last + 1] - start
        skipped, offsets[0], offsets[-1] = -offsets[0], 0, stop - start
        cells = slots // self.points.replicates
        starts = self.starts[cells]
        starts[0] += skipped
        touched = range(first - 1, last)
        address = Address(task.seed, round_, start // self.block, touched, len(self.slot_sizes), starts, offsets)
        u = self.points.draw(address, task.problem.domain.dimensions + self.sampler.extra_dimensions)
        return u, Layout(start, first - 1, cells, offsets, self.fractions)

    def draw(self, task: Task, round_: int, block: int) -> Drawn:
        """Return a block's points in the user's coordinates, with their weights."""
        problem = task.problem if self.farthest is None else task.problem.within(self.farthest)
        return self.sampler.draw(problem, *self.uniforms(task, *self.span(block), round_), self.keep)

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        """Draw and evaluate a whole block, and return its weighted values."""
        drawn = self.draw(task, round_, block)
        observed = observations(task, drawn.x)
        values = task.problem.integrand(drawn.x, task.form, lambda: self.draw(task, round_, block).x)
        if self.stores or (not task.problem.integrand.allow_nan and np.isnan(values).any()):
            drawn = self.draw(task, round_, block)  # Weighing needs the points, which the integrand may have changed.
        return self.weigh(task, drawn, values, observed)

    def evaluate(self, task: Task, drawn: Drawn, start: int, stop: int) -> Array:
        """Return the integrand's values at a slice of a block, with the collectors' observations in further rows."""
        x = drawn.x[:, start:stop]
        values = task.problem.integrand(x.copy(), task.form, lambda: x)
        return np.vstack([values, *observations(task, x).values()])

    def score(self, task: Task, drawn: Drawn, raw: Array) -> BlockValues:
        """Return a block's weighted values, given the joined slices from `evaluate`."""
        observed_rows = sum(each.observed_rows(len(drawn.x)) for each in task.form.collectors)
        values, rest = np.split(raw, [len(raw) - observed_rows])
        observed: dict[str, Array] = {}
        for collector in task.form.collectors:
            observed[collector.name], rest = np.split(rest, [collector.observed_rows(len(drawn.x))])
        return self.weigh(task, drawn, values, observed)

    def weigh(self, task: Task, drawn: Drawn, values: Array, observed: dict[str, Array]) -> BlockValues:
        """Return the weighted samples for the integrand's (components, n) values, which are not changed.

        A NaN counts as zero, and is recorded. The values of a `Failure` are margins, which the problem converts.
        """
        weights, is_log, sums, rows, lost = drawn.weights, task.form.log, {}, drawn.rows, {}
        if self.stores:
            stored = values if isinstance(task.problem, Failure) else values[watched(len(values))]
            rows = rows | {"x": drawn.x, "values": stored.copy()}
        if isinstance(task.problem, Failure):
            rows = rows | {"margins": values} if self.keep else rows
            is_unbiased = self.estimates and not self.sampler.overcounts
            values, observed = task.problem.weighed(values, weights if is_unbiased else Weights(0.0), observed)
        observed, invalid = observed | {RAW: values}, np.isnan(values)
        if invalid.any():
            sums = undefined_counts(task.problem, values, weights)
            if not task.problem.integrand.allow_nan:
                logs = log_of_lost_terms(task.problem.domain, drawn.x, values[watched(len(values))], weights, is_log)
                lost = {"log_lost": logs[:, None]}
            values = np.where(invalid, -np.inf if is_log else 0.0, values)
        weighted, exponent = weighted_values(values, weights, is_log)
        if self.keep:
            logs, signs = _log_product(values[watched(len(values))], weights, is_log)
            rows = {**rows, "logs": logs, "signs": signs.astype(np.int8), "dropped": np.asarray(invalid.any(axis=0))}
            rows = {name: each[..., -drawn.layout.start % self.stride :: self.stride] for name, each in rows.items()}
        layout = drawn.layout
        samples = BlockValues(
            weighted, exponent, layout.first, layout.offsets, observed, sums, rows | lost, drawn.widths
        )
        return self.sampler.controlled(samples, drawn)


def observations(task: Task, x: Array) -> dict[str, Array]:
    """Return what each collector needs of the (d, n) points. Call it before the integrand, which may change them."""
    return {collector.name: collector.observe(task.problem, x) for collector in task.form.collectors}


def weighted_values(values: Array, weights: Weights, is_log: bool) -> tuple[Array, Integers | None]:
    """Return the (components, n) values times their weights, in units of 2 ** exponent, and that exponent.

    The exponent is None, for units of 1, unless the product has to be taken in logarithms.
    """
    if not is_log and weights.log is None and (weighted := _product(values, weights.factor)) is not None:
        return weighted, None
    logs, signs = _log_product(values, weights, is_log)
    weighted, exponent = from_logs(logs)
    return weighted * signs, exponent


def _product(values: Array, factor: Array | float) -> Array | None:
    """Return values times factor, or None if that would overflow."""
    if isinstance(factor, float) and factor == 1:
        return values
    try:
        with np.errstate(over="raise", under="ignore"):
            return values * factor
    except FloatingPointError:
        return None


def _log_product(values: Array, weights: Weights, is_log: bool) -> tuple[Array, Array]:
    """Return log |value times weight| and the sign of that product, both as (components, n)."""
    with np.errstate(divide="ignore"):
        logs = (values if is_log else np.log(np.abs(values))) + np.log(np.abs(weights.factor))
    signs = np.sign(weights.factor) * (np.ones(values.shape) if is_log else np.sign(values))
    return logs if weights.log is None else logs + weights.log, signs
