import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.method import Budget
from parallel_mc.methods.integrals.production import Nets, random_round
from parallel_mc.samplers.allocation import dyadic_counts, exact_counts

SHARES = st.lists(st.floats(1e-9, 1), min_size=1, max_size=30).map(np.array)


def budget_with(left, open_ended, shortfall):
    return Budget(0, left, left, open_ended, shortfall if open_ended else np.inf, 0, None)


@given(shares=SHARES, spare=st.integers(0, 10**12), least=st.integers(1, 4))
def test_exact_counts_add_up_and_keep_their_floor(shares, spare, least):
    total = spare + least * len(shares)
    counts = exact_counts(shares, total, least)
    assert counts.sum() == total and counts.min() >= least
    assert np.abs(counts - shares / shares.sum() * total).max() <= least * len(shares) + 1


@given(shares=SHARES, spare=st.integers(0, 10**9))
def test_dyadic_counts_are_powers_of_two_that_fit(shares, spare):
    counts = dyadic_counts(shares, spare + len(shares))
    assert counts.min() >= 1 and not (counts & (counts - 1)).any()
    assert counts.sum() <= spare + len(shares)


@given(budget=st.integers(4, 10**12), open_ended=st.booleans(), shortfall=st.floats(1.01, 1e6))
def test_rounds_of_random_points_spend_the_budget_and_no_more(budget, open_ended, shortfall):
    done = 0
    while size := random_round(budget_with(budget - done, open_ended, shortfall), done, 4):
        done += size
    assert budget - 4 < done <= budget


@given(shares=SHARES, budget=st.integers(1000, 10**12))
def test_nets_spend_most_of_a_fixed_budget_in_a_few_rounds(shares, budget):
    nets, rounds = Nets.fitted(shares, budget, 12, True, 0), 0
    while after := nets.extended(budget_with(budget - nets.done * nets.step, False, np.inf), 4096):
        nets, rounds = after, rounds + 1
    assert 0.9 * budget < nets.done * nets.step <= budget
    assert rounds < 16 and nets.replicates >= 12
