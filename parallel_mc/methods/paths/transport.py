"""Estimates the flux and the importance of each box of cells from a table of moves.

The importance of a box is the score that the descendants of its particles go on to make, over the weight that left it,
as in the weight-window generator of Booth and Hendricks (1984). Few particles have descendants that score, so a
particle is credited with the mean over all that went to the same box as it did:

    importance[box] = score of one step[box] + the sum over targets of share[box, target] * importance[target]

Thus every move informs the estimate, and one path that scores gives an importance to all boxes that lead to it. The
flux solves the transposed equation. Both are summed as Neumann series, whose terms are positive, so that values keep
their relative accuracy over hundreds of decades.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...records import Array, Integers
from .moves import BIRTH, DEPARTED, FIRST_SCORE, Moves

STEPS_A_MOVE = 8  # Boxes are widened until a move was seen this often on average. More gives a smoother, coarser map.
DEFENSIVE_SHARE = 0.1  # This share of the steps is spread over all boxes, in case the importance has missed a route.
SERIES_TOLERANCE = 0.05  # A series ends when its remaining terms could change no value by more than this share.
RANGE = 1e250  # Fluxes and importances are kept within this factor of 1.


@dataclass(frozen=True)
class Transport:
    """What is known of the boxes that particles have reached. Each array but the last has an entry for each box."""

    moves: Moves
    boxes: Integers
    departures: Array  # About how many particles were seen to leave.
    flux: Array  # The weight that arrives, for each path that starts.
    importance: Array  # In units of that of a new path. It is 0 where no route to a score is known.
    error: float  # The relative standard error with which the moves determine the scores.
    scored: Integers  # The scores that some particle has made.

    @staticmethod
    def of(moves: Moves, longest_path: int) -> Transport:
        moves = moves.at_most(moves.steps / STEPS_A_MOVE)
        departs, scores = moves.targets == DEPARTED, moves.targets <= FIRST_SCORE
        steps = ~(departs | scores)
        boxes = np.union1d([BIRTH], moves.targets[steps])  # BIRTH sorts first.
        sources = np.searchsorted(boxes, moves.sources)
        departures = np.bincount(sources[departs], moves.amounts[departs], len(boxes)).astype(float)
        # Each box is given one more particle that ends there, so that a few moves in a circle cannot last for ever.
        shares = moves.amounts / (departures + 1)[sources]
        kernel = Kernel(sources[steps], np.searchsorted(boxes, moves.targets[steps]), shares[steps], longest_path)
        flux = np.maximum(kernel.transposed().series(1.0 * (boxes == BIRTH)), 1 / RANGE)

        # Each score counts relative to its own total. Under splitting, the relative variance of a score grows with the
        # number of steps that lead to it, so its share of the particles does too. Their errors then come out alike.
        scorers, numbers, gains = sources[scores], FIRST_SCORE - moves.targets[scores], shares[scores]
        totals = np.maximum(np.bincount(numbers, flux[scorers] * gains), np.finfo(float).tiny)
        flux_times_age = kernel.transposed().series(flux) if len(totals) > 1 else flux
        ages = np.bincount(numbers, flux_times_age[scorers] * gains) / totals
        gain = np.bincount(scorers, gains / totals[numbers] * ages[numbers], len(boxes)).astype(float)
        gain[0] = 0  # No steering can change what a start state scores.
        importance = kernel.series(gain)
        importance /= importance[0] or 1

        variances = kernel.step_variances(importance, flux) / (departures + 1)
        error = float(np.sqrt(variances.sum()))
        return Transport(moves, boxes[1:], departures[1:], flux[1:], importance[1:], error, np.unique(numbers))

    @property
    def flattening(self) -> Array:
        """The importance that brings as many particles to every box as a typical one has (Cooper and Larsen 2001)."""
        typical_flux = np.exp(np.average(np.log(self.flux), weights=self.flux))
        return np.maximum(typical_flux / self.flux, 1)

    @property
    def defended(self) -> Array:
        """The importance with enough of the flattening one added to make it positive in every box."""
        if not self.importance.any():
            return self.flattening
        share = DEFENSIVE_SHARE * self.steps(self.importance) / self.steps(self.flattening)
        return self.importance + share * self.flattening

    def steps(self, importance: Array) -> float:
        """Return about how many steps a path and its copies take, if this importance steers them."""
        return float((self.flux * importance).sum())

    def loss(self, importance: Array) -> float:
        """Return about how many times less efficient this importance is than the best one.

        A box costs steps in proportion to its particles, and adds variance in inverse proportion.
        """
        traffic = self.flux * self.importance
        if not traffic.any():
            return 1.0
        with np.errstate(over="ignore"):
            variance = (traffic * (self.importance / importance)).sum()
            return float(self.steps(importance) * variance / traffic.sum() ** 2)

    def table(self, importance: Array) -> Array:
        """Return the importance of each cell, as a `Guide` takes it, from that of the boxes."""
        return np.append(self.moves.spread(self.boxes, importance), 0)

    def in_boxes(self, table: Array) -> Array:
        """Return the geometric mean of such a table in each box, or the box's own importance where it has nothing."""
        cells = np.flatnonzero(table)
        boxes = self.moves.box_of(cells)
        counts = np.bincount(boxes, minlength=len(table))[self.boxes]
        logarithms = np.bincount(boxes, np.log(table[cells]), len(table))[self.boxes]
        return np.where(counts > 0, np.exp(logarithms / np.maximum(counts, 1)), self.defended)


@dataclass(frozen=True)
class Kernel:
    """A sparse matrix: the share of the weight in the box of a row that one step takes to the box of a column."""

    rows: Integers
    columns: Integers
    shares: Array
    terms: int  # The most terms of a series. No path took more steps than this.

    def transposed(self) -> Kernel:
        return Kernel(self.columns, self.rows, self.shares, self.terms)

    def series(self, first: Array) -> Array:
        """Solve x = first + kernel @ x by iteration. Steps that stay within a box are summed in closed form."""
        stays = self.rows == self.columns
        staying = np.bincount(self.rows[stays], self.shares[stays], len(first))
        repeats = 1 / np.maximum(1 - staying, 1 / self.terms)
        rows, columns, shares = self.rows[~stays], self.columns[~stays], self.shares[~stays]
        total = term = first * repeats
        for remaining in range(self.terms, 0, -1):
            term = repeats * np.bincount(rows, shares * term.take(columns), len(first))
            total = total + term
            if total.max() > RANGE or (remaining * term <= SERIES_TOLERANCE * total).all():
                break
        return np.minimum(total, RANGE)

    def step_variances(self, importance: Array, flux: Array) -> Array:
        """Return for each box the variance of its flux times the importance that one step from it reaches."""
        with np.errstate(over="ignore", invalid="ignore"):
            reached = flux[self.rows] * importance[self.columns]
            means = np.bincount(self.rows, self.shares * reached, len(flux))
            squares = np.bincount(self.rows, self.shares * reached**2, len(flux))
            return np.fmax(squares - means**2, 0)
