"""What a run says about ranks that do not answer: at once on standard error, and at its end as warnings."""

from __future__ import annotations

import numpy as np

from ..engine.plan import DivisiblePlan, Task
from ..engine.progress import announce
from ..engine.work import Piece, Round
from ..problems.base import show_point
from ..records import Array
from .dispatcher import Order

NAMED_RANKS = 64  # One warning names at most so many ranks.
SHOWN_POINTS = 8  # So many points of a piece are shown. Any more are given by the box that holds them.


class Silences:
    def __init__(self, hosts: list[str]) -> None:
        self._hosts = hosts
        self._named: set[int] = set()
        self._stuck: dict[Order, str] = {}

    def _names(self, ranks: list[int]) -> str:
        names = ", ".join(f"rank {rank} on {self._hosts[rank]}" for rank in ranks[:NAMED_RANKS])
        return names + (f" and {len(ranks) - NAMED_RANKS} more" if len(ranks) > NAMED_RANKS else "")

    def passed_over(self, rank: int) -> None:
        if rank not in self._named:
            self._named.add(rank)
            announce(f"{self._names([rank])} is long overdue, so another rank takes its work")

    def stuck(self, order: Order, task: Task, round_: Round) -> None:
        if order not in self._stuck:
            self._stuck[order] = (
                f"a call has not returned on {self._names(order.holders)}, and is handed out no more. It holds "
                f"{_contents(order.piece, task, round_)}. If your function never returns there, stop the run, mend "
                "that, and resume"
            )
            announce(self._stuck[order])

    def warnings(self, absent: set[int]) -> list[str]:
        found = [text for order, text in self._stuck.items() if not order.answered]
        if absent:
            found.append(
                f"no answer came from {self._names(sorted(absent))}; the result does not depend on that. Look there "
                "for a hung node, a cut link, or a call that does not return"
            )
        return found


def _contents(piece: Piece, task: Task, round_: Round) -> str:
    plan = round_.plan
    samples = f"samples {piece.start:,} to {piece.stop - 1:,} of round {round_.number}, with seed {task.seed}"
    if not isinstance(plan, DivisiblePlan):
        return samples
    shown: list[Array] = []
    corners: list[Array] = []
    for block in range(piece.start // plan.block, (piece.stop - 1) // plan.block + 1):
        first = plan.span(block)[0]
        x = plan.points_of(plan.draw(task, round_.number, block))
        x = x[:, max(piece.start - first, 0) : piece.stop - first]
        shown += list(x.T[: SHOWN_POINTS - len(shown)])
        corners += [x.min(axis=1), x.max(axis=1)]
    points = f"{samples}: x = {', '.join(map(show_point, shown))}"
    if piece.stop - piece.start <= SHOWN_POINTS:
        return points
    return f"{points} and others, all between {show_point(np.min(corners, 0))} and {show_point(np.max(corners, 0))}"
