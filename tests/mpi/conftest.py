"""These tests are collective:  mpirun -n 3 python -m pytest --with-mpi tests/mpi"""

import pytest


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def output(comm, tmp_path_factory):
    """One file name for all ranks."""
    return comm.bcast(tmp_path_factory.mktemp("run") / "run.h5" if comm.rank == 0 else None)
