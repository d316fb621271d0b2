"""The sizes of rounds and blocks, from counts alone.

These blocks cannot be cut, and no clock may size them. Large ones suit cheap callbacks, whose calls cost more than
their points; many suit costly ones, which need a block for each rank. So a round has as many blocks as a fixed number
of calls pays for, and a short ramp of smaller blocks leads up to it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ...engine.method import Budget
from ...records import Record
from ..integrals.production import OVERSHOOT, with_remainder

CREW = 63  # a round's blocks are a multiple of this: the workers among 64 ranks, and even on 3, 7 or 9
SPARE_CALLS = 2500  # that a round may spend on having more blocks than CREW: under 0.1 s
BLOCK_CALLS = 8  # what the engine spends on a block, in calls
FIRST_BLOCK = 4  # samples, at most
STEEP = 16  # growth of a block over the last; the ramp then takes 1 / STEEP of the time of one wave of full blocks
GENTLE = 4  # the same in a long run, which can afford it, so that a stop waits for less
LONG_RUN = 2**22  # samples
RAMP_BLOCKS = 8  # in a round of the ramp, and as many more for each LONG_RUN ahead, up to CREW
ROUND_GROWTH = 3  # a round of full blocks is at most this many times the samples so far, so that answers come early
BLOCK_BYTES = 2**21  # of states and values: about a core's cache
BLOCK_STEPS = 2**21  # bounds a block's time where paths are long,
LEAST_VECTOR = 2**10  # though not by making arrays shorter than this
FIRST_SAMPLES = 128  # of a run whose length is not known


@dataclass(frozen=True)
class Load(Record, kind="load"):
    """What the last round's blocks took."""

    block: int = 0  # the largest so far
    calls: float = 0.0  # of a block
    steps: float = 1.0  # of a sample
    footprint: float = 1.0  # bytes of a sample

    def after(self, size: int, block: int, sums: dict[str, Any]) -> Load:
        calls = sums["calls"] / math.ceil(size / block)
        return Load(max(self.block, block), calls, sums["steps"] / size, sums["bytes"] / size)

    def largest_block(self, limit: int) -> int:
        by_time = max(BLOCK_STEPS / max(self.steps, 1), LEAST_VECTOR)
        return max(int(min(limit, BLOCK_BYTES / self.footprint, by_time)), 1)


def samples_ahead(budget: Budget, done: float, each: int = 1) -> int:
    """The samples of `each` evaluations that the goal seems to need, after `done` such samples that count."""
    left = budget.left // each
    if not budget.open_ended:
        return left
    if budget.wanted < budget.left:  # a round that the clock cuts short is lost, so take the time left in halves
        wanted = budget.wanted // each
        ahead = max(wanted / 2 if wanted > done / 4 else wanted, done / 32)
    elif 1 < budget.shortfall < 1e9:
        ahead = max(done * (OVERSHOOT * budget.shortfall**2 - 1), done / 8, FIRST_SAMPLES - done)
    else:
        ahead = max(done if budget.shortfall <= 1 else ROUND_GROWTH * done, FIRST_SAMPLES)
    return min(max(math.ceil(ahead), 2), left)


def next_round(budget: Budget, done: int, each: int, load: Load, limit: int) -> tuple[int, int]:
    """The samples of the next round (0 if none fit) and of its blocks, which is at most `limit`."""
    ahead, largest = samples_ahead(budget, done, each), load.largest_block(limit)
    blocks = CREW * max(int(SPARE_CALLS / (load.calls + BLOCK_CALLS) / CREW), 1)
    growth = GENTLE if ahead > LONG_RUN else STEEP
    block, allowed = min(math.ceil(ahead / blocks), largest), max(growth * load.block, FIRST_BLOCK)
    if block > allowed or not load.block:  # the first round is short, since nothing is known of the load
        block = math.ceil(block / growth)
        while block > allowed:
            block = math.ceil(block / growth)
        size = block * min(RAMP_BLOCKS + RAMP_BLOCKS * ahead // LONG_RUN, CREW)
        return with_remainder(min(size, ahead), budget, each), block
    size = with_remainder(min(ahead, max(blocks * block, ROUND_GROWTH * done)), budget, each)
    blocks = max(blocks, CREW * math.ceil(size / largest / CREW))
    return size, math.ceil(size / blocks)
