"""Runs a method's families one after another, and pools every point that they evaluate."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.linalg import LinAlgError

from ...engine.method import Budget
from ...engine.plan import Plan, Task
from ...records import Record
from ...samplers.family import Context, Family, Learned, Outcome
from ...samplers.pool import Pool

Families = Sequence[Family[Any]]


@dataclass(frozen=True)
class Training(Record):
    horizon: int
    learned: Learned
    pool: Pool = field(default_factory=Pool)
    spent: int = 0
    turn: int = 0  # the number of the family that is training
    state: Any = None  # that family's; None until it has started
    tolerance: tuple[float, float] = (0.0, 0.0)  # as in `Budget`

    def next_round(self, task: Task, families: Families, budget: Budget) -> tuple[Training, Plan | None]:
        """The training during its next round, and that round; None once every family has finished."""
        training = replace(self, tolerance=budget.tolerance)
        for turn, family in list(enumerate(families))[self.turn :]:
            context, state = training._context(task, family, budget.spent, budget.left // 2), training.state
            if state is None and (family.judges or (context.allowance > 0 and not training.learned.conclusive)):
                with suppress(LinAlgError):
                    state = family.start(context)
            if state is not None:
                plan = family.request(context, state)
                if plan is not None and plan.evals <= context.allowance:
                    return replace(training, state=state), plan
                training = replace(training, learned=training.learned.and_then(family.finish(context, state)))
            training = replace(training, turn=turn + 1, state=None)
        return training, None

    def after(self, task: Task, families: Families, outcome: Outcome) -> Training:
        pool = self.pool.with_round(outcome.sample) if outcome.has_sample and outcome.plan.estimates else self.pool
        training, family = replace(self, pool=pool, spent=self.spent + outcome.plan.evals), families[self.turn]
        context = training._context(task, family, training.spent, self.horizon)
        try:
            return replace(training, state=family.update(context, self.state, outcome))
        except LinAlgError:  # degenerate points end one family's training, and leave the run to the others
            learned = self.learned.and_then(family.finish(context, self.state))
            return replace(training, learned=learned, turn=self.turn + 1, state=None)

    def _context(self, task: Task, family: Family[Any], key: int, most: int) -> Context:
        allowance = min(int(family.limit * self.horizon) - self.spent, most)
        return Context(task, self.horizon, allowance, key, self.pool, self.learned, self.tolerance)
