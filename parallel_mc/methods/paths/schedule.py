"""The schedule by which a walk learns its importance. It is a heuristic, and decides only what training costs.

1. Check: if the run begins with a map, steer one round by it. If it suits the walk, training ends.
2. Explore: split so that every cell that has been reached holds about as many particles, which pushes the *front* of
   the reached cells outwards. Repeat until the front stops.
3. Refine: steer by the importance that the moves so far give, in rounds of doubling size, until it is known well.

Where steering would gain too little, there is nothing to refine, and the rounds that count are not steered at all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...records import Array, Record
from .moves import Moves
from .transport import Transport

FIRST_PATHS = 2**10  # A larger round moves the front further, but costs more where nothing is rare.
FEWEST_PATHS = 32  # A smaller round would teach nothing.
ROUND_STEPS = 2**22  # A round takes at most about this many steps, which bounds the memory of its moves.
THIN = 8  # A box that fewer particles have left lies on the front.
ADVANCE = 8  # The front has moved if the least flux in any box has fallen by this factor.
PATIENCE = (7, 2)  # A front that stands is tried with twice the paths this often: before any score, and after one.
FURTHER_ROUNDS = 6  # Once all scores have been made, so many rounds may yet look for a larger one further out.
KNOWN_WELL = 0.15  # Refining ends at this relative error of the scores that the moves give.
UNSTEERED_LOSS = 3.0  # Steering makes a step dearer, so it has to promise more than this gain.
REUSED_LOSS = 1.5  # The map of `start_from` is kept unless a new one promises more than this gain.


@dataclass(frozen=True)
class Training(Record):
    """How far the training has come."""

    steering: Array  # The importance of each cell for the next round.
    step: str = "explore"  # What the next round is for: "explore", "refine" or "check" the map of `start_from`.
    paths: int = FIRST_PATHS  # The size of the next round, if the budget allows.
    moves: Moves | None = None  # These are pooled over all rounds.
    longest_path: int = 1
    least_flux: float = 1.0  # This marks where the front was when it last moved.
    stalls: int = 0  # The rounds since then.
    further_rounds: int = 0  # The rounds since all scores were first made.


def first_training(importance: Array) -> Training:
    """Begin with a check of the map, if there is one already."""
    return Training(importance, "check", 2 * FIRST_PATHS) if importance.any() else Training(importance)


def steering_pays(transport: Transport, scores: int) -> bool:
    """Whether steering promises a gain. While a score is missing, it does if particles seldom reach some boxes."""
    unsteered = np.ones_like(transport.flux)
    if len(transport.scored) < scores and transport.flattening.max() > ADVANCE:
        return True
    return transport.loss(unsteered) > UNSTEERED_LOSS


def suits(table: Array, transport: Transport, scores: int) -> bool:
    """Whether a given map led to all the scores, and is nearly as efficient as the one that its round suggests."""
    return len(transport.scored) == scores and transport.loss(transport.in_boxes(table)) <= REUSED_LOSS


def next_training(last: Training, transport: Transport, scores: int, pays: bool) -> Training | None:
    """Choose the next round, given what all rounds up to the `last` have shown. Return None if none is needed."""
    least_flux = float(transport.flux.min())
    has_advanced = least_flux < last.least_flux / ADVANCE
    stalls = 0 if has_advanced else last.stalls + 1
    has_all_scores = len(transport.scored) == scores
    further_rounds = last.further_rounds + has_all_scores
    if last.step == "refine":
        explores = False
    elif has_all_scores:
        explores = has_advanced and transport.departures.min() < THIN and further_rounds <= FURTHER_ROUNDS
    else:
        explores = stalls <= PATIENCE[len(transport.scored) > 0] or last.paths < FIRST_PATHS

    if explores:
        step, steering = "explore", transport.importance + transport.flattening
        paths = last.paths if has_advanced else 2 * last.paths
    elif pays and transport.error > KNOWN_WELL:
        step, steering, paths = "refine", transport.defended, 2 * last.paths
    else:
        return None
    paths = min(paths, max(int(ROUND_STEPS / transport.steps(steering)), FEWEST_PATHS))
    if step == last.step == "refine" and paths <= last.paths:
        return None
    return replace(
        last,
        steering=transport.table(steering),
        step=step,
        paths=paths,
        least_flux=least_flux if has_advanced else last.least_flux,
        stalls=stalls,
        further_rounds=further_rounds,
    )


def findings(transport: Transport, scores: int, pays: bool) -> str:
    """Say in one sentence what the training has found so far."""
    moves, front = transport.moves, int(transport.flux.argmin())
    cells = np.count_nonzero(moves.spread(transport.boxes, transport.flux))
    box = int(transport.boxes[front])
    place = f"cell {tuple(map(int, np.unravel_index(box, moves.shape)))}" if box >= 0 else "the states in no cell"
    made = len(transport.scored)
    scored = "they scored" if made == scores else f"they made {made} of {scores} scores" if made else "none scored"
    verdict = "" if pays else "; steering by these cells would gain too little, and is left out"
    return (
        f"Particles reached {cells:,} of {math.prod(moves.shape):,} cells, with the front at {place}, which gets a "
        f"weight of {transport.flux[front]:.1g} a path, and {scored}{verdict}."
    )
