"""The pure rules behind the methods: windows, and the sizes of rounds and blocks."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.idling import Idling
from parallel_mc.engine.method import Budget
from parallel_mc.methods.paths.pacing import Load, next_round
from parallel_mc.methods.paths.walking import WalkPlan
from parallel_mc.methods.paths.windows import Window

DRAWS = 20_000


@given(st.floats(0.01, 50), st.sampled_from([-1, 1]), st.sampled_from([Window(), Window(1.0, 1.0)]))
def test_a_window_keeps_the_weight_on_average(size, sign, window):
    weights = np.full(DRAWS, sign * size)
    rows = window.apply(np.random.default_rng(1), weights, np.abs(weights), window.floor)
    totals = np.bincount(rows, weights[rows], DRAWS)
    assert totals.mean() == pytest.approx(sign * size, abs=5 * 0.5 / DRAWS**0.5)  # a total spans at most 1
    assert window.floor - 1e-12 <= np.abs(weights[rows]).min() <= np.abs(weights[rows]).max() <= window.ceiling + 1e-12


def rounds(evals, each=1, calls=40, footprint=50):
    """The (size, block) of each round of a run with a fixed budget."""
    found, done, load = [], 0, Load()
    while True:
        left = evals - done * each
        budget = Budget(done * each, left, left, False, math.inf, 0, None)
        size, block = next_round(budget, done, each, load, 2**15)
        if not size:
            return found
        found.append((size, block))
        done, load = done + size, Load(max(block, load.block), calls, 5, footprint)


@given(st.integers(2, 10**12), st.integers(1, 1000), st.integers(1, 10**4), st.integers(8, 10**7))
def test_rounds_use_the_whole_budget_in_blocks_that_start_small_and_fit_in_memory(samples, each, calls, footprint):
    found = rounds(samples * each, each, calls, footprint)
    assert sum(size for size, _ in found) == samples and min(size for size, _ in found) >= 2
    assert found[0][1] <= 6 and len(found) < 40
    assert all(block <= 2**15 and (block - 1) * footprint <= 2**21 for _, block in found[1:])


@pytest.mark.parametrize("evals", [20_000, 200_000, 2**20, 10**7, 10**9])
def test_blocks_of_equal_cost_keep_63_workers_busy(evals):
    waves = sum(math.ceil(math.ceil(size / block) / 63) * block for size, block in rounds(evals))
    assert evals / 63 / waves > 0.9


@pytest.mark.parametrize(
    ("ranks", "block", "calls", "advice"),
    [(8, 1000, 100, "max_block to 250 or"), (8, 250, 100, None), (1, 2000, 100, None), (8, 1000, 400_000, None)],
    ids=["few blocks", "enough blocks", "one rank", "the calls take the time"],
)
def test_ranks_left_idle_by_large_blocks_bring_the_advice_to_lower_max_block(ranks, block, calls, advice):
    idling = Idling(ranks)
    idling.add(WalkPlan(size=2000, block=block, window=Window()), SimpleNamespace(sums={"calls": calls}), 10.0)
    assert [advice in warning for warning in idling.warnings()] == [True] * bool(advice)
