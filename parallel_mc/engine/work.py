"""Runs a piece of a round on one rank, and gathers the pieces on the master."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..records import Array, Integers, Record
from .plan import BlockValues, DivisiblePlan, Plan, Task
from .ranks import RankStatistics
from .tally import Tally, in_units, tally_block
from .tree import Tree

PRIOR = 4  # points that the expected cost counts for beside the last call, so that one dear point makes no call tiny


class Call(NamedTuple):
    """One slice or block, as it was timed."""

    seconds: float
    points: int


@dataclass(frozen=True)
class Piece:
    """Samples from `start` to `stop` of a round. Whatever is not begun within `seconds` goes back to the master."""

    start: int
    stop: int
    grain: int  # slices end at multiples of this; the block's size forbids slices
    seconds: float
    call_seconds: float  # what one slice should take
    sample_seconds: float  # the expected cost

    def next_stop(self, at: int, block: int, last: Call | None) -> int:
        """Where the call that starts at sample `at` ends, given the size of a block and the call before."""
        seen = (last.seconds + PRIOR * self.sample_seconds) / (last.points + PRIOR) if last else 0.0
        size = int(self.call_seconds / max(seen, self.sample_seconds, 1e-12))
        end = min((at // block + 1) * block, self.stop)
        if 2 * (end - at) <= 3 * size:  # rather than leave a scrap
            return end
        return min(max((at + size) // self.grain, at // self.grain + 1) * self.grain, end)


@dataclass
class Report:
    """What came of a piece: tallies of whole blocks, and the raw values of other slices by their first sample."""

    piece: Piece
    stop: int
    seconds: float = 0.0
    calls: list[Call] = field(default_factory=list)  # the first and the last
    tree: Tree = field(default_factory=Tree)
    slices: list[tuple[int, Array]] = field(default_factory=list)


@dataclass
class Runner:
    """Runs pieces of one round."""

    task: Task
    round_: int
    plan: Plan
    called_off: Callable[[], bool]  # asked between calls of the integrand; True ends a piece early
    _drawn: tuple[int, Any] = (-1, None)  # the last block that was sliced, since its next slice often follows

    def run(self, piece: Piece) -> Report:
        begun = time.perf_counter()
        report, plan, call = Report(piece, piece.start), self.plan, None
        pending: list[Array] = []  # the raw values of the slices of the current block
        while True:
            at, block = report.stop, report.stop // plan.block
            first, last = plan.span(block)
            stop, called = piece.next_stop(at, plan.block, call), time.perf_counter()
            if (at, stop) == (first, last):
                samples = plan.run(self.task, self.round_, block)
                self._count(block, samples, report)
            else:
                assert isinstance(plan, DivisiblePlan)
                drawn, called = self._draw(plan, block), time.perf_counter()
                pending.append(plan.evaluate(self.task, drawn, at - first, stop - first))
            call = Call(time.perf_counter() - called, stop - at)
            report.stop, report.calls[1:] = stop, [call]
            if stop == last:
                self._hand_in(pending, report)
            if stop == piece.stop or time.perf_counter() - begun >= piece.seconds or self.called_off():
                break
        self._hand_in(pending, report)
        report.seconds = time.perf_counter() - begun
        return report

    def _count(self, block: int, samples: BlockValues, report: Report) -> None:
        tally = tally_block(samples, self.plan, self.task.form, (self.task.seed, self.round_, block))
        report.tree.add((0, block), tally, self.plan, self.task.form)

    def _draw(self, plan: DivisiblePlan, block: int) -> Any:
        if self._drawn[0] != block:
            self._drawn = block, plan.draw(self.task, self.round_, block)
        return self._drawn[1]

    def _hand_in(self, pending: list[Array], report: Report) -> None:
        """Moves the slices that end at `report.stop` into the report, as a tally if they make a whole block."""
        if not pending:
            return
        raw, plan, (block, drawn) = np.concatenate(pending, axis=-1), self.plan, self._drawn
        pending.clear()
        start = report.stop - raw.shape[-1]
        if isinstance(plan, DivisiblePlan) and (start, report.stop) == plan.span(block):
            self._count(block, plan.score(self.task, drawn, raw), report)
        else:
            report.slices.append((start, raw))


@dataclass
class Round(Record, kind="round"):
    """A round under way, as the master holds it and as a checkpoint stores it."""

    number: int
    plan: Plan
    tree: Tree = field(default_factory=Tree)
    slices: dict[int, list[tuple[int, int, Array]]] = field(default_factory=dict)  # block: (start, rank's row, raw)
    filled: dict[int, int] = field(default_factory=dict)  # block: samples in its slices
    owners: Integers | None = None  # the rank that owned each cell when the round began

    @property
    def is_durable(self) -> bool:
        """A round that only trains is of no use without the training that asked for it."""
        return self.plan.counts

    def missing(self) -> list[tuple[int, int]]:
        """The (start, stop) of each stretch of samples still to run."""
        done = [(start, start + raw.shape[-1]) for parts in self.slices.values() for start, _, raw in parts]
        bounds = [0, *(end for span in sorted(done + self.tree.spans(self.plan)) for end in span), self.plan.size]
        return [(start, stop) for start, stop in zip(bounds[::2], bounds[1::2], strict=True) if start < stop]

    def absorb(self, report: Report, task: Task, ranks: RankStatistics, row: int) -> None:
        """Takes in a report from the rank that has this row of the statistics."""
        plan = self.plan
        ranks.add_work(row, (report.stop - report.piece.start) * (plan.evals // plan.size), report.seconds)
        for node, tally in report.tree.nodes.items():
            ranks.add_terms(row, tally.powers[:2], tally.exponent)
            self.tree.add(node, tally, plan, task.form)
        for start, raw in report.slices:
            block = start // plan.block
            self.slices.setdefault(block, []).append((start, row, raw))
            self.filled[block] = self.filled.get(block, 0) + raw.shape[-1]
            first, last = plan.span(block)
            if self.filled[block] == last - first:
                self.tree.add((0, block), self._tally_slices(block, task, ranks), plan, task.form)

    def _tally_slices(self, block: int, task: Task, ranks: RankStatistics) -> Tally:
        plan, parts = self.plan, sorted(self.slices.pop(block), key=lambda part: part[0])
        del self.filled[block]
        assert isinstance(plan, DivisiblePlan)
        raw = np.concatenate([part[2] for part in parts], axis=-1)
        samples = plan.score(task, plan.draw(task, self.number, block), raw)
        tally = tally_block(samples, plan, task.form, (task.seed, self.number, block))
        values, starts = in_units(samples, tally.exponent), [start - parts[0][0] for start, _, _ in parts]
        sums = np.add.reduceat([values, values * values], starts, axis=2)
        for at, (_, row, _) in enumerate(parts):
            ranks.add_terms(row, sums[:, :, at], tally.exponent)
        return tally
