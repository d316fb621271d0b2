"""Tells a series that diverges, or a path that never ends, from one that is only long."""

from __future__ import annotations

import numpy as np

from ...errors import DivergenceError
from ...problems.walk import MAX_STEPS
from ...records import Array, Integers

INTERVAL = 128  # steps between two looks at the population
PATIENCE = 1 / 200  # of max_steps, in which any growth may yet be that of a walk of fixed length
RUNAWAY = 1e8  # growth over the later half of the steps; chance gives it with a probability under its inverse
OVERFLOW = 1e280
TREE_STEPS = 100  # times max_steps, for a path and all its copies: a critical system gets there far sooner
TREE_PATIENCE = 4096  # steps before that limit holds

REMEDY = "the system is supercritical, or for signed factors or kernels is so with their absolute values"


def overflow(steps: int) -> DivergenceError:
    return DivergenceError(f"the series diverges: a weight or a sum overflowed within {steps:,} steps; {REMEDY}")


class Growth:
    """Watches the particles of `paths` paths, every INTERVAL steps."""

    def __init__(self, paths: int, max_steps: int) -> None:
        self._paths, self._max_steps = paths, max_steps
        self._masses: list[float] = []
        self._tree_steps: Integers | int = 0

    def check(self, steps: int, weights: Array, roots: Integers) -> None:
        if steps > self._max_steps:
            raise DivergenceError(
                f"a path had not ended at the limit of max_steps={self._max_steps:,} steps: the series diverges, or "
                "no factor of 0 ends the path. If paths are really this long, raise the problem's max_steps"
            )
        self._masses.append(float(np.abs(weights).sum()))
        half = len(self._masses) // 2
        if steps >= PATIENCE * max(self._max_steps, MAX_STEPS) and self._masses[-1] > RUNAWAY * self._masses[half]:
            rate = (self._masses[-1] / self._masses[half]) ** (1 / INTERVAL / (len(self._masses) - 1 - half))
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
