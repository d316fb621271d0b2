"""Runs the real master against simulated workers.

Rank 0's code is the product's, and is timed as it runs: planning, scheduling, tallies, training and checkpoints.
The workers and the network are a queue of events on a virtual clock, with costs measured between two real ranks.
"""

from __future__ import annotations

import heapq
import itertools
import pickle
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from sleeping import DOMAIN, Load, Sleeper, peak

import parallel_mc as pmc
from parallel_mc.engine.plan import Task
from parallel_mc.engine.work import Call, Piece, Report
from parallel_mc.parallel.link import LONGEST_NAP, Link, nap_seconds
from parallel_mc.parallel.messages import Briefing, End, Goodbye, Hello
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
    link = Link(comm)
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
    link.close()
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
    free_at: float = 0.0
    pace: float = 0.0
    block: tuple[int, int] | None = None  # the (round, block) whose points it has drawn


@dataclass
class SimulatedLink:
    """Stands in for rank 0's Link. The time spent in its own methods is left off the clock."""

    size: int
    load: Load
    wire: Wire
    rank: int = 0
    waited: float = 0.0
    slept: float = 0.0  # by all workers, in the integrand
    _offset: float = 0.0  # of the virtual clock from the real one
    _events: list[tuple[float, int, int, Any]] = field(default_factory=list)  # (arrival, serial, sender, message)

    def __post_init__(self) -> None:
        self._serial, self._packed = itertools.count(), b""
        self._problem = pmc.Integral(peak, DOMAIN)
        self._quiet_since = now = self.now()
        self._workers = [Worker(self.load.slowness(rank), now) for rank in range(self.size)]
        self._blocks: dict[int, Block] = {}
        for rank in range(1, self.size):
            self._post(now, rank, Hello("simulated"))

    def now(self) -> float:
        return time.perf_counter() + self._offset

    def _set_clock(self, now: float) -> None:
        self._offset = now - time.perf_counter()

    def _post(self, sent: float, rank: int, message: Any) -> None:
        heapq.heappush(self._events, (sent + self.wire.latency, next(self._serial), rank, message))

    def send(self, rank: int, piece: Piece) -> None:
        self._deliver(rank, self.wire.send, lambda worker: self._run(worker, piece))

    def send_packed(self, rank: int, packed: bytes) -> None:
        self._deliver(rank, self.wire.send + self.wire.byte * len(packed), lambda worker: self._read(worker, packed))

    def _deliver(self, rank: int, seconds: float, act: Callable[[Worker], Any]) -> None:
        self._quiet_since = now = self.now() + seconds
        worker = self._workers[rank]
        worker.free_at = self._wakes(worker, now + self.wire.latency) + self.wire.receive
        if (answer := act(worker)) is not None:
            worker.free_at += self.wire.send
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

    def _read(self, worker: Worker, packed: bytes) -> Goodbye | None:
        if packed is not self._packed:
            begun = time.perf_counter()
            self._packed, self._message = packed, pickle.loads(packed)
            self._read_seconds = time.perf_counter() - begun
        worker.free_at += self._read_seconds
        if isinstance(self._message, Briefing):
            self._briefing, worker.pace = self._message, 0.0
        return Goodbye() if isinstance(self._message, End) else None

    def _block(self, number: int) -> Block:
        if number not in self._blocks:
            briefing, begun = self._briefing, time.perf_counter()
            plan: Any = briefing.plan
            task = Task(self._problem, briefing.seed, briefing.form)
            drawn = plan.draw(task, briefing.round_, number)
            seconds, costs = time.perf_counter() - begun, self.load.seconds(drawn.x.T)
            raw = plan.evaluate(task, drawn, 0, len(costs))
            self._blocks[number] = Block(raw, np.append(0, np.cumsum(costs)), seconds, len(costs))
        return self._blocks[number]

    def _run(self, worker: Worker, piece: Piece) -> Report:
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
        worker.free_at, worker.pace = worker.free_at + report.seconds, report.seconds
        return report

    def has_mail(self) -> bool:
        return bool(self._events) and self._events[0][0] <= self.now()

    def poll(self) -> tuple[int, Any] | None:
        if not self.has_mail():
            return None
        self._quiet_since = now = self.now() + self.wire.receive
        _, _, rank, message = heapq.heappop(self._events)
        self._set_clock(now)
        return rank, message

    def wait(self, work_seconds: float = 0.0) -> None:
        nap = nap_seconds(self.now() - self._quiet_since, work_seconds) + self.wire.oversleep
        self.waited, self._offset = self.waited + nap, self._offset + nap

    def close(self) -> None:
        self._blocks.clear()


@dataclass(frozen=True)
class Simulated:
    result: pmc.Result
    seconds: float
    efficiency: float
    master_load: float  # the share of the time that rank 0 was busy


def simulate(ranks: int, load: Load, wire: Wire, **keywords: Any) -> Simulated:
    """`solve(**keywords)` on so many ranks, with a file and its checkpoints."""
    if ranks <= COMPUTING_MASTER:
        raise ValueError(f"only a master that does not compute is simulated: take more than {COMPUTING_MASTER} ranks")
    sleeper, link = Sleeper(load, 0), SimulatedLink(ranks, load, wire)
    clock = SimpleNamespace(monotonic=link.now)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("parallel_mc.parallel.team.link_for", lambda comm: link),
        mock.patch("parallel_mc.engine.loop.time", clock),
        mock.patch("parallel_mc.job.time", clock),
    ):
        begun = link.now()
        result = pmc.solve(sleeper.problem, output=f"{folder}/run.h5", progress=False, **keywords)
        seconds = link.now() - begun
    return Simulated(result, seconds, (link.slept + sleeper.slept) / (ranks * seconds), 1 - link.waited / seconds)
