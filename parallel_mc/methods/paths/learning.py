"""Splitting by an importance that the run learns, for a walk with an `ImportanceMap`.

Training rounds record the particles' moves between cells, and do not count in the answer. They go in this order:

1. Explore: split so that every cell that has been reached holds about as many particles, which pushes the front of
   the reached cells outwards. Repeat until the front stops.
2. Refine: steer by the importance that the moves so far give, in rounds of doubling size, until it is known well.

The rounds that count are then steered by that importance. Where it would gain too little, they are not steered at all.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.diagnostics import effective_samples
from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import Samples, Task
from ...engine.tally import Tally
from ...errors import InputError
from ...points.streams import stream
from ...problems.importance_map import ImportanceMap
from ...problems.walk import Walk
from ...records import Array, Integers, Record
from .guides import RecordingGuide, count_scores
from .moves import Moves
from .pacing import Load
from .transport import Transport
from .walking import PROBE_PATHS, WalkPlan, WalkState, probe_walk
from .windowed import Windowed
from .windows import STEERED_FLOOR, Window

FIRST_PATHS = 2**10  # A larger round moves the front further, but costs more where nothing is rare.
FEWEST_PATHS = 32  # A smaller round would teach nothing.
ROUND_SHARE = 1 / 8  # A round takes at most this share of the remaining budget, and all rounds at most half of it.
ROUND_STEPS = 2**22  # A round takes at most about this many steps, which bounds the memory of its moves.
FEWEST_MOVES = 2**16  # Beyond so many, the pool keeps one move for two steps: finer boxes would never be resolved.
FEWEST_BLOCKS = 4  # More blocks would occupy more ranks, but each block pays for the calls of its longest path.

THIN = 8  # A box that fewer particles have left lies on the front.
ADVANCE = 8  # The front has moved if the least flux in any box has fallen by this factor.
PATIENCE = (7, 2)  # A front that stands is tried with twice the paths this often: before any score, and after one.
FURTHER_ROUNDS = 6  # Once all scores have been made, so many rounds may yet look for a larger one further out.
KNOWN_WELL = 0.15  # Refining ends at this relative error of the scores that the moves give.
UNSTEERED_LOSS = 3.0  # Steering makes a step dearer, so it has to promise more than this gain.
REUSED_LOSS = 1.5  # The map of `start_from` is kept unless a new one promises more than this gain.

# Few paths score, and their sums are very skewed. A tolerance waits for so many effective samples, since with fewer the
# error is unsure and the tail looks heavy. It does not wait beyond so many paths.
TRUSTED_SAMPLES, LONGEST_WAIT = 300, 2**22

COUNTING = Windowed()  # This runs the rounds that count, under the window that training gives it.


@dataclass(frozen=True, kw_only=True)
class TrainingPlan(WalkPlan):
    """A round that records its moves. Its window has the importance that steers it."""

    widths: Integers  # The moves are recorded between boxes of at least these widths.

    def run(self, task: Task, round_: int, block: int) -> Samples:
        walk: Walk = task.problem
        start, stop = self.span(block)
        rng = stream(task.seed, round_, block)
        origin = walk.begin(rng, stop - start)
        assert self.window.importance is not None
        guide = RecordingGuide(_grid(walk), self.window.importance, origin.paths, task.form, self.widths)
        samples = self.samples(walk, task.form, rng, origin, guide)
        return replace(samples, rows=guide.moves().as_rows() | {"longest": np.array([samples.sums["calls"]])})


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


@dataclass(frozen=True)
class MapState(Record, kind="map_state"):
    """The state of a walk that learns its importance."""

    walk: WalkState  # The state of the rounds that count.
    shape: tuple[int, ...]
    importance: Array  # The best map so far, as a `Guide` takes it.
    history: tuple[tuple[str, int, str], ...] = ()  # The name, the paths and the outcome of each step of training.
    is_trained: bool = False
    training: Training | None = None  # This is scratch, so it may be lost from a file that other code wrote.


@dataclass(frozen=True)
class Learning(Solver):
    """What `auto` and `splitting` do for a walk with an `ImportanceMap`."""

    name = "splitting"
    solves = (Walk,)

    def least_evals(self, problem: Walk) -> int:
        return COUNTING.least_evals(problem)

    def probe(self, problem: Walk, seed: int, cap: int) -> Probe:
        grid = _grid(problem)
        probe = probe_walk(problem, seed, cap, _steered_by(np.zeros(grid.cells + 1)), counts=False)
        return replace(probe, fingerprint=np.append(probe.fingerprint, grid.shape))

    def start(self, task: Task, budget: Budget, trained: object) -> MapState:
        grid = _grid(task.problem)
        if trained is None:
            return MapState(WalkState(COUNTING.window(task.problem)), grid.shape, np.zeros(grid.cells + 1))
        if not isinstance(trained, MapState):
            raise InputError("start_from must be a run of a walk that learned an ImportanceMap, and this is none")
        if trained.shape != grid.shape:
            raise InputError(f"start_from has an importance map of shape {trained.shape}, not {grid.shape}")
        return MapState(WalkState(_steered_by(trained.importance)), grid.shape, trained.importance)

    def after_probe(self, task: Task, state: MapState, probe: Probe) -> MapState:
        return replace(state, walk=COUNTING.after_probe(task, state.walk, probe))

    def plan(self, task: Task, state: MapState, budget: Budget) -> tuple[MapState, WalkPlan | None]:
        if not state.is_trained:
            training = state.training or _first_training(state.importance)
            if paths := _affordable(training.paths, state, budget):
                plan = TrainingPlan(
                    size=paths,
                    block=_training_block(paths, state.walk.load, task.problem.max_block),
                    counts=False,
                    window=_steered_by(training.steering),
                    widths=training.moves.widths if training.moves else np.ones(len(state.shape), np.int64),
                )
                return replace(state, training=training), plan
        if state.walk.paths:
            return state, COUNTING.plan(task, state.walk, budget)[1]
        # Training has shown that a round about as large as itself is needed, so the rounds need not start small.
        # Any rounds that counted before were steered by an unfinished map, and would spoil the answer.
        first = COUNTING.next_plan(task, state.walk, replace(budget, shortfall=math.inf), _trained_paths(state) // 4)
        return state, first and replace(first, restart=True)

    def learn(self, task: Task, state: MapState, plan: WalkPlan, tally: Tally, estimate: Estimate) -> MapState:
        if plan.counts:
            return replace(state, walk=COUNTING.learn(task, state.walk, plan, tally, estimate))
        before = state.training
        assert before is not None
        new_moves = Moves.of_rows(state.shape, tally.rows)
        moves = Moves.pooled([new_moves] if before.moves is None else [before.moves, new_moves])
        moves = moves.at_most(max(moves.steps / 2, FEWEST_MOVES))
        longest_path = max(before.longest_path, int(tally.rows["longest"].max()))
        transport = Transport.of(moves, longest_path)
        scores = count_scores(task.form)

        is_reused = before.step == "check" and _suits(state.importance, transport, scores)
        pays = _steering_pays(transport, scores)
        importance = state.importance if is_reused else transport.table(transport.defended)
        training = replace(before, moves=moves, longest_path=longest_path, paths=plan.size)
        after = None if is_reused else _next_training(training, transport, scores, pays)
        outcome = "The map of start_from suits this walk." if is_reused else _outcome(transport, scores, pays)
        window = _steered_by(importance) if pays else COUNTING.window(task.problem)
        return replace(
            state,
            walk=WalkState(window, state.walk.load.after(plan.size, plan.block, tally.sums)),
            importance=importance,
            history=_extended(state.history, before.step, plan.size, outcome),
            is_trained=after is None,
            training=after,
        )

    def vouches(self, task: Task, state: MapState, estimate: Estimate) -> bool:
        if not state.walk.window.steered or estimate.samples >= LONGEST_WAIT:
            return True
        return bool(effective_samples(estimate).min() >= TRUSTED_SAMPLES)

    def details(self, task: Task, state: MapState) -> dict[str, Any]:
        """Cells that no particle reached are shown with the least importance of the others."""
        table = state.importance[:-1]
        known = table > 0
        importance = np.where(known, table, table[known].min() if known.any() else 1).reshape(state.shape)
        training = [{"step": step, "evals": paths, "outcome": outcome} for step, paths, outcome in state.history]
        return COUNTING.details(task, state.walk) | {"importance": importance, "training": training}

    def warnings(self, task: Task, state: MapState, estimate: Estimate) -> list[str]:
        """Say how far the front got, if nothing has scored, or if unfinished training has left a score at 0."""
        is_seen = estimate.magnitude.reshape(1 + task.form.is_complex, -1).any(axis=0)
        if not state.history or is_seen.all() or (is_seen.any() and state.is_trained):
            return []
        if state.is_trained or (state.training and state.training.stalls > 1):
            remedy = "check that the score can be reached, and that the cells mark every stage of the way to it"
        else:
            remedy = "training was cut short, so raise evals or max_time"
        _, _, outcome = state.history[-1]
        return [f"a score was never made: {remedy}. {outcome}"]


def _grid(walk: Walk) -> ImportanceMap:
    assert walk.importance_map is not None
    return walk.importance_map


def _steered_by(importance: Array) -> Window:
    return Window(STEERED_FLOOR, steered=True, importance=importance)


def _first_training(importance: Array) -> Training:
    """Begin with a check of the map, if there is one already."""
    return Training(importance, "check", 2 * FIRST_PATHS) if importance.any() else Training(importance)


def _trained_paths(state: MapState) -> int:
    return PROBE_PATHS + sum(paths for _, paths, _ in state.history)


def _affordable(paths: int, state: MapState, budget: Budget) -> int:
    """Return how many of these paths the budget grants a round of training, or 0 if it is time for rounds that count.

    Once rounds have counted, training goes on only for a goal so much larger that their loss hardly matters.
    """
    if state.walk.paths and budget.wanted < 4 * budget.spent:
        return 0
    paths = min(paths, int(ROUND_SHARE * budget.wanted))
    is_within_half = _trained_paths(state) + paths <= budget.wanted - paths
    return paths if paths >= FEWEST_PATHS and is_within_half else 0


def _training_block(paths: int, load: Load, max_block: int) -> int:
    """Return a size of block that fills the calls of `step`, but leaves a few blocks for the ranks to share."""
    blocks = min(FEWEST_BLOCKS, load.affordable_blocks)
    block = min(paths / blocks, load.full_block, load.largest_block(max_block))
    return math.ceil(paths / math.ceil(paths / block))


def _steering_pays(transport: Transport, scores: int) -> bool:
    """Whether steering promises a gain. While a score is missing, it does if particles seldom reach some boxes."""
    unsteered = np.ones_like(transport.flux)
    if len(transport.scored) < scores and transport.flattening.max() > ADVANCE:
        return True
    return transport.loss(unsteered) > UNSTEERED_LOSS


def _suits(table: Array, transport: Transport, scores: int) -> bool:
    """Whether a given map led to all the scores, and is nearly as efficient as the one that its round suggests."""
    return len(transport.scored) == scores and transport.loss(transport.in_boxes(table)) <= REUSED_LOSS


def _next_training(last: Training, transport: Transport, scores: int, pays: bool) -> Training | None:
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
        explores = stalls <= PATIENCE[len(transport.scored) > 0]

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


def _outcome(transport: Transport, scores: int, pays: bool) -> str:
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


def _extended(
    history: tuple[tuple[str, int, str], ...], step: str, paths: int, outcome: str
) -> tuple[tuple[str, int, str], ...]:
    """Add a round to the history. Successive rounds of one step share a row."""
    if history and history[-1][0] == step:
        return (*history[:-1], (step, history[-1][1] + paths, outcome))
    return (*history, (step, paths, outcome))
