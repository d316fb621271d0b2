from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.diagnostics import doubts, tail_index
from parallel_mc.engine.estimate import Estimate
from parallel_mc.engine.plan import BlockValues
from parallel_mc.engine.tally import merge, tally_block
from parallel_mc.points.sets import Random
from parallel_mc.problems.base import Form
from parallel_mc.scale import shifted


@dataclass
class OneSlot:
    """What tallies need of a plan."""

    size: int
    points = Random()
    counts = True
    weight = 1.0
    rare_chance = 0.0
    allowance = centre = None

    def bias(self, sums):
        return None

    @property
    def slot_sizes(self):
        return np.array([self.size])


def estimate_of(values, cuts=()):
    values = np.atleast_2d(values)
    plan = OneSlot(values.shape[1])
    tally, *others = (tally_block(BlockValues(part), plan, Form()) for part in np.split(values, cuts, axis=1))
    for other in others:
        tally = merge(tally, other, plan, Form())
    return Estimate.of_round(tally, plan, Form())


@given(
    seed=st.integers(0, 2**32),
    cuts=st.sets(st.integers(1, 299), max_size=5),
    scale=st.sampled_from([1e-200, 1.0, 1e200]),
    offset=st.sampled_from([0.0, 1e8]),
)
def test_merged_blocks_give_the_mean_and_error_of_the_whole_at_any_scale_and_offset(seed, cuts, scale, offset):
    values = np.random.default_rng(seed).normal(size=(2, 300))
    estimate = estimate_of((values + offset) * scale, sorted(cuts))
    value, error = (shifted(row, estimate.exponent) / scale for row in (estimate.value, estimate.error))
    np.testing.assert_allclose(value - offset, values.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(error, values.std(axis=1, ddof=1) / np.sqrt(300), rtol=1e-6)
    assert estimate.covariance[0, 1] / estimate.error.prod() == pytest.approx(np.corrcoef(values)[0, 1], abs=1e-6)


def test_rounds_are_weighted_by_their_sizes_and_not_by_their_variances():
    rng = np.random.default_rng(0)
    calm, wild = rng.normal(1, 0.01, 100), rng.normal(1, 10, 300)
    assert estimate_of(calm).joined(estimate_of(wild), Form()).value[0] == pytest.approx(np.append(calm, wild).mean())


@pytest.mark.parametrize("index", [0.9, 1.5, 4.0])
def test_the_tail_index_of_a_pareto_sample_is_found_and_warned_of_when_under_two(index):
    rng = np.random.default_rng(0)
    estimate = estimate_of((1 + rng.pareto(index, 200_000)) * rng.choice([-1, 1], 200_000))
    assert tail_index(estimate)[0] == pytest.approx(index, rel=4 / np.sqrt(128))
    assert any("infinite variance" in doubt for doubt in doubts(estimate, "")) == (index < 2)


def test_a_tail_that_ends_in_a_plateau_is_not_taken_for_infinite_variance():
    values = np.minimum(np.random.default_rng(0).pareto(1.0, 200_000), 5000)  # about 40 reach the cap
    assert not any("infinite variance" in doubt for doubt in doubts(estimate_of(values), ""))
