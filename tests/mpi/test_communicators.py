"""A program that uses MPI itself, and messages that MPI cannot deliver at once."""

import time

import numpy as np
import pytest
from judging import bits

import parallel_mc as pmc
from parallel_mc.parallel import doorbell
from parallel_mc.parallel.mpi_link import MpiLink

pytestmark = pytest.mark.mpi(min_size=3)


def solve(comm, power=2, **keywords):
    def f(x):
        time.sleep(1e-5 * len(x))
        return x[:, 0] ** power

    return pmc.integrate(f, [(0, 1)] * 2, evals=2**14, seed=1, comm=comm, **keywords)


def test_sub_communicators_solve_their_own_problems_side_by_side(comm):
    power = 2 + (comm.rank == 1)
    part = comm.Split(power)
    assert bits(solve(part, power)) == bits(solve(comm.Split(comm.rank), power))


def test_the_messages_of_the_program_stay_apart(comm):
    sent = comm.isend(f"from {comm.rank}", (comm.rank + 1) % comm.size)
    solve(comm)
    assert comm.recv() == f"from {(comm.rank - 1) % comm.size}"
    sent.wait()
    waiting = comm.irecv()  # for any message at all
    solve(comm)
    assert not waiting.Test()
    comm.Barrier()
    comm.send("later", (comm.rank + 1) % comm.size)
    assert waiting.wait() == "later"


def test_an_error_is_raised_on_every_rank_of_its_sub_communicator_and_on_no_other(comm):
    def f(x):
        time.sleep(1e-5 * len(x))
        return x[:, 0] * (1 // (comm.rank != 2))

    part = comm.Split(comm.rank > 0)
    try:
        outcome = pmc.integrate(f, [(0, 1)], evals=2**15, comm=part).status
    except pmc.IntegrandError as error:
        outcome = "rank 1" in str(error)
    assert comm.allgather(outcome) == ["done"] + [True] * (comm.size - 1)


def test_ranks_that_cannot_ring_each_other_poll(comm, monkeypatch):
    expected = bits(solve(comm))
    monkeypatch.setattr(doorbell.Doorbell, "ring", lambda self, rank: None)
    assert bits(solve(comm)) == expected


def test_long_and_short_messages_of_a_rank_arrive_in_order(comm):
    link, sizes = MpiLink(comm), [2**22, 1, 2**18, 2, 3]
    heard = {rank: [] for rank in range(1, comm.size)} if comm.rank == 0 else {}
    for size in sizes if comm.rank else ():
        link.send(0, np.zeros(size, np.uint8))
    while any(len(got) < len(sizes) for got in heard.values()):
        if received := link.poll():
            heard[received[0]].append(len(received[1]))
        else:
            link.wait()
    link.close(orderly=True)
    assert all(got == sizes for got in heard.values())
