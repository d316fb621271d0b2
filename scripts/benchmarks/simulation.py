"""Runs the real master against simulated workers.

Rank 0's code is the product's, and is timed as it runs: planning, scheduling, tallies, training and checkpoints.
The workers and the network are a queue of events on a virtual clock, with costs measured between two real ranks.
"""

from __future__ import annotations

import heapq
import itertools
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from sleeping import CHEAP, PEAK, Load, Sleeper

import parallel_mc as pmc
from parallel_mc.engine.plan import DivisiblePlan, Task
from parallel_mc.engine.work import Call, Piece, Report, Runner
from parallel_mc.parallel.agreement import Specimen
from parallel_mc.parallel.link import Link, unpack
from parallel_mc.parallel.messages import Briefing, End, Goodbye, Inspection, Ping
from parallel_mc.parallel.mpi_link import LONGEST_NAP, MpiLink, nap_seconds
from parallel_mc.parallel.scheduler import COMPUTING_MASTER

TRIALS = 2000
LONG_MESSAGE = 2**20  # bytes


@dataclass(frozen=True)
class Wire:
    """Seconds for each step of a message, pickling included."""

    send: float
    receive: float
    latency: float
    byte: float
    oversleep: float  # by which a sleep overruns


def measure_wire(comm: Any) -> Wire:
    """Collective: ranks 0 and 1 exchange pieces and reports of the usual size, then long messages."""
    link = MpiLink(comm)
    piece = Piece(0, 512, 16, 0.4, 0.1, 5e-3)
    report = Report(piece, 512, 1.0, [Call(0.1, 16), Call(0.2, 32)], slices=[(0, np.zeros((1, 512)))])

    def exchange(asked: Any, trials: int) -> np.ndarray:
        """The median seconds for rank 0 to send, to wait for the report, and to take it in."""
        marks = np.zeros((trials, 4))
        for mark in marks if link.rank < 2 else ():
            mark[0] = time.perf_counter()
            if link.rank == 0:
                link.send(1, asked)
            mark[1] = mark[2] = time.perf_counter()
            while link.poll() is None:
                mark[2] = time.perf_counter()
            mark[3] = time.perf_counter()
            if link.rank == 1:
                link.send(0, report)
        return np.median(np.diff(marks), axis=0)

    send, there_and_back, receive = exchange(piece, TRIALS)
    byte = exchange(bytes(LONG_MESSAGE), TRIALS // 20).sum() / LONG_MESSAGE
    begun = time.perf_counter()
    for _ in range(100):
        time.sleep(1e-3)
    link.close(orderly=True)
    return Wire(send, receive, there_and_back / 2, byte, (time.perf_counter() - begun) / 100 - 1e-3)


@dataclass
class Block:
    """A block's values, computed once for all the simulated workers that share it."""

    raw: np.ndarray
    cost_to: np.ndarray  # seconds for all points before each
    draw_seconds: float
    left: int


@dataclass
class Worker:
    slowness: float
    free_at: float
    silent_from: float
    pace: float = 0.0
    block: tuple[int, int] | None = None  # the (round, block) whose points it has drawn


class SimulatedLink(Link):
    """Rank 0's link to workers that exist only as events. The time spent in its own methods is left off the clock.

    problem: what the workers evaluate, without sleeping. silent: ranks, and the seconds after which they fall silent.
    """

    def __init__(self, size: int, problem: pmc.Integral, load: Load, wire: Wire, silent: dict[int, float]) -> None:
        super().__init__(0, size, ["simulated"] * size)
        self._problem, self._specimen, self.load, self.wire = problem, Specimen.of(problem), load, wire
        self.slept = 0.0  # by all workers, in the integrand
        self._offset = 0.0  # of the virtual clock from the real one
        self._events: list[tuple[float, int, int, Any]] = []  # (arrival, serial, sender, message)
        self._serial, self._packed = itertools.count(), b""
        self._quiet_since = now = self.now()
        self._workers = [Worker(load.slowness(rank), now, now + silent.get(rank, math.inf)) for rank in range(size)]
        self._round, self._blocks = 0, dict[int, Block]()

    def now(self) -> float:
        return time.perf_counter() + self._offset

    def _set_clock(self, now: float) -> None:
        self._offset = now - time.perf_counter()

    def _post(self, sent: float, rank: int, message: Any) -> None:
        heapq.heappush(self._events, (sent + self.wire.latency, next(self._serial), rank, message))

    def send(self, rank: int, message: Any) -> None:
        if isinstance(message, Piece):
            self._deliver(rank, self.wire.send, lambda worker: self._run(worker, message))
        else:
            super().send(rank, message)

    def send_packed(self, rank: int, packed: bytes) -> None:
        self._deliver(rank, self.wire.send + self.wire.byte * len(packed), lambda worker: self._read(worker, packed))

    def _deliver(self, rank: int, seconds: float, act: Callable[[Worker], Any]) -> None:
        self._quiet_since = now = self.now() + seconds
        worker = self._workers[rank]
        worker.free_at = self._wakes(worker, now + self.wire.latency) + self.wire.receive
        if (answer := act(worker)) is not None:
            worker.free_at += self.wire.send
            if worker.free_at < worker.silent_from:
                self._post(worker.free_at, rank, answer)
        self._set_clock(now)

    def _wakes(self, worker: Worker, arrival: float) -> float:
        """When a worker that naps as the real one does first sees a message."""
        clock = worker.free_at
        while clock < arrival:
            nap = nap_seconds(clock - worker.free_at, worker.pace)
            if nap == LONGEST_NAP:
                return arrival + (clock - arrival) % (nap + self.wire.oversleep)
            clock += nap + self.wire.oversleep
        return clock

    def _read(self, worker: Worker, packed: bytes) -> Any:
        if packed is not self._packed:
            begun = time.perf_counter()
            self._packed, self._message = packed, unpack(packed)
            self._read_seconds = time.perf_counter() - begun
            if isinstance(self._message, Briefing) and self._message.round_ != self._round:
                self._round, self._blocks = self._message.round_, {}
        worker.free_at += self._read_seconds
        if isinstance(self._message, Briefing):
            self._briefing, worker.pace = self._message, 0.0
        if isinstance(self._message, Inspection):
            worker.free_at += len(self._specimen.values) * self.load.point_seconds
        return {Inspection: self._specimen, Ping: self._message, End: Goodbye()}.get(type(self._message))

    @property
    def _task(self) -> Task:
        return Task(self._problem, self._briefing.seed, self._briefing.form)

    def _block(self, number: int) -> Block:
        if number not in self._blocks:
            briefing, begun = self._briefing, time.perf_counter()
            plan, task = briefing.plan, self._task
            drawn = plan.draw(task, briefing.round_, number)
            seconds, (start, stop) = time.perf_counter() - begun, plan.span(number)
            costs = self.load.seconds(plan.points_of(drawn).T)
            raw = plan.evaluate(task, drawn, 0, stop - start)
            self._blocks[number] = Block(raw, np.append(0, np.cumsum(costs)), seconds, len(costs))
        return self._blocks[number]

    def _run(self, worker: Worker, piece: Piece) -> Report:
        is_sliced = isinstance(self._briefing.plan, DivisiblePlan) and self.load != CHEAP
        report = self._run_slices(worker, piece) if is_sliced else self._run_blocks(worker, piece)
        worker.free_at, worker.pace = worker.free_at + report.seconds, report.seconds
        return report

    def _run_blocks(self, worker: Worker, piece: Piece) -> Report:
        plan = self._briefing.plan
        report = Runner(self._task, self._briefing.round_, plan, lambda: False).run(replace(piece, seconds=math.inf))
        slept = (piece.stop - piece.start) * (plan.evals // plan.size) * self.load.point_seconds * worker.slowness
        self.slept += slept
        return replace(report, piece=piece, seconds=report.seconds + slept)

    def _run_slices(self, worker: Worker, piece: Piece) -> Report:
        """As Runner.run, but the master tallies even whole blocks."""
        report, size, call = Report(piece, piece.start), self._briefing.plan.block, None
        while report.stop < piece.stop and report.seconds < piece.seconds:
            number, start = divmod(report.stop, size)
            stop, block = piece.next_stop(report.stop, size, call) - number * size, self._block(number)
            if worker.block != (self._briefing.round_, number):
                worker.block = self._briefing.round_, number
                report.seconds += block.draw_seconds
            slept = float(block.cost_to[stop] - block.cost_to[start]) * worker.slowness
            call = Call(slept + self.wire.oversleep, stop - start)
            if start == 0 or not report.slices:
                report.slices.append((report.stop, block.raw[..., :0]))
            first = report.slices[-1][0]
            report.slices[-1] = first, block.raw[..., first - number * size : stop]
            report.stop, report.calls[1:] = report.stop + call.points, [call]
            report.seconds, self.slept = report.seconds + call.seconds, self.slept + slept
            block.left -= call.points
            if not block.left:
                del self._blocks[number]
        return report

    def _move(self) -> None:
        if self._events and self._events[0][0] <= self.now():
            self._arrived.append(heapq.heappop(self._events)[2:])

    def poll(self) -> tuple[int, Any] | None:
        """Answers are never packed: what unpacking costs is part of `wire.receive`."""
        if not self.has_mail():
            return None
        self._offset += self.wire.receive
        self._quiet_since = self.now()
        return self._arrived.popleft()

    def _sleep(self, work_seconds: float) -> None:
        nap = nap_seconds(self.now() - self._quiet_since, work_seconds) + self.wire.oversleep
        self.waited, self._offset = self.waited + nap, self._offset + nap

    def close(self, orderly: bool) -> None:
        self._blocks.clear()


@dataclass(frozen=True)
class Simulated:
    result: pmc.Result
    seconds: float
    efficiency: float
    master_load: float  # the share of the time that rank 0 was busy


def simulate(
    ranks: int,
    load: Load,
    wire: Wire,
    problem: pmc.Integral = PEAK,
    silent: dict[int, float] | None = None,
    **keywords: Any,
) -> Simulated:
    """`solve(problem, **keywords)` on so many ranks, with a file and its checkpoints."""
    if ranks <= COMPUTING_MASTER:
        raise ValueError(f"only a master that does not compute is simulated: take more than {COMPUTING_MASTER} ranks")
    sleeper, link = Sleeper(load, 0, problem), SimulatedLink(ranks, problem, load, wire, silent or {})
    clock = SimpleNamespace(monotonic=link.now)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("parallel_mc.parallel.team.Team.link", lambda *_: link),
        mock.patch("parallel_mc.parallel.master.time", clock),
        mock.patch("parallel_mc.engine.loop.time", clock),
        mock.patch("parallel_mc.job.time", clock),
        mock.patch("parallel_mc.job.warn_if_launched"),
    ):
        begun = link.now()
        result = pmc.solve(sleeper.problem, output=f"{folder}/run.h5", progress=False, **keywords)
        seconds = link.now() - begun
    return Simulated(result, seconds, (link.slept + sleeper.slept) / (ranks * seconds), 1 - link.waited / seconds)
