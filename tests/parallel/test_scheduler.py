"""The scheduler alone, on ranks that are only numbers."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.plan import DivisiblePlan, Plan
from parallel_mc.engine.work import Call, Report
from parallel_mc.parallel.scheduler import COMPUTING_MASTER, MOST_SHARES, VECTOR, Scheduler


@dataclass(frozen=True, kw_only=True)
class WholeBlocks(Plan):
    run = None


@dataclass(frozen=True, kw_only=True)
class Sliceable(DivisiblePlan):
    run = draw = evaluate = score = None


@dataclass(frozen=True, kw_only=True)
class Strips(Sliceable):
    """64 equal cells side by side."""

    @property
    def slot_sizes(self):
        return np.full(64, self.size // 64)

    @property
    def boxes(self):
        edges = np.linspace(0, 1, 65)[:, None]
        return edges[:-1], edges[1:]


def play(scheduler, plan, cost, missing=None):
    """Runs a round in which a call takes cost(rank, start, stop) seconds. Gives its calls, and its efficiency."""
    scheduler.open(plan, missing or [(0, plan.size)])
    calls, running, idle, now, busy = [], [], list(scheduler.workers), 0.0, 0.0
    while True:
        for rank in list(idle) if scheduler.unassigned else ():
            if now and rank != idle[0] and not scheduler.has_spare_work:
                break
            if (now or rank in scheduler.active) and (piece := scheduler.next_piece(rank)):
                report, call = Report(piece, piece.start), None
                while report.stop < piece.stop and report.seconds < piece.seconds:
                    at, report.stop = report.stop, piece.next_stop(report.stop, plan.block, call)
                    call = Call(cost(rank, at, report.stop), report.stop - at)
                    report.seconds, report.calls[1:] = report.seconds + call.seconds, [call]
                    calls.append((at, report.stop))
                heapq.heappush(running, (now + report.seconds, rank, report))
                idle.remove(rank)
        if not running:
            return sorted(calls), busy / (now * len(scheduler.workers))
        now, rank, report = heapq.heappop(running)
        scheduler.finished(rank, report)
        idle.insert(0, rank)
        busy += report.seconds


def joined(spans):
    merged = []
    for start, stop in spans:
        merged.append((merged.pop()[0] if merged and merged[-1][1] == start else start, stop))
    return merged


@st.composite
def rounds(draw, kind):
    """A plan, and the stretches of it that a checkpoint lacks."""
    block = draw(st.sampled_from([1, 4, 48, 256, 4096]))
    plan = kind(size=draw(st.integers(1, 400)), block=block, counts=draw(st.booleans()))
    unit = 1 if kind is Sliceable else block
    cuts = {min(unit * cut, plan.size) for cut in draw(st.sets(st.integers(0, plan.size // unit + 1), max_size=8))}
    return plan, list(zip(sorted(cuts)[::2], sorted(cuts)[1::2], strict=False)) or [(0, plan.size)]


sizes = st.sampled_from([1, 2, 3, 7, COMPUTING_MASTER + 1, 64, MOST_SHARES + 30])
seconds = st.floats(-9, 2).map(lambda power: 10**power)


@given(sizes, seconds, seconds, st.data(), st.randoms(use_true_random=True), st.sampled_from([WholeBlocks, Sliceable]))
def test_every_missing_sample_is_run_once_whatever_the_timings(size, guess, truth, data, random, kind):
    scheduler = Scheduler(size, guess)
    for _ in range(3):
        plan, missing = data.draw(rounds(kind))
        calls, _ = play(scheduler, plan, lambda rank, a, b: (b - a) * truth * random.lognormvariate(0, 2), missing)
        assert joined(calls) == missing and not scheduler.unassigned
        assert all(start // plan.block == (stop - 1) // plan.block for start, stop in calls)
        if kind is WholeBlocks:
            assert all((start, stop) == plan.span(start // plan.block) for start, stop in calls)


@given(sizes, st.integers(1, 20_000), st.floats(1e-9, 1e-3), st.floats(1e-9, 1e-2))
def test_slices_of_a_quick_integrand_end_at_whole_vectors(size, samples, point_seconds, guess):
    calls, _ = play(
        Scheduler(size, guess), Sliceable(size=samples, block=4096), lambda _, a, b: (b - a) * point_seconds
    )
    assert all(start % VECTOR == 0 for start, _ in calls)


def test_a_point_that_takes_minutes_is_a_piece_by_itself():
    calls, efficiency = play(Scheduler(64, 120.0), Sliceable(size=126, block=4096), lambda _, a, b: (b - a) * 120.0)
    assert len(calls) == 126 and efficiency == pytest.approx(1)


@given(st.sampled_from([1, 2, 4]), st.floats(-3, 2).map(lambda power: 10**power))
def test_an_integrand_that_costs_by_the_call_gets_large_calls(size, call_seconds):
    plan = Sliceable(size=2**17, block=2**12)
    calls, _ = play(Scheduler(size, call_seconds / 3), plan, lambda _, a, b: call_seconds + 1e-8 * (b - a))
    assert len(calls) < 5 * plan.size // plan.block


def slow_ranks(rank, start, stop):
    return 5e-3 * (stop - start) * (3 if rank % 16 == 5 else 1)


def dear_tenth(rank, start, stop):
    return 5e-3 * (stop - start + 19 * max(min(stop, 3000) - max(start, 2360), 0))


@pytest.mark.parametrize(("cost", "equal_shares"), [(slow_ranks, 0.38), (dear_tenth, 0.15)])
def test_work_moves_from_late_ranks_to_idle_ones(cost, equal_shares):
    """The first round knows nothing of the costs, and the later ones learn them."""
    scheduler = Scheduler(64, 5e-3)
    efficiencies = [play(scheduler, Strips(size=6400, block=4096, counts=False), cost)[1] for _ in range(5)]
    assert efficiencies[0] > 1.5 * equal_shares and efficiencies[-1] > 0.85


def test_ownership_is_cut_again_by_the_measured_cost():
    scheduler, plan = Scheduler(8, 5e-3), Strips(size=6400, block=4096)
    before = scheduler.open(plan, [(0, plan.size)])
    play(scheduler, plan, dear_tenth)
    after = scheduler.open(plan, [(0, plan.size)])
    assert np.bincount(before).tolist() == [8] * 8
    assert len(set(after[24:30])) >= 5 and all(a <= b for a, b in itertools.pairwise(after))


def test_a_small_round_leaves_most_of_many_ranks_asleep():
    scheduler = Scheduler(4096, 1e-7)
    scheduler.open(Sliceable(size=2**16, block=2**12), [(0, 2**16)])
    assert 1 < len(scheduler.active) < 32 and not scheduler.has_spare_work


def test_a_rank_takes_no_long_block_in_advance_that_an_idle_rank_could_take_over():
    scheduler = Scheduler(64, 5e-3)
    scheduler.open(WholeBlocks(size=126 * 3000, block=3000), [(0, 126 * 3000)])
    assert scheduler.next_piece(1) and scheduler.next_piece(1, in_advance=True) is None
