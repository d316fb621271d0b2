"""Samples do not depend on who drew them."""

import pytest
from contract import ROWS, slowed
from judging import bits

pytestmark = [pytest.mark.mpi(min_size=3), pytest.mark.filterwarnings("ignore:this is one of")]


@pytest.mark.parametrize("name", ["auto", "separation", "multichannel"])
def test_every_rank_gets_the_samples_of_one_process(comm, name):
    row, samples = ROWS[name], 300 if comm.rank == 0 else None  # rank 0's keywords count
    assert bits(row.solve(evals=2**19, samples=samples, comm=comm)) == bits(row.solve(evals=2**19, samples=300))
    assert bits(row.solve(slowed(0.15 / row.evals), samples=samples, comm=comm)) == bits(row.solve(samples=300))
