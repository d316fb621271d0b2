"""The sizes of rounds and blocks, from counts alone.

These blocks cannot be cut, and no clock may size them. Large ones suit cheap callbacks, whose calls cost more than
their points; many suit costly ones, which need a block for each rank. So a round has as many blocks as a fixed number
of calls pays for, and a short ramp of smaller blocks leads up to it. A block calls `step` until its longest path ends,
so long paths get few blocks, until those are large enough to hide the cost of their calls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from ...engine.goal import UNLIMITED
from ...engine.method import Budget, Probe
from ...records import Record
from ..integrals.production import OVERSHOOT, with_remainder

WORKERS = 63  # a round's blocks are a multiple of this: the workers among 64 ranks, and even on 3, 7 or 9
SPARE_CALLS = 2500  # that a round may spend on having more blocks than WORKERS,
MOST_CALLS = 2**13  # and on having that many: about 0.1 s
BLOCK_CALLS = 8  # what the engine spends on a block, in calls
FULL_CALL = 2**11  # particles in a call, on average, from which they cost more than the call as such
FIRST_BLOCK = 4  # samples, at most
STEEP = 16  # growth of a block over the last; the ramp then takes 1 / STEEP of the time of one wave of full blocks
GENTLE = 4  # the same in a long run, which can afford it, so that a stop waits for less
LONG_RUN = 2**22  # samples
RAMP_BLOCKS = 8  # in a round of the ramp, and as many more for each LONG_RUN ahead, up to WORKERS
ROUND_GROWTH = 3  # a round of full blocks is at most this many times the samples so far, so that answers come early
BLOCK_BYTES = 2**21  # of states and values: about a core's cache
BLOCK_STEPS = 2**21  # bounds a block's time where paths are long, though not by leaving its calls half empty
BLOCK_DEPOSITS = 2**21  # pairs of a path and a cell of a mesh; their log takes under 100 MB
ROUND_BYTES = 2**28  # of all blocks' meshes, a good part of which may wait on the master for their neighbours
FIRST_SAMPLES = 128  # of a run whose length is not known


@dataclass(frozen=True)
class Load(Record, kind="load"):
    """What the last round's blocks took."""

    block: int = 0  # the largest so far, the probe aside
    calls: float = 0.0  # of a block
    steps: float = 1.0  # of a sample
    footprint: float = 1.0  # bytes of a sample
    deposits: float = 0.0  # cells that a sample touches
    part_bytes: float = 0.0  # of a block's meshes

    @staticmethod
    def of_probe(probe: Probe) -> Load:
        return replace(Load().after(probe.plan.size, probe.plan.size, probe.samples.sums), block=0)

    def after(self, size: int, block: int, sums: dict[str, Any]) -> Load:
        blocks = math.ceil(size / block)
        return Load(
            block=max(self.block, block),
            calls=sums["calls"] / blocks,
            steps=sums["steps"] / size,
            footprint=sums["bytes"] / size,
            deposits=sums.get("deposits", 0) / size,
            part_bytes=sums.get("part_bytes", 0) / blocks,
        )

    def times(self, factor: float) -> Load:
        """The load of samples that have so many times the members."""
        return replace(
            self, steps=self.steps * factor, footprint=self.footprint * factor, deposits=self.deposits * factor
        )

    @property
    def affordable_blocks(self) -> int:
        """The blocks of a round whose calls cost little even if they are nearly empty."""
        return max(int(MOST_CALLS / max(self.calls, 1)), 1)

    @property
    def full_block(self) -> float:
        """The samples that fill a block's calls."""
        return FULL_CALL * max(self.calls, 1) / max(self.steps, 1)

    def largest_block(self, limit: int) -> int:
        by_time = max(BLOCK_STEPS / max(self.steps, 1), 2 * self.full_block)
        by_memory = min(BLOCK_BYTES / self.footprint, BLOCK_DEPOSITS / max(self.deposits, 1))
        return max(int(min(limit, by_memory, by_time)), 1)

    def largest_round(self, block: int) -> int:
        """Samples, in blocks of this size."""
        return block * WORKERS * max(int(ROUND_BYTES / max(self.part_bytes, 1e-6) / WORKERS), 1)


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
    blocks = _blocks_for(ahead, load, largest)
    growth = GENTLE if ahead > LONG_RUN else STEEP
    block, allowed = min(math.ceil(ahead / blocks), largest), max(growth * load.block, FIRST_BLOCK)
    # The first round is short, since little is known of the load. Where paths are long, the probe has been that round.
    if (block > allowed or not load.block) and load.affordable_blocks >= RAMP_BLOCKS:
        block = math.ceil(block / growth)
        while block > allowed:
            block = math.ceil(block / growth)
        size = block * min(RAMP_BLOCKS + RAMP_BLOCKS * ahead // LONG_RUN, WORKERS)
        return with_remainder(min(size, ahead), budget, each), block
    size = min(ahead, max(blocks * block, ROUND_GROWTH * done), load.largest_round(largest))
    size = with_remainder(size, budget, each)
    needed = math.ceil(size / largest)
    blocks = max(blocks, needed if needed < WORKERS else WORKERS * math.ceil(needed / WORKERS))
    return size, math.ceil(size / blocks)


def blocks_of_a_run(samples: int, open_ended: bool, load: Load, limit: int) -> int:
    """The blocks that `next_round` would cut a run into that ends after so many samples."""
    done, blocks, load = 0, 0, replace(load, block=0)
    while done < samples:
        left, shortfall = (UNLIMITED, math.sqrt(samples / max(done, 1))) if open_ended else (samples - done, math.inf)
        size, block = next_round(Budget(done, left, left, open_ended, shortfall, 0, None), done, 1, load, limit)
        if not size:
            break
        done, blocks, load = done + size, blocks + math.ceil(size / block), replace(load, block=max(load.block, block))
    return max(blocks, 1)


def _blocks_for(samples: int, load: Load, largest: int) -> int:
    """The blocks to cut these samples into, if they were one round of blocks no larger than `largest`."""
    worthwhile = int(max(load.affordable_blocks, samples / load.full_block))
    if worthwhile >= WORKERS:
        return WORKERS * max(int(SPARE_CALLS / (load.calls + BLOCK_CALLS) / WORKERS), 1)
    even = 2 ** (worthwhile.bit_length() - 1)  # on the few ranks of one machine
    return min(max(even, math.ceil(samples / largest)), WORKERS)
