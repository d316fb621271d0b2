"""What the file says of each rank, against what the integrand saw there."""

import time

import h5py
import numpy as np
import pytest
from judging import bits

import parallel_mc as pmc

pytestmark = [pytest.mark.mpi(min_size=3), pytest.mark.filterwarnings("ignore:this is one of")]


@pytest.mark.parametrize(
    ("evals", "seconds_a_point"), [(2**22, 0), (2000, 5e-4)], ids=["whole blocks", "blocks cut into slices"]
)
def test_each_row_holds_the_sums_of_the_values_on_that_rank(comm, output, evals, seconds_a_point):
    logged, inside = [np.zeros(0)], []

    def f(x):
        begun = time.perf_counter()
        time.sleep(seconds_a_point * len(x))
        logged.append(np.exp(x[:, 0]) * x[:, 1])
        inside.append(time.perf_counter() - begun)
        return logged[-1]

    comm.Barrier()
    begun = time.monotonic()
    result = pmc.integrate(f, [(0, 1), (0, 2)], method="crude", evals=evals, seed=3, output=output, comm=comm)
    elapsed = comm.bcast(time.monotonic() - begun)
    with h5py.File(output, locking=False) as file:
        ranks = {name: column[()] for name, column in file["ranks"].items()}
    row = {name: column[comm.rank] for name, column in ranks.items()}
    terms = np.concatenate(logged)[2:] * 2 / evals  # the first two are at the point by which ranks compare problems

    assert len(ranks["evals"]) == comm.size and row["evals"] == len(terms) > 0
    assert row["partial_sum"] == pytest.approx(terms.sum(), rel=1e-12)
    assert row["second_moment"] == pytest.approx((terms**2).sum(), rel=1e-12, abs=0)
    assert ranks["evals"].sum() == result.evals == evals
    assert ranks["partial_sum"].sum() == pytest.approx(result.value, rel=1e-12)
    assert row["busy_seconds"] + row["wait_seconds"] == pytest.approx(result.seconds, rel=1e-9)
    assert sum(inside[2:]) <= row["busy_seconds"] <= result.seconds <= elapsed


def test_every_rank_gets_the_same_result_and_the_seed_that_was_drawn(comm):
    result = pmc.integrate(lambda x: x, [(0, 1)] * 2, evals=2**14, comm=comm)
    assert (
        comm.allgather((bits(result), result.seed, result.seconds))
        == [(bits(result), result.seed, result.seconds)] * comm.size
    )


def test_a_run_resumed_on_other_ranks_has_a_further_set_of_rows(comm, output):
    keywords = {"method": "adaptive", "seed": 3, "output": output, "resume": True}
    if comm.rank == 0:
        pmc.integrate(lambda x: x[:, 0], (0, 1), evals=2**14, **keywords)
    result = pmc.integrate(lambda x: x[:, 0], (0, 1), evals=2**16, comm=comm, **keywords)
    with h5py.File(output, locking=False) as file:
        assert file["ranks/leg"][()].tolist() == [0] + [1] * comm.size
        assert file["ranks/rank"][()].tolist() == [0, *range(comm.size)]
        assert file["ranks/evals"][()].sum() == result.evals
        assert file["ranks/partial_sum"][()].sum() == pytest.approx(result.value, rel=1e-12)
