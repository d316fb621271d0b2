"""The base of the methods that follow each path under one weight window. A sample is the sum over a path's tree."""

from __future__ import annotations

import itertools
import time
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import BlockValues, Plan, Task
from ...engine.tally import Tally
from ...points.streams import stream
from ...problems.base import Form
from ...problems.returned import digest
from ...problems.walk import Origin, Walk
from ...records import Array, Record
from .deposits import Deposits
from .guides import Guide
from .pacing import Load, next_round
from .probing import refuse_trained, with_signature
from .survey import Survey, floor_for
from .tails import PeakWeights, factor_sums, rare_share
from .walker import Observer, Particles, Walker
from .windows import Window

PROBE_PATHS = 32  # The master follows these alone. They are enough to show a changed model when a run is resumed.
TRACED_STEPS = 1000  # So many steps of those paths go into the fingerprint.
# A survey looks for the floor of the window. It makes steps dearer, so only small early rounds have one.
SURVEY_PATHS = 2**12  # Such a round has at most this many paths.
SURVEY_SHARE = 1 / 16  # It takes at most this share of the budget.
SURVEY_DEPTH = 1 / 16  # It lowers the floor by this factor, to see whether lighter particles score.


@dataclass(frozen=True, kw_only=True)
class WalkPlan(Plan, kind="walk_plan"):
    window: Window
    survey: bool = False

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        start, stop = self.span(block)
        rng = stream(task.seed, round_, block)
        origin = task.problem.begin(rng, stop - start)
        return self.samples(task.problem, task.form, rng, origin, self.guide(task.problem, origin))

    def guide(self, walk: Walk, origin: Origin) -> Guide | None:
        if walk.importance_map is None or self.window.importance is None:
            return None
        return Guide(walk.importance_map, self.window.importance, origin.paths)

    def samples(
        self, walk: Walk, form: Form, rng: np.random.Generator, origin: Origin, guide: Guide | None, *further: Observer
    ) -> BlockValues:
        """Follow the paths of one block to their ends."""
        survey = Survey(walk.score_width(form)) if self.survey else None
        peaks = PeakWeights(len(origin.weights)) if self.window.ceiling == np.inf else None
        deposits = Deposits(walk, origin.paths)
        observers = [observer for observer in (survey, peaks, deposits) if observer]
        walker = Walker(walk, form, rng, self.window, [*observers, *further], guide)
        particles, totals = walker.set_out(origin)
        walker.follow(particles, totals)
        observed, counts = deposits.finish(walker.depth)
        sums = walker.counts | counts
        if survey:
            sums["scored"] = survey.scored()
        if peaks:
            sums["peaks"] = peaks.histogram()
        if (factors := origin.first_factors()) is not None:
            sums["first_factors"] = factor_sums(factors)
        return BlockValues(origin.answers(totals), observed=observed, sums=sums)


@dataclass(frozen=True)
class WalkState(Record, kind="walk_state"):
    """The state of a method for walks."""

    window: Window
    load: Load = field(default_factory=Load)
    paths: int = 0  # The paths so far, without those of the probe.
    sums: dict[str, Any] = field(default_factory=dict)  # The blocks' sums, added up over all rounds.


def probe_walk(problem: Walk, seed: int, cap: int, window: Window, counts: bool) -> Probe:
    """Follow a few paths to their ends. All that they meet goes into the fingerprint."""
    begun, rng = time.perf_counter(), stream(seed, 0, 0)
    trace, steps = np.zeros(3), itertools.count()

    def observe(particles: Particles, scores: Array) -> None:
        if next(steps) < TRACED_STEPS:
            trace[:] += digest(particles.states), digest(particles.weights), digest(scores)
            if problem.importance_map and window.steered:
                trace[0] += digest(problem.importance_map.cells_of(particles.states))

    origin = problem.begin(rng, PROBE_PATHS)
    form = problem.form(origin.states)
    plan = WalkPlan(size=PROBE_PATHS, block=PROBE_PATHS, counts=counts, window=window, survey=not window.floor)
    samples = plan.samples(problem, form, rng, origin, plan.guide(problem, origin), observe)
    deposited = [digest(array) for arrays in samples.observed.values() for array in arrays]
    fingerprint = np.concatenate([trace, [samples.sums["steps"]], np.abs(samples.values).sum(axis=1), deposited])
    probe = Probe(form, plan, samples, fingerprint, (time.perf_counter() - begun) / PROBE_PATHS)
    return with_signature(probe, lambda rng: problem.signature(rng, form), problem.signature_paths, cap)


@dataclass(frozen=True)
class Walking(Solver):
    """A subclass gives the window. If its floor is 0, the first rounds find one."""

    solves = (Walk,)

    @abstractmethod
    def window(self, problem: Walk) -> Window: ...

    def least_evals(self, problem: Walk) -> int:
        return PROBE_PATHS + 2

    def probe(self, problem: Walk, seed: int, cap: int) -> Probe:
        return probe_walk(problem, seed, cap, self.window(problem), counts=True)

    def start(self, task: Task, budget: Budget, trained: object) -> WalkState:
        refuse_trained(self.name, trained)
        return WalkState(self.window(task.problem))

    def after_probe(self, task: Task, state: WalkState, probe: Probe) -> WalkState:
        state = replace(state, load=Load.of_probe(probe))
        if (scored := probe.samples.sums.get("scored")) is None:
            return state
        return replace(state, window=replace(state.window, floor=floor_for(scored)), sums={"scored": scored})

    def plan(self, task: Task, state: WalkState, budget: Budget) -> tuple[WalkState, WalkPlan | None]:
        return state, self.next_plan(task, state, budget, state.paths + PROBE_PATHS)

    def next_plan(self, task: Task, state: WalkState, budget: Budget, done: int) -> WalkPlan | None:
        """Plan a round that counts, of a size that suits a run in which `done` paths have counted."""
        size, block = next_round(budget, done, 1, state.load, task.problem.max_block)
        if not size:
            return None
        finds_floor = not (state.window.steered or self.window(task.problem).floor)
        is_small = state.paths < SURVEY_PATHS and size <= min(SURVEY_PATHS, SURVEY_SHARE * budget.left)
        survey = finds_floor and (is_small or not state.window.floor)
        window = replace(state.window, floor=state.window.floor * SURVEY_DEPTH) if survey else state.window
        return WalkPlan(size=size, block=block, window=window, survey=survey)

    def learn(self, task: Task, state: WalkState, plan: WalkPlan, tally: Tally, estimate: Estimate) -> WalkState:
        sums = state.sums | {name: state.sums.get(name, 0) + total for name, total in tally.sums.items()}
        window = replace(state.window, floor=floor_for(sums["scored"])) if plan.survey else state.window
        load = state.load.after(plan.size, plan.block, tally.sums)
        return replace(state, window=window, load=load, paths=state.paths + plan.size, sums=sums)

    def details(self, task: Task, state: WalkState) -> dict[str, Any]:
        details = {}
        if state.paths:
            details["steps_per_path"] = state.sums["steps"] / state.paths
        if "scored" in state.sums:
            details["roulette_below"] = state.window.floor
        return details

    def warnings(self, task: Task, state: WalkState, estimate: Estimate) -> list[str]:
        if "first_factors" not in state.sums:
            return []
        seen = estimate.magnitude > 0
        relative_errors = estimate.error[seen] / estimate.magnitude[seen]
        if not (share := rare_share(state.sums["first_factors"], relative_errors)):
            return []
        return [
            f"only one step in {1 / share:,.0f} lands where the kernel matters, so the later terms of the series may "
            f"be missing from value and error: {task.problem.remedy}"
        ]
