"""Samples do not depend on who drew them."""

import tracemalloc

import pytest
from contract import ROWS, slowed
from judging import bits

import parallel_mc as pmc

pytestmark = [pytest.mark.mpi(min_size=3), pytest.mark.filterwarnings("ignore:this is one of")]


@pytest.mark.parametrize("name", ["auto", "separation", "multichannel"])
def test_every_rank_gets_the_samples_of_one_process(comm, name):
    row, samples = ROWS[name], 300 if comm.rank == 0 else None  # rank 0's keywords count
    assert bits(row.solve(evals=2**19, samples=samples, comm=comm)) == bits(row.solve(evals=2**19, samples=300))
    assert bits(row.solve(slowed(0.15 / row.evals), samples=samples, comm=comm)) == bits(row.solve(samples=300))


def test_each_rank_holds_one_copy_of_the_samples_and_can_merge_them(comm):
    def run(seed, comm=None, evals=2**16):
        keywords = {"method": "crude", "evals": evals, "samples": evals // 2, "seed": seed, "comm": comm}
        return pmc.integrate(lambda x: 1 + x[:, 0], [(0, 1)] * 20, **keywords)

    other = run(2, evals=2**12)
    tracemalloc.start()
    shared = run(1, comm)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert comm.rank == 0 or held < 1.5 * shared.samples.x.nbytes
    assert bits(pmc.merge([shared, other])) == bits(pmc.merge([run(1), other]))
