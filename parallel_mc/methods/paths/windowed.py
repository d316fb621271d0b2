"""`auto` for walks, and splitting by the user's importance. Both keep the weights inside a window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...engine.plan import Task
from ...problems.walk import Walk
from .walking import Walking, WalkState
from .windows import STEERED_FLOOR, Window


@dataclass(frozen=True)
class Windowed(Walking):
    """Carries weights while they are moderate, and splits a particle as soon as it grows heavy.

    No pilot run then has to foresee an infinite variance, which rare factors could hide from it.
    """

    name = "auto"

    def window(self, problem: Walk) -> Window:
        return Window(STEERED_FLOOR, steered=True) if problem.steered else Window(floor=0.0)

    def details(self, task: Task, state: WalkState) -> dict[str, Any]:
        unsteered = "branching" if state.sums.get("splits") else "weighted"
        return super().details(task, state) | {"chosen": "splitting" if state.window.steered else unsteered}


@dataclass(frozen=True)
class Steered(Walking):
    """Splits and plays roulette so that weight times importance stays near its mean over the start states."""

    name = "splitting"

    def window(self, problem: Walk) -> Window:
        return Window(STEERED_FLOOR, steered=True)

    def details(self, task: Task, state: WalkState) -> dict[str, Any]:
        return super().details(task, state) | {"steered_by": "importance"}
