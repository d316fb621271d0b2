"""Multiple sampling of the conditioned variable: many inner values for each outer state."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.method import Probe
from ...engine.plan import Samples, Task
from ...points.streams import stream
from ...problems.base import Form, call
from ...problems.nested import Nested
from ...problems.returned import digest, flat_values, form_of, require_finite
from .grouping import Grouping, GroupPlan, squares_about

PROBE_VALUES = 64  # about this many show a changed model when a run is resumed,
PROBE_STATES = (3, 16)  # from this range of states, which the master draws alone
PROBE_INNER = 20  # unless the number is pinned
VALUE_BYTES = 16  # of a value, with the arrays that `inner` makes on the way to it
OBJECT_BYTES = 32


@dataclass(frozen=True, kw_only=True)
class NestedPlan(GroupPlan, kind="nested_plan"):
    @property
    def evals(self) -> int:
        return self.size * self.members

    def run(self, task: Task, round_: int, block: int) -> Samples:
        start, stop = self.span(block)
        rng, begun = stream(task.seed, round_, block), time.perf_counter()
        states = task.problem.states(rng, stop - start)
        state_bytes, clock = _bytes(states), (begun, time.perf_counter())
        returned = call("inner", task.problem.inner, rng, states, self.members)
        return self.grouped(block, returned, task.form, states, state_bytes, clock)

    def grouped(
        self, block: int, returned: Any, form: Form, states: Any, state_bytes: int, clock: tuple[float, float]
    ) -> Samples:
        start, stop = self.span(block)
        values = flat_values("inner", returned, (stop - start, self.members), form)
        means = np.einsum("nmk->kn", values) / self.members
        if not np.isfinite(means).all():
            require_finite("inner", values, states)
        within = squares_about(values.transpose(2, 0, 1), means)
        return self.samples(
            block, means, within, clock, calls=1, steps=0, bytes=state_bytes + VALUE_BYTES * values.size
        )


@dataclass(frozen=True)
class MultipleSampling(Grouping):
    """`inner` values for each outer state: a number, or "auto" for the most efficient by measured variances and costs.

    "auto" depends on timings, so pin the number from the result's details to get the same bits again.
    """

    inner: int | str = "auto"
    name = "multiple"
    solves = (Nested,)
    option = "inner"
    most_members = 2**22
    sets_up = True  # as when a state is a seed, from which `inner` builds the medium
    parts = ("outer", "inner")

    def evals_of_group(self, members: int) -> int:
        return members

    def design(self, **fields: Any) -> NestedPlan:
        return NestedPlan(**fields)

    @property
    def _probe_plan(self) -> NestedPlan:
        members = self.pinned or PROBE_INNER
        size = int(np.clip(PROBE_VALUES // members, *PROBE_STATES))
        size += size == members  # or transposed values would pass
        return NestedPlan(size=size, block=size, members=members, counts=self.pinned is not None)

    def least_evals(self, problem: Any) -> int:
        return self._probe_plan.evals + 2 * (self.pinned or 1)

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        plan, rng, begun = self._probe_plan, stream(seed, 0, 0), time.perf_counter()
        states = problem.states(rng, plan.size)
        trace, clock = digest(states), (begun, time.perf_counter())
        returned = call("inner", problem.inner, rng, states, plan.members)
        rows = (plan.size,) if plan.members == 1 and np.ndim(returned) == 1 else (plan.size, plan.members)
        form = form_of("inner", returned, rows)
        samples = plan.grouped(0, returned, form, states, 0, clock)
        fingerprint = np.append(samples.values, trace)
        return Probe(form, plan, samples, fingerprint, (time.perf_counter() - begun) / plan.evals)


@dataclass(frozen=True)
class AutoNested(MultipleSampling):
    """`auto` for nested problems."""

    name = "auto"

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        return super().details(task, state) | {"chosen": MultipleSampling.name}


def _bytes(item: Any, depth: int = 4) -> int:
    """About the memory that states hold, judging a list by its first entry. It must not vary from run to run."""
    if isinstance(item, np.ndarray) and item.dtype != object:
        return item.nbytes
    if isinstance(item, str | bytes):
        return len(item)
    if depth and isinstance(item, list | np.ndarray) and getattr(item, "ndim", 1) and len(item):
        return len(item) * _bytes(item[0], depth - 1)
    fields = item if isinstance(item, dict) else getattr(item, "__dict__", {})
    parts = item if isinstance(item, tuple) else fields.values()
    return OBJECT_BYTES + (sum(_bytes(part, depth - 1) for part in parts) if depth else 0)
