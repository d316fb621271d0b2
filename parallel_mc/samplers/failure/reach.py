"""Keeps every sampler of a `Failure` from going further out than could change the answer.

Samplers have heavy tails on purpose, and would hand a simulator inputs that lie 30 deviations out. It may refuse those.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ...engine.plan import Plan, Task
from ...problems.failure import Failure
from ..design import Design
from ..pool import Pool
from .multistart import distance_of
from .trials import Trials

NEGLIGIBLE = 1e-9  # Each end of an input is cut off where the chance beyond is this share of the probability.


def within_reach(task: Task, plan: Plan, pool: Pool | None) -> Plan:
    """Return the round with its bound, once training has met a failure and so knows the rough probability."""
    if not isinstance(task.problem, Failure) or pool is None or pool.log_units is None:
        return plan
    farthest = distance_of(NEGLIGIBLE * math.exp(pool.log_units[0]))
    if isinstance(plan, Trials):
        return replace(plan, scores=plan.scores.clip(-farthest, farthest))
    return replace(plan, farthest=farthest) if isinstance(plan, Design) else plan
