"""An interval whose ends meet."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...checks import real_number, switch
from ...errors import InputError


@dataclass(frozen=True)
class Periodic:
    """An axis whose ends meet, such as an angle or a phase. A peak may lie across the seam where they do.

    It integrates as the interval (low, high) does. With `mean=True` it is a uniform distribution, as for a prior.
    """

    low: float
    high: float
    mean: bool = False

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, real_number(f"{end} of a Periodic", getattr(self, end), -math.inf))
        object.__setattr__(self, "mean", switch("mean", self.mean))
        if not 0 < self.high - self.low < math.inf:
            raise InputError(f"a Periodic needs low < high, and a finite period, not ({self.low}, {self.high})")
