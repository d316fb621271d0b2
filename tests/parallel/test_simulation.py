"""The real master, with more workers than a test can start."""

import pytest
from judging import bits
from simulation import Wire, simulate
from sleeping import DOMAIN, LOADS, peak

import parallel_mc as pmc


@pytest.mark.parametrize(("ranks", "method", "load"), [(64, "auto", "slow"), (300, "adaptive", "dear")])
def test_many_ranks_give_the_bits_of_one(ranks, method, load):
    wire = Wire(send=5e-6, receive=2e-5, latency=2e-5, byte=3e-10, oversleep=7e-5)
    run = simulate(ranks, LOADS[load], wire, method=method, evals=20_000, seed=1)
    assert bits(run.result) == bits(pmc.integrate(peak, DOMAIN, method=method, evals=20_000, seed=1))
