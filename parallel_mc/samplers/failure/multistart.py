"""Finds the design points of all regions, by local searches from many failing points.

The searches begin at the points that the design points so far explain least. They run in waves, side by side, and end
once several in a row have found no new region that matters. Near misses are then followed up too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Task
from ...kernels.normal import scores_of_tails
from ...records import Array, Record
from .design_point import Known, Step, next_step
from .trials import Trials

PATIENCE = 4  # More fruitless searches would find rarer starts, at about d evaluations each.
MOST_REGIONS = 64  # Each region makes every point of the mixture dearer.
MATTERS = 1e-4  # A region matters if the chance beyond its tangent plane is this share of the probability.
EXPLAINED = 0.75  # A point this share of the way to a design point's tangent plane may be of that region.
MISSES = (0.6, 0.4, 0.2, 0.0)  # For each of these, a search begins at the lowest safe point that is explained less.
SEARCH_EVALS = 8  # A search costs at least about this many evaluations beside those of one gradient.


@dataclass(frozen=True)
class Search(Record):
    start: Array  # (d,)
    wanted: Array  # (d, n) points to evaluate in the next round
    known: Known = ()


@dataclass(frozen=True)
class Multistart(Record):
    starts: Array  # (d, n) failing points from which no search has begun
    tried: Array  # (d, m) those from which one has
    design_points: Array  # (d, r) of the regions that matter
    probability: float  # This is a rough value of the probability of failure.
    misses: Array  # (d, l) safe points, in the order of their margins, the lowest first
    searches: tuple[Search, ...] = ()
    fruitless: int = 0  # This many searches have ended since the last one that found a new region.
    followed_misses: int = -1  # So many regions were known at the last wave from safe points.
    is_over: bool = False

    @staticmethod
    def of(starts: Array, misses: Array, given: Array, probability: float, evals: int) -> Multistart:
        """Return the first state. Searches begin at once from the (d, m) points that the user has `given`.

        Here and in `after`, `evals` is what the searches may still spend.
        """
        searches = tuple(Search(start, start[:, None]) for start in given.T)
        state = Multistart(starts, given, starts[:, :0], probability, misses, searches)
        return state if searches else state._launched(evals)

    @property
    def is_incomplete(self) -> bool:
        """Whether the searches were still finding new regions, and failing points remain that none explains."""
        pending = np.column_stack([self.starts, *(search.start for search in self.searches)])
        return self.fruitless < PATIENCE and bool((_explained(pending, self.design_points) < EXPLAINED).any())

    def plan(self, task: Task) -> Trials | None:
        """Return the next round. The last one evaluates the design points again, which enters them in the result."""
        points = np.hstack([search.wanted for search in self.searches]) if self.searches else self.design_points
        return None if self.is_over or not points.size else Trials.of(task, points, are_optima=not self.searches)

    def after(self, margins: Array, evals: int, seed: int) -> Multistart:
        """Return the state after the round of `plan`, which gave these (k, n) margins, none of them NaN."""
        if not self.searches:
            return replace(self, is_over=True)
        ends = np.cumsum([search.wanted.shape[1] for search in self.searches])
        state = replace(self, searches=())
        for search, answer in zip(self.searches, np.split(margins, ends[:-1], axis=1), strict=True):
            known = (*search.known, (search.wanted, answer))
            step = next_step(search.start, known, state.design_points, seed)
            if step.wanted is None:
                state = state._with_end(step)
            else:
                state = replace(state, searches=(*state.searches, Search(search.start, step.wanted, known)))
        if sum(search.wanted.shape[1] for search in state.searches) + state.design_points.shape[1] > evals:
            unfinished = np.column_stack([state.starts, *(search.start for search in state.searches)])
            return replace(state, starts=unfinished, searches=())
        return state if state.searches else state._launched(evals)

    def _with_end(self, step: Step) -> Multistart:
        points = self.design_points
        if step.nearest is None:
            return replace(self, fruitless=self.fruitless + 1)
        if step.is_known.any():
            points, place = points.copy(), step.is_known.argmax()
            points[:, place] = min(points[:, place], step.nearest, key=lambda point: point @ point)
        elif chance_beyond(step.nearest) >= MATTERS * self.probability or not points.size:
            return replace(self, design_points=np.column_stack([points, step.nearest]), fruitless=0)
        return replace(self, design_points=points, fruitless=self.fruitless + 1)

    def _launched(self, evals: int) -> Multistart:
        """Return the state with a new wave of searches. The first begins alone, at the nearest failing point."""
        room = min(MOST_REGIONS - self.design_points.shape[1], evals // (len(self.starts) + SEARCH_EVALS))
        if self.fruitless >= PATIENCE or not self.starts.size:
            return self._launched_from_misses(room)
        starts, tried, searches = self.starts, self.tried, []
        for _ in range(min(PATIENCE - self.fruitless if self.tried.size else 1, room, starts.shape[1])):
            seen = np.hstack([self.design_points, tried])
            place = (_explained(starts, seen) if seen.size else np.square(starts).sum(axis=0)).argmin()
            start, starts = starts[:, place], np.delete(starts, place, axis=1)
            tried = np.column_stack([tried, start])
            searches.append(Search(start, start[:, None]))
        return replace(self, starts=starts, tried=tried, searches=tuple(searches))

    def _launched_from_misses(self, room: int) -> Multistart:
        """Return the state with searches from the safe points of lowest margin that lie far from every known region.

        Such a point may be near a region in which no point has landed. There is one such wave for each new region.
        """
        if self.followed_misses == self.design_points.shape[1] or room < len(MISSES):
            return self
        explained = _explained(self.misses, self.design_points)
        places = sorted({int((explained < most).argmax()) for most in MISSES if (explained < most).any()})
        searches = tuple(Search(start, start[:, None]) for start in self.misses.T[places])
        misses = np.delete(self.misses, places, axis=1)
        return replace(self, misses=misses, searches=searches, followed_misses=self.design_points.shape[1])


def chance_beyond(design_point: Array) -> float:
    """Return the first-order estimate of a region's probability: that of the half space beyond its tangent plane."""
    return math.erfc(float(np.linalg.norm(design_point)) / math.sqrt(2)) / 2


def distance_of(probability: float) -> float:
    """Return how far from the origin a half space of this probability lies, or 0 if it holds the origin."""
    return float(scores_of_tails(np.array([min(probability, 0.5)]))[0])


def _explained(points: Array, others: Array) -> Array:
    """Return how far each of the (d, n) points lies towards the others: 1 on the plane through one, and more beyond."""
    squares = np.maximum(np.square(others).sum(axis=0), 1)
    return (others.T @ points / squares[:, None]).max(axis=0, initial=-np.inf)
