"""Multiple sampling of the conditioned variable: many inner values for each outer state."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.method import Probe, Solver
from ...engine.plan import BlockValues, Task
from ...points.streams import stream
from ...problems.base import call
from ...problems.nested import SIGNATURE_STATES, Nested
from ...problems.returned import digest, state_bytes
from ...records import Array
from .grouping import Grouping, GroupPlan, Groups, squares_about
from .multilevel import Multilevel
from .probing import with_signature

PROBE_VALUES = 64  # About so many inner values are enough to show a changed model when a run is resumed.
PROBE_STATES = (3, 16)  # The probe's number of states lies in this range. The master draws them alone.
PROBE_INNER = 20  # The probe has so many values for each state, unless the user has pinned the number.
VALUE_BYTES = 16  # A value takes about this much memory, with the arrays that `inner` makes on the way to it.


@dataclass(frozen=True, kw_only=True)
class NestedPlan(GroupPlan, kind="nested_plan"):
    @property
    def evals(self) -> int:
        return self.size * self.members

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        start, stop = self.span(block)
        rng, begun = stream(task.seed, round_, block), time.perf_counter()
        states = task.problem.states(rng, stop - start)
        footprint, clock = state_bytes(states), (begun, time.perf_counter())
        returned = call("inner", task.problem.inner, rng, states, self.members)
        return self.grouped(
            block, task.problem.inner_values(returned, states, self.members, task.form), footprint, clock
        )

    def grouped(
        self, block: int, drawn: tuple[Array, Array], footprint: int, clock: tuple[float, float]
    ) -> BlockValues:
        """Return a block's samples, given what `Nested.inner_values` returned and the bytes of the states."""
        values, means = drawn[0].transpose(2, 0, 1), drawn[1][:, 0].T
        footprint += VALUE_BYTES * values.size
        return self.samples(block, means, squares_about(values, means), clock, calls=1, steps=0, bytes=footprint)


@dataclass(frozen=True)
class MultipleSampling(Grouping):
    """`inner` values for each outer state: a number, or "auto" for the most efficient by measured variances and costs.

    "auto" depends on timings, so pin the number from the result's details to get the same bits again.

    With the problem's `then`, the number is that of the first level, and no choice depends on timings.
    """

    inner: int | str = "auto"
    name = "multiple"
    solves = (Nested,)
    option = "inner"
    most_members = 2**22
    sets_up = True  # For example, a state may be a seed from which `inner` builds a medium.
    parts = ("outer", "inner")

    def for_problem(self, problem: Nested) -> Solver:
        return self if problem.then is None else Multilevel(self.pinned)

    def evals_of_group(self, members: int) -> int:
        return members

    def design(self, **fields: Any) -> NestedPlan:
        return NestedPlan(**fields)

    @property
    def _probe_plan(self) -> NestedPlan:
        members = self.pinned or PROBE_INNER
        size = int(np.clip(PROBE_VALUES // members, *PROBE_STATES))
        size += size == members  # With equal lengths, a transposed array would pass unnoticed.
        return NestedPlan(size=size, block=size, members=members, counts=self.pinned is not None)

    def least_evals(self, problem: Nested) -> int:
        return self._probe_plan.evals + 2 * (self.pinned or 1)

    def probe(self, problem: Nested, seed: int, cap: int) -> Probe:
        plan, rng, begun = self._probe_plan, stream(seed, 0, 0), time.perf_counter()
        states = problem.states(rng, plan.size)
        trace, clock = digest(states), (begun, time.perf_counter())
        returned = call("inner", problem.inner, rng, states, plan.members)
        form = problem.inner_form(returned, plan.size, plan.members)
        samples = plan.grouped(0, problem.inner_values(returned, states, plan.members, form), 0, clock)
        fingerprint = np.append(samples.values, trace)
        probe = Probe(form, plan, samples, fingerprint, (time.perf_counter() - begun) / plan.evals)
        return with_signature(
            probe, lambda rng: problem.signature(rng, plan.members), SIGNATURE_STATES * plan.members, cap
        )


@dataclass(frozen=True)
class AutoNested(MultipleSampling):
    """`auto` for nested problems."""

    name = "auto"

    def details(self, task: Task, state: Groups) -> dict[str, Any]:
        return super().details(task, state) | {"chosen": MultipleSampling.name}
