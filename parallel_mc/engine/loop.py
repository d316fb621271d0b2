"""The main loop of every method, which runs on the master: plan a round, run it on the ranks, and learn from it.

The loop also watches the clock, shows progress and writes checkpoints. A run may be stopped and resumed, even within a
round, and each stretch from a start to a stop is called a leg.
"""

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

# After so many evaluations, the user is warned if a value near zero keeps rtol out of reach. An earlier warning would
# often be wrong.
ZERO_WARNING_EVALS = 2**16
# If a time limit is the only goal, a round is planned for this share of the time left. A round that overruns is cut off
# before it can count.
CLOCK_MARGIN = 0.95


class Executor(Protocol):
    """The ranks that run the rounds."""

    hosts: list[str]

    @property
    def waited(self) -> float:
        """The seconds that the master has spent idle."""

    @property
    def stop_requested(self) -> bool: ...

    def run_round(
        self, round_: Round, absorb: Callable[[Report, int], None], tend: Callable[[], None], halt: Callable[[], bool]
    ) -> None:
        """Hand out a round's work until it is done or `halt` returns True.

        Each report of finished work goes to `absorb` with its rank, and `tend` is called often.
        """


@dataclass
class Loop:
    """One leg of a run, from its start or resumption until it is done or stopped."""

    run: Run
    task: Task
    method: Solver
    executor: Executor
    begun: float  # The leg began at this value of time.monotonic.
    deadline: float  # The job must have stopped by this time on the same clock, whatever the goal.
    save: Callable[[Result], None] | None
    checkpoint_seconds: float
    show: Callable[[Run], None]

    def __post_init__(self) -> None:
        ranks = self.run.ranks
        # This is the evaluations a second in the last round. Until then, earlier legs or the probe give it.
        self._rate = len(self.executor.hosts) * self.run.evals / max(float(ranks.busy_seconds.sum()), 1e-9)
        self._row = ranks.open_leg(self.executor.hosts)  # This leg's ranks start at this row of the table of work.
        self._time_up = self.begun + (self.run.goal.max_time or math.inf)
        self._next_save = time.monotonic() + self.checkpoint_seconds
        self._idling = Idling(len(self.executor.hosts))
        self._warned = self._stopping = False
        self._consistent = True  # This is False while the run's state is half updated, and must not be saved.

    def open(self, probe: Probe, trained: Any) -> None:
        """Record the probe as round 0 of a new run, and start the method, from another run's state if `trained`."""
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
        """Run rounds until the leg ends, and return the result. A failure leaves a checkpoint of the earlier work."""
        self.run.status = "stopped"
        try:
            while (status := self._advance()) is None:
                self.show(self.run)
        except BaseException:
            if self.save and self._consistent:
                with contextlib.suppress(Exception):  # If saving fails too, the first failure is the one to report.
                    self.save(self.result())
            raise
        self.run.status = status
        self.run.warnings += self._idling.warnings()
        return self.result()

    def result(self) -> Result:
        """Return the result so far, which is also what a checkpoint holds."""
        ranks, seconds = self.run.ranks, time.monotonic() - self.begun
        ranks.leg_seconds[-1], ranks.busy_seconds[self._row] = seconds, seconds - self.executor.waited
        return summarise(self.run, self.task, self.method)

    def _advance(self) -> str | None:
        """Run one round, planning it first unless one is unfinished. Return the status if the leg is over."""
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
        """Run the round's remaining work. If it is completed, add it to the run and let the method learn from it."""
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
        if tally is None:  # The round was halted, and stays current.
            return
        seconds = time.monotonic() - begun
        self._rate = (run.evals - spent) / max(seconds, 1e-6)
        # A wait for a silent rank is no fault of the plan, so it is not counted as idling.
        self._idling.add(current.plan, tally, min(seconds, worked))
        self._consistent = False
        round_estimate = run.close_round(current.plan, tally, current.owners, seconds)
        run.state, run.current = self.method.learn(self.task, run.state, current.plan, tally, round_estimate), None
        self._consistent = True
        if not self._warned and run.evals >= ZERO_WARNING_EVALS and needs_atol(run):
            self._warned = True
            warnings.warn(ZERO_INTEGRAL, RuntimeWarning, stacklevel=2)

    def _tend(self) -> None:
        """Show progress, and write a checkpoint if one is due."""
        self.show(self.run)
        # A stop is saved at once, because the job may be killed before a slow integrand returns.
        if not self._stopping and self._must_stop():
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
