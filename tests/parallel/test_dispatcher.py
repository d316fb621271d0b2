"""The dispatcher alone, on ranks that are only numbers, and that are late, silent or wake up again."""

import heapq
import itertools
import math
import random
from collections import Counter
from dataclasses import dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.plan import DivisiblePlan, Plan
from parallel_mc.engine.work import Call, Report
from parallel_mc.parallel.dispatcher import LEAST_PATIENCE, Dispatcher


@dataclass(frozen=True, kw_only=True)
class WholeBlocks(Plan):
    run = None


@dataclass(frozen=True, kw_only=True)
class Sliceable(DivisiblePlan):
    run = draw = evaluate = score = None


class Job:
    """Ranks on a virtual clock. A call takes seconds(rank, start, stop), which may be infinite.

    deaf(rank): whether a message to that rank is lost. spent, wasted: seconds of all answers, and of the second ones.
    """

    def __init__(self, hosts, point_seconds, seconds, deaf=lambda rank: False):
        self.dispatcher, self.seconds, self.deaf = Dispatcher(hosts, point_seconds), seconds, deaf
        self.now = self.spent = self.wasted = 0.0
        self.free_at, self.answers, self.serial = [0.0] * len(hosts), [], itertools.count()
        self.computing = False  # rank 0
        for rank in range(1, len(hosts)):
            self.dispatcher.admit(rank, 0.0)

    def start(self, rank, piece, block):
        report, call = Report(piece, piece.start), None
        while report.stop < piece.stop and report.seconds < piece.seconds:
            at, report.stop = report.stop, piece.next_stop(report.stop, block, call)
            call = Call(self.seconds(rank, at, report.stop), report.stop - at)
            report.seconds, report.calls[1:] = report.seconds + call.seconds, [call]
        self.free_at[rank] = max(self.free_at[rank], self.now) + report.seconds
        heapq.heappush(self.answers, (self.free_at[rank], next(self.serial), rank, report))

    def play(self, plan, limit=1e5):
        """Runs a round for at most `limit` seconds, and gives how often each sample was counted."""
        dispatcher, counted, limit = self.dispatcher, Counter(), self.now + limit
        dispatcher.open(plan, [(0, plan.size)], self.now)
        while dispatcher.busy and self.now < limit:
            if not self.computing and (piece := dispatcher.own_piece(self.now)):
                self.computing = True
                self.start(0, piece, plan.block)
            while dispatcher.outbox:
                rank, piece, is_copy = dispatcher.outbox.popleft()
                if not self.deaf(rank):
                    self.start(rank, piece, plan.block)
                    if is_copy:
                        dispatcher.confirmed(rank)
            if self.answers and self.answers[0][0] <= self.now + 1:
                self.now, _, rank, report = heapq.heappop(self.answers)
                self.computing &= rank != 0
                counts = dispatcher.answered(rank, report, self.now)[0]
                counted.update(range(report.piece.start, report.stop) if counts else ())
                self.spent, self.wasted = self.spent + report.seconds, self.wasted + report.seconds * (not counts)
            else:
                self.now += 1
                dispatcher.review(self.now)
        return counted


def once(plan):
    return Counter(range(plan.size))


@given(st.sampled_from([2, 3, 5, 17, 40]), st.sampled_from([WholeBlocks, Sliceable]), st.integers(0, 2**32), st.data())
def test_every_sample_counts_once_whatever_is_delayed_lost_or_late(size, kind, seed, data):
    rng, point_seconds = random.Random(seed), data.draw(st.sampled_from([1e-6, 1e-3, 0.1]))
    doomed = set(rng.sample(range(1, size), rng.choice([size - 1, rng.randrange(size)])))
    dead = set()

    def deaf(rank):
        dead.update({rank} & doomed if rng.random() < 0.2 else ())
        return rank in dead

    def seconds(rank, start, stop):
        suspended = rng.uniform(5, 60) if rank and rng.random() < 0.03 else 0.0
        return (stop - start) * point_seconds * rng.lognormvariate(0, 1) + suspended

    job = Job([f"node{rank // 4}" for rank in range(size)], point_seconds, seconds, deaf)
    for _ in range(4):
        plan = kind(size=rng.randint(1, 600), block=rng.choice([1, 16, 64]), counts=rng.random() < 0.5)
        assert job.play(plan) == once(plan)


@pytest.mark.parametrize("size", [4, 64])
@pytest.mark.parametrize("point_seconds", [5e-3, 1.0, 120.0])
@pytest.mark.parametrize("load", ["slow ranks", "a dear region", "random", "a misleading probe"])
def test_calls_that_are_merely_slow_or_uneven_are_hardly_ever_repeated(size, point_seconds, load):
    rng = random.Random(1)
    factor = {
        "slow ranks": lambda rank, at: 10 if rank % 16 == 3 else 1,
        "a dear region": lambda rank, at: 50 if 400 <= at < 500 else 1,
        "random": lambda rank, at: rng.lognormvariate(0, 1.5),
        "a misleading probe": lambda rank, at: 1,
    }[load]
    guess = point_seconds / 1000 if load == "a misleading probe" else point_seconds
    job = Job(["here"] * size, guess, lambda rank, a, b: point_seconds * sum(factor(rank, at) for at in range(a, b)))
    for _ in range(3):
        plan = Sliceable(size=1000, block=256)
        assert job.play(plan, limit=math.inf) == once(plan)
    assert job.wasted < 0.02 * job.spent


def test_a_silent_rank_delays_only_one_round():
    job = Job(["here"] * 32, 1e-3, lambda rank, a, b: math.inf if rank == 7 else 1e-3 * (b - a))
    for _ in range(5):
        job.play(Sliceable(size=10_000, block=256))
    assert job.now < LEAST_PATIENCE + 5 and job.dispatcher.silent == {7}


def test_a_piece_that_silences_two_ranks_goes_to_no_third():
    job = Job(["here"] * 32, 1e-3, lambda rank, a, b: math.inf if a <= 5000 < b else 1e-3 * (b - a))
    counted = job.play(Sliceable(size=10_000, block=256), limit=1000)
    (order,) = set(map(job.dispatcher.order_of, job.dispatcher.silent))
    assert len(job.dispatcher.silent) == 2 and job.dispatcher.is_stuck(order)
    assert set(range(10_000)) - set(counted) == set(range(order.piece.start, order.piece.stop))


def test_a_host_on_which_all_calls_hang_does_not_make_a_piece_suspect():
    hosts, plan = [f"node{rank // 8}" for rank in range(24)], Sliceable(size=40, block=16)
    job = Job(hosts, 1e-5, lambda rank, a, b: math.inf if rank < 8 else 1e-5)
    assert job.play(plan, limit=100) == once(plan)
