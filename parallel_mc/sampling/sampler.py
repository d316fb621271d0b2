"""What every sampler offers, and the plainest one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records import Array, Integers, Record


@dataclass(frozen=True)
class Layout:
    """Where a block's points belong: segment s, from offsets[s] to offsets[s + 1], is of cell cells[s]."""

    start: int  # the block's first sample in its round
    cells: Integers
    offsets: Integers
    fractions: Array  # each cell's part of the round's points


class Sampler(Record):
    """Moves uniform points to where they are wanted. Its cells are strata: each gets a fixed count of points."""

    extra_dimensions = 0  # leading rows of the uniform points that `place` uses up

    @property
    def shares(self) -> Array:
        """The part of the points that each cell should get."""
        return np.ones(1)

    @property
    def defended(self) -> float:
        """About the share of the integral that a defensive cell carries, by its few points that land on a peak."""
        return 0.0

    @property
    def boxes(self) -> tuple[Array, Array] | None:
        """The cells' (cells, d) corners, if they are boxes that tile the cube."""
        return None

    def details(self) -> dict[str, Any]:
        """What a user may want to know of it."""
        return {} if self.boxes is None else {"cells": len(self.shares)}

    def place(self, u: Array, layout: Layout) -> Array | None:
        """Moves the (d, n) points in place, and returns the inverse of their density; None stands for 1."""
        raise NotImplementedError


@dataclass(frozen=True)
class Cube(Sampler):
    def place(self, u: Array, layout: Layout) -> None:
        return None
