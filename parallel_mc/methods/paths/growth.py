"""Tells a series that diverges, or a path that never ends, from one that is only long."""

from __future__ import annotations

import numpy as np

from ...errors import DivergenceError
from ...problems.walk import MAX_STEPS
from ...records import Array, Integers

INTERVAL = 128  # The population is checked once in so many steps.
PATIENCE = 1 / 200  # Growth is allowed during this share of max_steps, since the walk may have a fixed length.
RUNAWAY = 1e8  # This growth in the later half of the steps is divergence. Chance gives it less than once in 1e8.
OVERFLOW = 1e280
TREE_STEPS = 100  # A path and all its copies may take so many times max_steps. A critical system soon gets there.
TREE_PATIENCE = 4096  # That limit holds only after so many steps.

REMEDY = "the system is supercritical, or for signed factors or kernels is so with their absolute values"


def overflow(steps: int) -> DivergenceError:
    return DivergenceError(f"the series diverges: a weight or a sum overflowed within {steps:,} steps; {REMEDY}")


class Growth:
    """Watches the particles of one block. The walker calls `check` once in INTERVAL steps."""

    def __init__(self, paths: int, max_steps: int) -> None:
        self._paths, self._max_steps = paths, max_steps
        self._total_weights: list[float] = []
        self._tree_steps: Integers | int = 0

    def check(self, steps: int, weights: Array, roots: Integers) -> None:
        if steps > self._max_steps:
            raise DivergenceError(
                f"a path had not ended at the limit of max_steps={self._max_steps:,} steps: the series diverges, or "
                "no factor of 0 ends the path. If paths are really this long, raise the problem's max_steps"
            )
        self._total_weights.append(float(np.abs(weights).sum()))
        later_half = self._total_weights[len(self._total_weights) // 2 :]
        if steps >= PATIENCE * max(self._max_steps, MAX_STEPS) and later_half[-1] > RUNAWAY * later_half[0]:
            rate = (later_half[-1] / later_half[0]) ** (1 / INTERVAL / (len(later_half) - 1))
            raise DivergenceError(
                f"the series diverges: after {steps:,} steps the population still grows by a factor of {rate:.5g} a "
                f"step; {REMEDY}. If every path does end later, raise the problem's max_steps"
            )
        self._tree_steps = self._tree_steps + INTERVAL * np.bincount(roots, minlength=self._paths)
        if steps >= TREE_PATIENCE and np.max(self._tree_steps) > TREE_STEPS * self._max_steps:
            raise DivergenceError(
                f"one path and its copies had not ended at the limit of {TREE_STEPS} times max_steps="
                f"{self._max_steps:,} steps in all: the system is critical, so that the series diverges, or very "
                "nearly so. In that case raise the problem's max_steps"
            )
