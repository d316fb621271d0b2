"""The true values of a costly integrand, which a run keeps so that no call is wasted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..records import Array, Record

MOST_POINTS, MOST_NUMBERS = 2**16, 2**21  # The limits of the store, which bound the memory and the file.


@dataclass(frozen=True)
class TrueValues(Record, kind="true_values"):
    """Points, in the order in which they were evaluated, and what the user's function returned there."""

    x: Array  # (d, n) in the user's coordinates
    y: Array  # (d, n) in open coordinates
    values: Array  # (k, n) the watched components, which may be logarithms or margins; NaN where they were not finite

    def __len__(self) -> int:
        return self.x.shape[1]

    def pick(self, which: np.ndarray | slice) -> TrueValues:
        return TrueValues(*(np.ascontiguousarray(rows[:, which]) for rows in (self.x, self.y, self.values)))

    def joined(self, later: TrueValues) -> TrueValues:
        """Return both together. A full store keeps the first points, which explored, and the latest, which refine."""
        pairs = (self.x, later.x), (self.y, later.y), (self.values, later.values)
        both = TrueValues(*map(np.hstack, pairs))
        half = min(MOST_POINTS, MOST_NUMBERS // (2 * len(self.x) + len(self.values))) // 2
        return both if len(both) <= 2 * half else both.pick(np.r_[:half, len(both) - half : len(both)])
