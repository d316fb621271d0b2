"""What the probes of walks and nested problems share: a signature, by which `merge` knows the problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.method import Probe
from ...engine.plan import Plan, Samples, Task
from ...errors import InputError
from ...points.streams import stream
from ...records import Array

SIGNATURE_SHARE = 1 / 128  # of the budget, at most; a smaller run goes without

Signature = dict[str, Array]


@dataclass(frozen=True, kw_only=True)
class ProbePlan(Plan):
    """A method's own first plan, and the evaluations that its signature took."""

    own: Plan
    checks: int

    @property
    def evals(self) -> int:
        return self.own.evals + self.checks

    def run(self, task: Task, round_: int, block: int) -> Samples:
        return self.own.run(task, round_, block)


def signed(probe: Probe, sign: Callable[[np.random.Generator], Signature], evals: int, cap: int) -> Probe:
    """Adds what `sign` finds, for so many evaluations, on a stream that no seed moves.

    It is asked twice, and what does not repeat is left out: callbacks may have random numbers of their own.
    """
    signature, checks = {}, 0
    if 2 * evals <= SIGNATURE_SHARE * cap:
        first, again, checks = sign(stream(0)), sign(stream(0)), 2 * evals
        signature = {name: found for name, found in first.items() if np.array_equal(found, again[name])}
    own, centre = probe.plan, np.median(probe.samples.values, axis=1)
    plan = ProbePlan(size=own.size, block=own.block, counts=own.counts, centre=centre, own=own, checks=checks)
    return replace(probe, form=replace(probe.form, signature=signature), plan=plan)


def refuse_trained(name: str, trained: Any) -> None:
    if trained is not None:
        raise InputError(f"start_from reuses the sampler of an integral, and {name} has none here: leave it out")
