"""The one loop that serves every method. It runs on the master."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from .advice import advised
from .diagnostics import ZERO_INTEGRAL
from .idling import Idling
from .method import Budget, Probe, Solver
from .plan import Task
from .result import Result
from .run import Run
from .stopping import goal_met
from .summary import needs_atol, summarise
from .tally import tally_block
from .work import Report, Round

ZERO_WARNING_EVALS = 2**16  # evaluations before a value near zero is reported as an obstacle to rtol
CLOCK_MARGIN = 0.95  # of the time left that a round may be planned to take, when the clock is the only goal


class Executor(Protocol):
    """The ranks that run the rounds."""

    hosts: list[str]

    @property
    def waited(self) -> float:
        """Seconds that the master has slept."""

    @property
    def stop_requested(self) -> bool: ...

    def run_round(
        self, round_: Round, absorb: Callable[[Report, int], None], tend: Callable[[], None], halt: Callable[[], bool]
    ) -> None:
        """Gives `absorb` each report and its rank, calls `tend` often, and hands out no more once `halt` is true."""


@dataclass
class Loop:
    """One leg of a run."""

    run: Run
    task: Task
    method: Solver
    executor: Executor
    begun: float  # by time.monotonic, as is `deadline`
    deadline: float  # when the job must have stopped, whatever the goal
    save: Callable[[Result], None] | None
    checkpoint_seconds: float
    show: Callable[[Run], None]

    def __post_init__(self) -> None:
        ranks = self.run.ranks
        # Evaluations a second in the last round; until there is one, as earlier legs or the probe suggest.
        self._rate = len(self.executor.hosts) * self.run.evals / max(float(ranks.busy_seconds.sum()), 1e-9)
        self._row = ranks.open_leg(self.executor.hosts)
        self._time_up = self.begun + (self.run.goal.max_time or math.inf)
        self._next_save = time.monotonic() + self.checkpoint_seconds
        self._idling = Idling(len(self.executor.hosts))
        self._warned = self._stopping = False
        self._consistent = True  # False while the run's state is half updated, and must not be saved

    def open(self, probe: Probe, trained: Any) -> None:
        """Takes the probe as round 0 of a new run."""
        run, tally = self.run, tally_block(probe.samples, probe.plan, probe.form, (self.run.seed, 0, 0))
        run.ranks.add_work(self._row, probe.plan.evals, 0.0)
        run.ranks.add_terms(self._row, tally.powers[:2], tally.exponent)
        run.close_round(probe.plan, tally, None, time.monotonic() - self.begun)
        run.warnings += probe.warnings
        self._rate = len(self.executor.hosts) / max(probe.eval_seconds, 1e-9)
        if not probe.exact:
            run.state = self.method.start(self.task, self._budget(), trained)
            run.state = self.method.after_probe(self.task, run.state, probe)

    def finish(self) -> Result:
        """Runs rounds until a rule ends the leg. A failure leaves a checkpoint of the work before it."""
        self.run.status = "stopped"
        try:
            while (status := self._advance()) is None:
                self.show(self.run)
        except BaseException:
            if self.save and self._consistent:
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    self.save(self.result())
            raise
        self.run.status = status
        self.run.warnings += self._idling.warnings()
        return self.result()

    def result(self) -> Result:
        ranks, seconds = self.run.ranks, time.monotonic() - self.begun
        ranks.leg_seconds[-1], ranks.busy_seconds[self._row] = seconds, seconds - self.executor.waited
        return summarise(self.run, self.task, self.method)

    def _advance(self) -> str | None:
        """Plans a round or carries one out; returns the status if the leg is over."""
        run, goal = self.run, self.run.goal
        if run.current is None:
            budget = self._budget()
            if run.state is None or goal_met(run, self.task, self.method, budget):
                return "done"
            self._consistent = False
            state, plan = self.method.plan(self.task, run.state, budget)
            if plan is None:
                return "tolerance_missed" if goal.has_tolerance and budget.shortfall > 1 else "done"
            assert plan.evals <= budget.left
            run.state, run.current = state, Round(len(run.rounds), advised(plan, run))
            self._consistent = True
        if self._must_stop():
            timed_out = time.monotonic() >= self._time_up
            return "done" if goal.by_clock_alone and timed_out else "stopped"
        self._carry_out(run.current)
        return None

    def _carry_out(self, current: Round) -> None:
        run, begun, spent = self.run, time.monotonic(), self.run.evals
        worked = 0.0

        def absorb(report: Report, rank: int) -> None:
            nonlocal worked
            worked += report.seconds
            self._consistent = False
            current.absorb(report, self.task, run.ranks, self._row + rank)
            self._consistent = True

        self.executor.run_round(current, absorb, self._tend, self._must_stop)
        tally = current.tree.root(current.plan)
        if tally is None:
            return
        seconds = time.monotonic() - begun
        self._rate = (run.evals - spent) / max(seconds, 1e-6)
        self._idling.add(current.plan, tally, min(seconds, worked))  # a wait for a silent rank is no fault of the plan
        self._consistent = False
        own = run.close_round(current.plan, tally, current.owners, seconds)
        run.state, run.current = self.method.learn(self.task, run.state, current.plan, tally, own), None
        self._consistent = True
        if not self._warned and run.evals >= ZERO_WARNING_EVALS and needs_atol(run):
            self._warned = True
            warnings.warn(ZERO_INTEGRAL, RuntimeWarning, stacklevel=2)

    def _tend(self) -> None:
        """Shows progress, and writes a checkpoint if one is due."""
        self.show(self.run)
        if not self._stopping and self._must_stop():  # a kill may follow before a slow integrand returns
            self._stopping, self._next_save = True, 0.0
        if self.save and time.monotonic() >= self._next_save:
            begun = time.monotonic()
            self.save(self.result())
            self._next_save = time.monotonic() + max(self.checkpoint_seconds, time.monotonic() - begun)

    def _must_stop(self) -> bool:
        return self.executor.stop_requested or time.monotonic() >= min(self._time_up, self.deadline)

    def _budget(self) -> Budget:
        run, goal = self.run, self.run.goal
        estimate = run.estimate if run.counted else None
        left = wanted = max(goal.cap - run.evals, 0)
        if goal.by_clock_alone and self._rate:
            wanted = max(int(CLOCK_MARGIN * self._rate * (self._time_up - time.monotonic())), 0)
        return Budget(
            spent=run.evals,
            left=left,
            wanted=wanted,
            open_ended=goal.has_tolerance or goal.by_clock_alone,
            shortfall=math.inf if estimate is None else goal.shortfall(estimate, run.form),
            inherited=run.inherited,
            estimate=estimate,
            tolerance=(goal.rtol or 0.0, goal.atol or 0.0),
            cost=goal.cost,
        )
