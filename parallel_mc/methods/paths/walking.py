"""What the methods share that follow each path under one window: a sample is the sum over a path's whole tree."""

from __future__ import annotations

import time
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import Plan, Samples, Task
from ...engine.tally import Tally
from ...errors import InputError
from ...points.streams import stream
from ...problems.returned import digest
from ...problems.walk import Walk
from ...records import Array, Record
from .pacing import Load, next_round
from .survey import Survey, floor_for
from .tails import Peaks
from .walker import Observer, Particles, Walker, answers
from .windows import Window

PROBE_PATHS = 32  # enough for a changed model to show when a run is resumed; the master follows them alone
SURVEY_PATHS = 2**12  # in a round, at most,
SURVEY_SHARE = 1 / 16  # and at most this share of the budget, since a survey makes steps dearer
SURVEY_DEPTH = 1 / 16  # of the floor so far: a survey looks this far under it


@dataclass(frozen=True, kw_only=True)
class WalkPlan(Plan, kind="walk_plan"):
    window: Window
    survey: bool = False

    def run(self, task: Task, round_: int, block: int) -> Samples:
        start, stop = self.span(block)
        rng = stream(task.seed, round_, block)
        origin = task.problem.begin(rng, stop - start)
        walker = Walker(task.problem, task.form, rng, self.window)
        survey = Survey(task.form.components if origin.gain is None else 1) if self.survey else None
        peaks = Peaks(stop - start) if self.window.ceiling == np.inf else None
        walker.observers = [observer for observer in (survey, peaks) if observer]
        particles, totals = walker.set_out(origin)
        walker.follow(particles, totals)
        sums = walker.counts | ({"scored": survey.scored} if survey else {})
        return Samples(answers(origin, totals), sums=sums | ({"peaks": peaks.histogram()} if peaks else {}))


@dataclass(frozen=True)
class WalkState(Record, kind="walk_state"):
    """The state of a method for walks."""

    window: Window
    load: Load = field(default_factory=Load)
    paths: int = 0  # after the probe
    sums: dict[str, Any] = field(default_factory=dict)  # over all rounds


def probe_walk(problem: Walk, seed: int, window: Window, counts: bool) -> Probe:
    """Follows a few paths to their ends. All that they meet goes into the fingerprint."""
    begun, rng, trace = time.perf_counter(), stream(seed, 0, 0), np.zeros(3)

    def observe(particles: Particles, scores: Array) -> None:
        if walker.depth < 1000:
            trace[:] += digest(particles.states), digest(particles.weights), digest(scores)

    origin = problem.begin(rng, PROBE_PATHS)
    observers: list[Observer] = [observe]
    walker = Walker(problem, problem.form(origin.states), rng, window, observers)
    particles, totals = walker.set_out(origin)
    walker.follow(particles, totals)
    values = answers(origin, totals)
    plan = WalkPlan(size=PROBE_PATHS, block=PROBE_PATHS, counts=counts, window=window)
    fingerprint = np.concatenate([trace, [walker.counts["steps"]], np.abs(values).sum(axis=1)])
    return Probe(walker.form, plan, Samples(values), fingerprint, (time.perf_counter() - begun) / PROBE_PATHS)


def refuse_trained(name: str, trained: Any) -> None:
    if trained is not None:
        raise InputError(f"start_from reuses the sampler of an integral, and {name} has none here: leave it out")


@dataclass(frozen=True)
class Walking(Solver):
    """A subclass gives the window. If its floor is 0, the first rounds find one."""

    solves = (Walk,)

    @abstractmethod
    def window(self, problem: Walk) -> Window: ...

    def least_evals(self, problem: Any) -> int:
        return PROBE_PATHS + 2

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        return probe_walk(problem, seed, self.window(problem), counts=True)

    def start(self, task: Task, budget: Budget, trained: Any) -> WalkState:
        refuse_trained(self.name, trained)
        return WalkState(self.window(task.problem))

    def plan(self, task: Task, state: Any, budget: Budget) -> tuple[WalkState, WalkPlan | None]:
        size, block = next_round(budget, state.paths + PROBE_PATHS, 1, state.load, task.problem.max_block)
        if not size:
            return state, None
        small = state.paths < SURVEY_PATHS and size <= min(SURVEY_PATHS, SURVEY_SHARE * budget.left)
        survey = not self.window(task.problem).floor and (small or not state.window.floor)
        window = replace(state.window, floor=state.window.floor * SURVEY_DEPTH) if survey else state.window
        return state, WalkPlan(size=size, block=block, window=window, survey=survey)

    def learn(self, task: Task, state: Any, plan: Any, tally: Tally, estimate: Estimate) -> WalkState:
        sums = state.sums | {name: state.sums.get(name, 0) + total for name, total in tally.sums.items()}
        window = replace(state.window, floor=floor_for(sums["scored"])) if plan.survey else state.window
        return WalkState(window, state.load.after(plan.size, plan.block, tally.sums), state.paths + plan.size, sums)

    def details(self, task: Task, state: Any) -> dict[str, Any]:
        found = {"steps_per_path": state.sums["steps"] / state.paths} if state.paths else {}
        return found | ({"roulette_below": state.window.floor} if "scored" in state.sums else {})
