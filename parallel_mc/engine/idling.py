"""Notices ranks that stand idle because a round has too few blocks, where those cannot be cut into slices."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .plan import DivisiblePlan, Plan
from .tally import Tally

CALL_SECONDS = 5e-5  # for each step of a block's longest path, which a smaller block would take too
LEAST_SECONDS, LEAST_SHARE = 1.0, 1 / 3  # lost, and as a share of the rounds' time, before that is worth a warning


@dataclass
class Idling:
    """What the rounds since the run was started or resumed would have saved with a block for every rank."""

    ranks: int
    seconds: float = 0.0
    lost: float = 0.0
    worst: tuple[float, int, int] = (0.0, 0, 0)  # of the round that lost most: that time, its samples, and a block's

    def add(self, plan: Plan, tally: Tally, seconds: float) -> None:
        self.seconds += seconds
        if not isinstance(plan, DivisiblePlan):
            blocks = math.ceil(plan.size / plan.block)
            divisible = seconds - CALL_SECONDS * tally.sums.get("calls", 0) / blocks
            lost = max(divisible, 0) * max(1 - blocks / min(self.ranks, plan.size), 0)
            self.lost, self.worst = self.lost + lost, max(self.worst, (lost, plan.size, plan.block))

    def warnings(self) -> list[str]:
        if self.lost < max(LEAST_SECONDS, LEAST_SHARE * self.seconds):
            return []
        _, size, block = self.worst
        return [
            f"ranks stood idle for {self.lost / self.seconds:.0%} of the time, since blocks of {block:,} samples were "
            f"too few for {self.ranks} of them: lower the problem's max_block to {max(size // self.ranks, 1):,} or less"
        ]
