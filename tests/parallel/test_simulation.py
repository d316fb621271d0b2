"""The real master, with more workers than a test can start."""

import re
from dataclasses import replace

import numpy as np
import pytest
from judging import bits
from simulation import Wire, simulate
from sleeping import LOADS, PEAK, log_funnel
from suites import suite

import parallel_mc as pmc

WIRE = Wire(send=5e-6, receive=2e-5, latency=2e-5, byte=3e-10, oversleep=7e-5)


@pytest.mark.parametrize(("ranks", "method", "load"), [(64, "auto", "slow"), (300, "adaptive", "dear")])
def test_many_ranks_give_the_bits_of_one(ranks, method, load):
    run = simulate(ranks, LOADS[load], WIRE, method=method, evals=20_000, seed=1)
    assert bits(run.result) == bits(pmc.solve(PEAK, method=method, evals=20_000, seed=1))


def test_a_run_outlives_ranks_that_fall_silent_at_any_stage():
    silent = {3: 0.0, 1: 0.3, 40: 1.0, 41: 1.0, 63: 12.0}
    run = simulate(64, LOADS["even"], WIRE, silent=silent, method="adaptive", evals=60_000, seed=1)
    *warnings, about_ranks = run.result.warnings
    assert bits(replace(run.result, warnings=warnings)) == bits(pmc.solve(PEAK, "adaptive", evals=60_000, seed=1))
    assert set(map(int, re.findall(r"rank (\d+) on simulated", about_ranks))) == set(silent)


def test_the_funnel_that_ranks_are_timed_on_is_the_field_suites():
    x = np.random.default_rng(1).uniform(-10, 10, (50, 10))
    assert log_funnel(x) == pytest.approx(suite("field")["funnel_10"].f(x), rel=1e-10)
