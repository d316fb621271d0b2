"""What the methods share that follow each path under one window: a sample is the sum over a path's whole tree."""

from __future__ import annotations

import itertools
import time
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import Plan, Samples, Task
from ...engine.tally import Tally
from ...points.streams import stream
from ...problems.base import Form
from ...problems.returned import digest
from ...problems.walk import Origin, Walk
from ...records import Array, Record
from .deposits import Deposits
from .pacing import Load, next_round
from .probing import refuse_trained, signed
from .survey import Survey, floor_for
from .tails import Peaks, factor_sums, rare_share
from .walker import Observer, Particles, Walker
from .windows import Window

PROBE_PATHS = 32  # enough for a changed model to show when a run is resumed; the master follows them alone
TRACED_STEPS = 1000  # of those paths go into the fingerprint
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
        return self.samples(task.problem, task.form, rng, task.problem.begin(rng, stop - start))

    def samples(self, walk: Walk, form: Form, rng: np.random.Generator, origin: Origin, *further: Observer) -> Samples:
        survey = Survey(walk.score_width(form)) if self.survey else None
        peaks = Peaks(len(origin.weights)) if self.window.ceiling == np.inf else None
        deposits = Deposits(walk, origin.paths)
        observers = [observer for observer in (survey, peaks, deposits) if observer]
        walker = Walker(walk, form, rng, self.window, [*observers, *further])
        particles, totals = walker.set_out(origin)
        walker.follow(particles, totals)
        observed, counts = deposits.finish(walker.depth)
        sums = walker.counts | counts | ({"scored": survey.scored()} if survey else {})
        sums |= {"peaks": peaks.histogram()} if peaks else {}
        if (factors := origin.first_factors()) is not None:
            sums["first_factors"] = factor_sums(factors)
        return Samples(origin.answers(totals), observed=observed, sums=sums)


@dataclass(frozen=True)
class WalkState(Record, kind="walk_state"):
    """The state of a method for walks."""

    window: Window
    load: Load = field(default_factory=Load)
    paths: int = 0  # after the probe
    sums: dict[str, Any] = field(default_factory=dict)  # over all rounds


def probe_walk(problem: Walk, seed: int, cap: int, window: Window, counts: bool) -> Probe:
    """Follows a few paths to their ends. All that they meet goes into the fingerprint."""
    begun, rng, trace, seen = time.perf_counter(), stream(seed, 0, 0), np.zeros(3), itertools.count()

    def observe(particles: Particles, scores: Array) -> None:
        if next(seen) < TRACED_STEPS:
            trace[:] += digest(particles.states), digest(particles.weights), digest(scores)

    origin = problem.begin(rng, PROBE_PATHS)
    form = problem.form(origin.states)
    plan = WalkPlan(size=PROBE_PATHS, block=PROBE_PATHS, counts=counts, window=window, survey=not window.floor)
    samples = plan.samples(problem, form, rng, origin, observe)
    deposited = [digest(array) for arrays in samples.observed.values() for array in arrays]
    fingerprint = np.concatenate([trace, [samples.sums["steps"]], np.abs(samples.values).sum(axis=1), deposited])
    probe = Probe(form, plan, samples, fingerprint, (time.perf_counter() - begun) / PROBE_PATHS)
    return signed(probe, lambda rng: problem.signature(rng, form), problem.signature_paths, cap)


@dataclass(frozen=True)
class Walking(Solver):
    """A subclass gives the window. If its floor is 0, the first rounds find one."""

    solves = (Walk,)

    @abstractmethod
    def window(self, problem: Walk) -> Window: ...

    def least_evals(self, problem: Any) -> int:
        return PROBE_PATHS + 2

    def probe(self, problem: Any, seed: int, cap: int) -> Probe:
        return probe_walk(problem, seed, cap, self.window(problem), counts=True)

    def start(self, task: Task, budget: Budget, trained: Any) -> WalkState:
        refuse_trained(self.name, trained)
        return WalkState(self.window(task.problem))

    def after_probe(self, task: Task, state: Any, probe: Probe) -> WalkState:
        sums, load = probe.samples.sums, Load.of_probe(probe)
        if "scored" not in sums:
            return replace(state, load=load)
        return WalkState(replace(state.window, floor=floor_for(sums["scored"])), load, 0, {"scored": sums["scored"]})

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

    def warnings(self, task: Task, state: Any, estimate: Estimate) -> list[str]:
        seen = estimate.magnitude > 0
        relative_errors = estimate.error[seen] / estimate.magnitude[seen]
        if "first_factors" not in state.sums or not (share := rare_share(state.sums["first_factors"], relative_errors)):
            return []
        return [
            f"only one step in {1 / share:,.0f} lands where the kernel matters, so the later terms of the series may "
            f"be missing from value and error: {task.problem.remedy}"
        ]
