"""What the probes of walks and nested problems share: a *signature*, by which `merge` knows the problem.

A signature holds a few values that the user's functions give on a random stream that is the same for every seed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...engine.method import Probe
from ...engine.plan import BlockValues, Plan, Task
from ...errors import InputError
from ...points.streams import stream
from ...records import Array

SIGNATURE_SHARE = 1 / 128  # A signature may take this share of the budget, so a short run goes without.

Signature = dict[str, Array]


@dataclass(frozen=True, kw_only=True)
class ProbePlan(Plan):
    """A method's own first plan, together with the evaluations that its signature took."""

    own: Plan
    checks: int

    @property
    def evals(self) -> int:
        return self.own.evals + self.checks

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        return self.own.run(task, round_, block)


def with_signature(probe: Probe, sign: Callable[[np.random.Generator], Signature], evals: int, cap: int) -> Probe:
    """Add to the probe the signature that `sign` finds in `evals` evaluations, if a budget of `cap` affords it."""
    is_affordable = 2 * evals <= SIGNATURE_SHARE * cap
    signature = probe.form.signature | (repeatable(sign) if is_affordable else {})
    own, centre = probe.plan, np.median(probe.samples.values, axis=1)
    checks = 2 * evals if is_affordable else 0
    plan = ProbePlan(size=own.size, block=own.block, counts=own.counts, centre=centre, own=own, checks=checks)
    return replace(probe, form=replace(probe.form, signature=signature), plan=plan)


def repeatable(sign: Callable[[np.random.Generator], Signature]) -> Signature:
    """Call `sign` twice, and keep what repeats. The user's functions may have random numbers of their own."""
    first, again = sign(stream(0)), sign(stream(0))
    return {name: found for name, found in first.items() if np.array_equal(found, again.get(name, []))}


def refuse_trained(name: str, trained: object) -> None:
    if trained is not None:
        raise InputError(
            f"start_from reuses the sampler of an integral or the ImportanceMap of a walk, and {name} learns neither "
            "here: leave it out"
        )
