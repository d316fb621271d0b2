"""What every method promises. A new method adds its row to tests/contract.py."""

import json
import tracemalloc

import contract
import numpy as np
import pytest
from contract import ROWS, Counter
from judging import CHANCE, bits, holds
from launching import mpirun
from scipy import stats

import parallel_mc as pmc
from parallel_mc.methods.catalogue import METHODS

SEEDS = 16
every_row = pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)


def test_every_method_has_a_row():
    assert {getattr(row.method, "name", row.method) for row in ROWS.values()} == set(METHODS)


@every_row
def test_it_is_unbiased_with_an_honest_error(row):
    results = [row.solve(seed=seed) for seed in range(SEEDS)]
    misses, errors = np.array([(result.value - row.exact, result.error) for result in results]).T
    assert stats.ttest_1samp(misses, 0).pvalue > CHANCE
    # Each error has 11 degrees of freedom or more.
    low, high = stats.f.ppf([CHANCE / 2, 1 - CHANCE / 2], SEEDS, 11 * SEEDS)
    assert low < (misses**2).mean() / (errors**2).mean() < high
    held = sum(low <= row.exact <= high for low, high in (result.interval() for result in results))
    assert held >= stats.binom.ppf(CHANCE, SEEDS, 0.95)


@every_row
@pytest.mark.parametrize("goal", [{}, {"rtol": 1e-12}], ids=["evals", "rtol"])
def test_it_uses_most_of_its_budget_and_no_more(row, goal):
    counter, evals = Counter(), 3 * row.evals + 1
    result = row.solve(counter, evals=evals, **goal)
    assert evals / 2 < result.evals <= evals
    assert result.evals == counter.count
    assert result.status == ("tolerance_missed" if goal else "done")


@every_row
def test_it_stops_when_the_tolerance_is_met(row):
    result = row.solve(evals=None, rtol=0.01)
    assert result.status == "done" and result.error <= 0.01 * result.value and holds(result, row.exact)


def test_it_gives_the_same_bits_on_any_ranks():
    finished = mpirun(3, contract.__file__)
    assert finished.returncode == 0, finished.stderr
    alone = {name: [bits(row.solve(evals=row.large)), bits(row.solve())] for name, row in ROWS.items()}
    assert json.loads(finished.stdout) == alone


@every_row
def test_stopped_and_resumed_it_gives_the_bits_of_an_unbroken_run(row, tmp_path):
    counter, legs = Counter([int(share * row.large) for share in (0.005, 0.1, 0.4)]), []
    while not legs or legs[-1].status == "stopped":
        legs.append(row.solve(counter, evals=row.large, output=tmp_path / "run.h5", resume=True))
    assert len(legs) >= 3 and legs[0].evals < legs[1].evals < row.large
    assert bits(legs[-1]) == bits(row.solve(evals=row.large))


@every_row
def test_its_file_holds_the_whole_result_and_resumes_to_a_tighter_goal(row, tmp_path):
    first = row.solve(output=tmp_path / "run.h5")
    loaded = pmc.load(tmp_path / "run.h5")
    assert (bits(loaded), loaded.interval(), repr(loaded)) == (bits(first), first.interval(), repr(first))
    np.testing.assert_equal(loaded.details, first.details)
    counter = Counter()
    second = row.solve(counter, evals=16 * row.evals, output=tmp_path / "run.h5", resume=True)
    assert counter.count < second.evals - first.evals / 2, "the first leg's samples were drawn again"
    assert second.error < first.error and holds(second, row.exact)


@every_row
def test_its_memory_does_not_grow_as_it_runs(row):
    evals, counter, held = 2**20, Counter(), []

    def watch(function):
        def measured(*arguments):
            if counter.count > 0.65 * evals:  # training is over
                tracemalloc.start()
                held.append(tracemalloc.get_traced_memory()[0])
            return counter(function)(*arguments)

        return measured

    try:
        row.solve(watch, evals=evals)
    finally:
        tracemalloc.stop()
    early, late = np.array_split(held[1:], 2)
    assert late.max() - early.max() < evals / 3  # bytes; keeping one float a sample would add four times that
