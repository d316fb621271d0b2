"""Descends through the levels of a margin until cases fail, by the cross-entropy method.

Each round fits a density to the points with the lowest margins, and the next round draws from it. As in subset
simulation, each level is several times rarer than the last, so the work grows with the logarithm of the rarity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...records import Array, Record
from ..training_points import TrainingPoints
from ..weights import tempered
from .region import Region
from .sampler import Regions

LOWEST_SHARE = 1 / 6  # A level has this share of a round's points. Fewer would descend faster, and fit worse.
LEAST_POINTS = 8  # With fewer points below a level, the margin is flat there, or the density has lost its way.
# Where too few points lie below a level, the density is scaled by these factors in turn, to reach a slope or a
# failure. Two are below 1, because in many dimensions a rare event may also lie inward.
SCALES = (1.3, 0.75, 1.7, 2.2, 0.55, 2.9, 3.8, 5.0)
MOST_ROUNDS = 24
CAUTION = 0.3  # This is for `Region.widened`.


@dataclass(frozen=True)
class Descent(Record):
    fit: Regions  # Its one region is fitted to the last level.
    visited: Array  # (d, n) the points of all rounds
    heights: Array  # (n,) the least of each point's margins, in the units
    units: Array | None = None  # (k,) the spread of each margin, which makes them comparable
    level: float = np.inf  # This is the last level, in those units.
    rounds: int = 0
    stalls: int = 0  # This many rounds in a row had too few points below the level.
    failures: int = 0
    is_over: bool = False

    @staticmethod
    def from_origin(dimensions: int) -> Descent:
        return Descent(_alone(Region.around_origin(dimensions, 1.0)), np.zeros((dimensions, 0)), np.zeros(0))

    @property
    def region(self) -> Region:
        """The density that draws the next round."""
        (region,), scale = self.fit.regions, SCALES[self.stalls - 1] if self.stalls else 1.0
        return region._replace(widths=scale * region.widths, bulk=scale * region.bulk)

    @property
    def sampler(self) -> Regions:
        return _alone(self.region)

    @property
    def misses(self) -> Array:
        """The (d, n) safe points so far, in the order of their margins, the lowest first."""
        order = np.argsort(self.heights, kind="stable")
        return self.visited[:, order[(self.heights[order] >= 0) & (self.heights[order] < np.inf)]]

    def after(self, sample: TrainingPoints, margins: Array) -> Descent:
        """Return the descent after a round from its sampler, which gave these (k, n) margins, none of them NaN."""
        units = _spreads(margins) if self.units is None else self.units
        heights = np.where(sample.log_volume > -np.inf, (margins / units[:, None]).min(axis=0), np.inf)
        # Each level is at most half as likely as the last, even if the density fitted that one poorly.
        count = min(int(LOWEST_SHARE * len(heights)), int((heights < self.level).sum()) // 2)
        level = max(float(np.sort(heights)[count]), 0.0)
        below, failures = heights < level, int((heights < 0).sum())
        descent = replace(self, units=units, rounds=self.rounds + 1, failures=self.failures + failures)
        descent = replace(
            descent, visited=np.hstack([self.visited, sample.y]), heights=np.append(self.heights, heights)
        )
        is_last = descent.rounds == MOST_ROUNDS
        if below.sum() < LEAST_POINTS:
            if is_last or descent.failures >= LEAST_POINTS or self.stalls == len(SCALES):
                return replace(descent, is_over=True)
            return replace(descent, level=np.inf, stalls=self.stalls + 1)
        weights, _ = tempered(sample.log_volume[below], below.sum() / 2)
        region = self.region.fitted(sample.y[:, below], weights).widened(CAUTION)
        # Points below a level hug its edge. A density as narrow as they are would hardly reach the next level.
        region = region._replace(widths=np.append(max(region.widths[0], 1.0), region.widths[1:]))
        has_arrived = 2 * failures >= int(below.sum())
        return replace(descent, fit=_alone(region), level=level, stalls=0, is_over=is_last or has_arrived)


def _alone(region: Region) -> Regions:
    return Regions((region,), np.ones(1))


def _spreads(margins: Array) -> Array:
    """Return each margin's interquartile range, or its size if it hardly varies."""
    low, middle, high = np.quantile(np.nan_to_num(margins, posinf=0, neginf=0), [0.25, 0.5, 0.75], axis=1)
    return np.where(high > low, high - low, np.where(middle != 0, np.abs(middle), 1.0))
