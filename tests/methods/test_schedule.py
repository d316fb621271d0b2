"""The schedule never plans beyond the budget, and always moves on from a sampler that does not serve."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.estimate import Estimate
from parallel_mc.engine.method import Budget
from parallel_mc.engine.plan import BlockValues
from parallel_mc.engine.tally import tally_block
from parallel_mc.methods.integrals.schedule import GROWTH, SEARCH_STAGE, STEPS, evals_left, next_stage
from parallel_mc.problems.base import Form
from parallel_mc.samplers.design import Design
from parallel_mc.samplers.sampler import Cube

COUNT = 2**12
PLAN = Design(size=COUNT, block=COUNT, sampler=Cube(), cell_sizes=np.array([COUNT]), starts=np.zeros(1, int))
ESTIMATE = Estimate.of_round(
    tally_block(BlockValues(np.random.default_rng(1).random((1, COUNT))), PLAN, Form()), PLAN, Form()
)
EVALS = st.integers(0, 2**40)


def budget(left, shortfall=np.inf, inherited=0, open_ended=True):
    return Budget(COUNT, left, left, open_ended, shortfall, inherited, ESTIMATE)


@given(EVALS, st.floats(0, 1e30), EVALS, st.booleans(), st.integers(0, 2**27), st.booleans())
def test_a_stage_fits_the_budget_and_outgrows_the_last(left, shortfall, inherited, open_ended, size, is_doubted):
    stage = next_stage(budget(left, shortfall, inherited, open_ended), size, is_doubted, 1.5)
    assert stage == 0 or (2 * size <= stage <= left and GROWTH * inherited <= left)


@given(st.sampled_from(sorted(STEPS)), EVALS, EVALS, EVALS, EVALS)
def test_training_always_leaves_half_of_the_remaining_budget(step, size, own, spent, left):
    assert evals_left(step, size, own, own + spent, budget(left)) <= left // 2


def test_a_met_tolerance_begins_a_stage_only_on_a_doubt():
    assert next_stage(budget(10**9, shortfall=0.5), 2**14, False, 1.5) == 0
    assert next_stage(budget(10**9, shortfall=0.5), 2**14, True, 1.5) == SEARCH_STAGE


def test_a_fixed_budget_trains_again_only_if_it_grew_by_far():
    assert next_stage(budget(3000, inherited=1000, open_ended=False), 1000, True, 1.5) == 0
    assert next_stage(budget(7000, inherited=1000, open_ended=False), 1000, False, 1.5) == 7000
