"""Awkward inputs on several ranks: the same answer as on one, and the same refusal on every rank."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from awkward import CASES, SQUARE, UNIT
from judging import METHODS, assert_right, bits, holds, integrate

import parallel_mc as pmc

pytestmark = [pytest.mark.mpi(min_size=3), pytest.mark.filterwarnings("ignore:this is one of")]


def slow(f):
    """Costly enough that the work is shared."""
    return lambda x: f(x) if x.ndim == 1 else time.sleep(1e-6 * len(x)) or f(x)


@pytest.mark.parametrize(("name", "method"), list(zip(list(CASES)[::2], itertools.cycle(METHODS))))
def test_the_value_is_right_and_that_of_one_rank(comm, name, method):
    case = CASES[name]
    shared = replace(case, f=slow(case.f)).solve(method, comm=comm)
    case.check(shared)
    alone = comm.bcast(bits(case.solve(method)) if comm.rank == 0 else None)
    assert bits(shared) == alone


def test_functions_never_travel(comm):
    with open(__file__) as unpicklable:
        limit, histogram = lambda x: x[:, 0] + unpicklable.closed, pmc.Histogram(lambda x: x[:, 0], [0, 0.5, 1])
        f = slow(lambda x: 1 + x[:, 0] * unpicklable.closed)
        result = integrate("auto", f, [(0, 1), (0, limit)], histograms=[histogram], comm=comm)
    assert_right(result.histograms[0], [1 / 8, 3 / 8])


def test_a_tiny_budget_leaves_ranks_idle(comm):
    result = integrate("crude", lambda x: x[:, 0], evals=10, comm=comm)
    assert result.evals == 10 and holds(result, 0.5)


def test_many_dimensions(comm):
    assert_right(integrate("auto", slow(lambda x: x.mean(axis=1)), UNIT * 1000, evals=2**12, comm=comm), 0.5)


def test_nan_on_one_rank_is_raised_on_all_with_its_rank_and_point(comm):
    with pytest.raises(pmc.IntegrandError, match=r"on rank 1: the integrand returned nan at x = \[0\."):
        integrate("crude", slow(lambda x: x[:, 0] * (np.nan if comm.rank == 1 else 1)), evals=2**18, comm=comm)


@pytest.mark.parametrize(
    ("f", "keywords", "message"),
    [
        (lambda x: x[0] * x[1], {}, "vectorized=False"),
        (pytest.fail, {"evals": -1}, "evals must be"),
        (pytest.fail, {"channels": [pmc.Channel(np.sqrt, lambda x: 1.0)]}, "channel 0 does not match"),
    ],
)
def test_bad_input_is_refused_on_every_rank(comm, f, keywords, message):
    with pytest.raises(pmc.InputError, match=message):
        integrate("auto", f, SQUARE, comm=comm, **keywords)


def test_options_that_only_rank_0_gets_wrong_end_all_ranks(comm):
    with pytest.raises(pmc.InputError, match="evals must be"):
        integrate("crude", pytest.fail, evals=1000 if comm.rank else -1, comm=comm)


def test_a_file_that_exists_is_refused_on_every_rank(comm, output):
    if comm.rank == 0:
        output.write_text("precious")
    with pytest.raises(pmc.InputError, match="exists"):
        integrate("crude", pytest.fail, output=output, comm=comm)
    assert output.read_text() == "precious"


def test_only_rank_0_needs_the_file(comm, output):
    result = integrate("crude", lambda x: x[:, 0], output=None if comm.rank else output, resume=True, comm=comm)
    assert bits(pmc.load(output)) == bits(result)
