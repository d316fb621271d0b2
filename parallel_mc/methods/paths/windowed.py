"""`auto` for walks, and splitting by importance: weights are held inside a window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...engine.plan import Task
from ...problems.walk import Walk
from .walking import Walking
from .windows import STEERED_FLOOR, Window


@dataclass(frozen=True)
class Windowed(Walking):
    """Carries weights while they are moderate, and branches a particle as soon as it grows heavy.

    So no pilot has to foresee an infinite variance, which rare factors could hide from it.
    """

    name = "auto"

    def window(self, problem: Walk) -> Window:
        return Window(STEERED_FLOOR, steered=True) if problem.steered else Window(floor=0.0)

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        chosen = "splitting" if state.window.steered else "branching" if state.sums.get("splits") else "weighted"
        return super().details(task, state) | {"chosen": chosen}


@dataclass(frozen=True)
class Steered(Walking):
    """Splits and plays roulette so that weight times importance stays near its mean over the start states."""

    name = "splitting"

    def window(self, problem: Walk) -> Window:
        return Window(STEERED_FLOOR, steered=True)

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        return super().details(task, state) | {"steered_by": "importance"}
