"""Splitting by an importance that the run learns, for a walk with an `ImportanceMap`.

Training rounds record the particles' moves between cells (moves.py), from which follows an importance for each cell
(transport.py). They do not count in the answer. When the schedule or the budget ends them, the rounds that count are
steered by that importance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.diagnostics import effective_samples
from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import BlockValues, Task
from ...engine.tally import Tally
from ...errors import InputError
from ...points.streams import stream
from ...problems.importance_map import ImportanceMap
from ...problems.walk import Walk
from ...records import Array, Integers, Record
from .guides import RecordingGuide, count_scores
from .moves import Moves
from .pacing import Load
from .schedule import FEWEST_PATHS, Training, findings, first_training, next_training, steering_pays, suits
from .transport import Transport
from .walking import PROBE_PATHS, WalkPlan, WalkState, probe_walk
from .windowed import Windowed
from .windows import STEERED_FLOOR, Window

ROUND_SHARE = 1 / 8  # A round takes at most this share of the remaining budget, and all rounds half of the whole.
FEWEST_MOVES = 2**16  # Beyond so many moves, the pool is held to one for two steps, which is still finer than is used.
FEWEST_BLOCKS = 4  # More blocks would occupy more ranks, but each block pays for the calls of its longest path.

# Few paths score, and their sums are very skewed. A tolerance waits for so many effective samples, since with fewer the
# error is unsure and the tail looks heavy. It does not wait beyond so many paths.
TRUSTED_SAMPLES, LONGEST_WAIT = 300, 2**22

COUNTING = Windowed()  # This runs the rounds that count, under the window that training gives it.


@dataclass(frozen=True, kw_only=True)
class TrainingPlan(WalkPlan):
    """A round that records its moves. Its window has the importance that steers it."""

    widths: Integers  # The moves are recorded between boxes of at least these widths.

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        walk: Walk = task.problem
        start, stop = self.span(block)
        rng = stream(task.seed, round_, block)
        origin = walk.begin(rng, stop - start)
        assert self.window.importance is not None
        guide = RecordingGuide(_grid(walk), self.window.importance, origin.paths, task.form, self.widths)
        samples = self.samples(walk, task.form, rng, origin, guide)
        return replace(samples, rows=guide.moves().as_rows() | {"longest": np.array([samples.sums["calls"]])})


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
            training = state.training or first_training(state.importance)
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
        # The first round that counts is about as large as all the training, so that the answer does not lag behind it.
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

        is_reused = before.step == "check" and suits(state.importance, transport, scores)
        pays = steering_pays(transport, scores)
        importance = state.importance if is_reused else transport.table(transport.defended)
        training = replace(before, moves=moves, longest_path=longest_path, paths=plan.size)
        after = None if is_reused else next_training(training, transport, scores, pays)
        outcome = "The map that was given suits this walk." if is_reused else findings(transport, scores, pays)
        window = _steered_by(importance) if pays else COUNTING.window(task.problem)
        return replace(
            state,
            walk=WalkState(window, state.walk.load.after(plan.size, plan.block, tally.sums)),
            importance=importance,
            history=_extended(state.history, before.step, plan.size, outcome),
            is_trained=after is None,
            training=after,
        )

    def has_converged(self, task: Task, state: MapState, estimate: Estimate) -> bool:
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


def _extended(
    history: tuple[tuple[str, int, str], ...], step: str, paths: int, outcome: str
) -> tuple[tuple[str, int, str], ...]:
    """Add a round to the history. Successive rounds of one step share a row."""
    if history and history[-1][0] == step:
        return (*history[:-1], (step, history[-1][1] + paths, outcome))
    return (*history, (step, paths, outcome))
