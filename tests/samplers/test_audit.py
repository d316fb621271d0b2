"""The pool keeps what training saw, and the audit says what a sampler would miss of it."""

import integrals
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right

import parallel_mc as pmc
from parallel_mc.methods.integrals import auto
from parallel_mc.samplers.family import Proposal
from parallel_mc.samplers.mixture.family import MixtureFamily
from parallel_mc.samplers.pool import POOL_NUMBERS, Pool, thinned
from parallel_mc.samplers.training_points import TrainingPoints


def some_sample(rng, count, d=2):
    u = rng.random((d, count))
    return TrainingPoints(u, u, np.zeros(count), rng.normal(0, 2, (1, count)), np.ones((1, count), np.int8))


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_thinning_keeps_the_heaviest_point_and_about_the_sum(seed):
    sample = some_sample(np.random.default_rng(seed), 20_000)
    few = thinned(sample, 1000)
    assert len(few) < 1300 and few.log_f.max() == sample.log_f.max()
    assert np.exp(few.logs).sum() == pytest.approx(np.exp(sample.logs).sum(), rel=5 * np.sqrt(2 / 1000))


def test_the_pool_does_not_grow_without_bound():
    pool, rng = Pool(), np.random.default_rng(1)
    for _ in range(40):
        pool = pool.with_round(some_sample(rng, 600, 100))
    assert len(pool.rounds) == 40 and pool.points.u.size <= POOL_NUMBERS


class Forgetful(MixtureFamily):
    """Searches as usual, and then offers nothing of what it has learned."""

    def finish(self, context, state):
        return Proposal("All is forgotten.")


def test_a_region_that_training_saw_and_the_sampler_misses_is_named_and_that_point_is_the_remedy(monkeypatch):
    needle = integrals.peaks("needle", np.array([[0.31, 0.62, 0.47]]), 1e-4)

    def f(x):
        return needle.f(x) / needle.exact + x[:, 0]

    with monkeypatch.context() as patch:
        patch.setattr(auto, "FAMILIES", (Forgetful(),))
        result = pmc.integrate(f, needle.domain, peaks=[0.31, 0.62, 0.47], evals=2**16, seed=1)
    (warning,) = (each for each in result.warnings if "that the samples miss" in each)
    point = [float(word) for word in warning.partition("x = ")[2].partition(", so")[0].strip("[]()").split(",")]
    assert point == pytest.approx([0.31, 0.62, 0.47], abs=1e-3)
    assert_right(pmc.integrate(f, needle.domain, peaks=point, evals=2**17, seed=1), 1.5)
