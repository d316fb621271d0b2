"""Heuristics for the sizes of rounds and blocks. They use counts and never timings, so that the bits repeat.

A block draws from one random stream, so it cannot be shared among ranks. Cheap callbacks want a few large blocks, since
a call costs more than its particles. Costly callbacks want a block for each rank. Not knowing which it has, a round
takes as many blocks as a fixed number of calls pays for, and a short *ramp* of smaller blocks leads up to it. A block
calls `step` until its longest path ends, so long paths get few blocks until those are large enough to fill the calls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from ...engine.goal import UNLIMITED
from ...engine.method import Budget, Probe
from ...records import Record
from ..integrals.production import OVERSHOOT, with_remainder

WORKERS = 63  # Blocks come in multiples of this, which divide evenly among 3, 7, 9 or 63 workers.
SPARE_CALLS = 2500  # A round may spend so many calls on having more blocks than WORKERS.
MOST_CALLS = 2**13  # It may spend so many calls, about 0.1 s, on having up to WORKERS blocks.
BLOCK_CALLS = 8  # The engine's own work on a block costs as much as so many calls.
FULL_CALL = 2**11  # From so many particles on, they cost more than the call itself.
FIRST_BLOCK = 4  # The first block has at most so many samples, in case they are very costly.
STEEP = 16  # Blocks grow by this factor along the ramp, which then takes about 1 / STEEP of a full block's time.
GENTLE = 4  # A long run can afford this slower growth, with which a stop has less to wait for.
LONG_RUN = 2**22  # A run of more samples is long.
RAMP_BLOCKS = 8  # A round of the ramp has so many blocks, and as many more for each LONG_RUN ahead.
ROUND_GROWTH = 3  # A round has at most this many times the samples so far, so that answers come early.
BLOCK_BYTES = 2**21  # A block's states and values should fit in about a core's cache.
BLOCK_STEPS = 2**21  # This bounds a block's time where paths are long, unless its calls would be half empty.
BLOCK_DEPOSITS = 2**21  # The log of so many pairs of a path and a mesh's cell takes under 100 MB.
ROUND_BYTES = 2**28  # This bounds the meshes of a round's blocks, many of which may wait on the master to be merged.
FIRST_SAMPLES = 128  # A run of unknown length begins with so many samples.


@dataclass(frozen=True)
class Load(Record, kind="load"):
    """What the last round's blocks took."""

    block: int = 0  # The size of the largest block so far, not counting the probe.
    calls: float = 0.0  # The calls of `step` that a block made.
    steps: float = 1.0  # The steps that a sample's particles made.
    footprint: float = 1.0  # The bytes that a sample took.
    deposits: float = 0.0  # The cells of meshes that a sample touched.
    part_bytes: float = 0.0  # The bytes of a block's meshes.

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
        """Return the load of samples whose groups are larger by this factor."""
        return replace(
            self, steps=self.steps * factor, footprint=self.footprint * factor, deposits=self.deposits * factor
        )

    @property
    def affordable_blocks(self) -> int:
        """The number of blocks whose calls cost a round little, even if they are nearly empty."""
        return max(int(MOST_CALLS / max(self.calls, 1)), 1)

    @property
    def full_block(self) -> float:
        """The number of samples with which a block's calls have FULL_CALL particles on average."""
        return FULL_CALL * max(self.calls, 1) / max(self.steps, 1)

    def largest_block(self, limit: int) -> int:
        by_time = max(BLOCK_STEPS / max(self.steps, 1), 2 * self.full_block)
        by_memory = min(BLOCK_BYTES / self.footprint, BLOCK_DEPOSITS / max(self.deposits, 1))
        return max(int(min(limit, by_memory, by_time)), 1)

    def largest_round(self, block: int) -> int:
        """Return the most samples that a round may have, in blocks of this size."""
        return block * WORKERS * max(int(ROUND_BYTES / max(self.part_bytes, 1e-6) / WORKERS), 1)


def samples_ahead(budget: Budget, done: float, each: int = 1) -> int:
    """Return how many more samples the goal seems to need, when `done` count. One takes `each` evaluations."""
    left = budget.left // each
    if not budget.open_ended:
        return left
    if budget.wanted < budget.left:  # A round that the clock cuts short is lost, so take the time left in halves.
        wanted = budget.wanted // each
        ahead = max(wanted / 2 if wanted > done / 4 else wanted, done / 32)
    elif 1 < budget.shortfall < 1e9:
        ahead = max(done * (OVERSHOOT * budget.shortfall**2 - 1), done / 8, FIRST_SAMPLES - done)
    else:
        ahead = max(done if budget.shortfall <= 1 else ROUND_GROWTH * done, FIRST_SAMPLES)
    return min(max(math.ceil(ahead), 2), left)


def next_round(budget: Budget, done: int, each: int, load: Load, limit: int) -> tuple[int, int]:
    """Return the size of the next round, which is 0 if nothing fits, and of its blocks, which is at most `limit`."""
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
    """Return the number of blocks that `next_round` would make in a whole run of so many samples."""
    done, blocks, load = 0, 0, replace(load, block=0)
    while done < samples:
        left, shortfall = (UNLIMITED, math.sqrt(samples / max(done, 1))) if open_ended else (samples - done, math.inf)
        size, block = next_round(Budget(done, left, left, open_ended, shortfall, 0, None), done, 1, load, limit)
        if not size:
            break
        done, blocks, load = done + size, blocks + math.ceil(size / block), replace(load, block=max(load.block, block))
    return max(blocks, 1)


def _blocks_for(samples: int, load: Load, largest: int) -> int:
    """Return the number of blocks for these samples, if they were one round of blocks no larger than `largest`."""
    worthwhile = int(max(load.affordable_blocks, samples / load.full_block))
    if worthwhile >= WORKERS:
        return WORKERS * max(int(SPARE_CALLS / (load.calls + BLOCK_CALLS) / WORKERS), 1)
    even = 2 ** (worthwhile.bit_length() - 1)  # A power of two divides evenly among the few ranks of one machine.
    return min(max(even, math.ceil(samples / largest)), WORKERS)
