"""Series that diverge, variances that are infinite and paths that never end are all reported."""

import tracemalloc

import numpy as np
import pytest
from judging import holds
from launching import mpirun

import parallel_mc as pmc
from parallel_mc.examples import fredholm, slab, sphere
from parallel_mc.methods.paths.tails import BINS, PER_OCTAVE, weight_index


def constant(factor, steps=np.inf, **limits):
    """Scores 1 at each state, and ends after so many steps."""
    return pmc.RandomWalk(
        lambda rng, n: np.zeros(n), lambda rng, x: (x + 1, factor * (x < steps)), lambda x: np.ones(len(x)), **limits
    )


@pytest.mark.parametrize("method", ["branching", "auto", "splitting"])
@pytest.mark.parametrize("problem", [sphere.problem(2.2), fredholm.problem(1.0)], ids=["sphere", "equation"])
def test_a_supercritical_system_is_reported(problem, method):
    with pytest.raises(pmc.DivergenceError, match="diverges"):
        pmc.solve(problem, method, seed=1)


@pytest.mark.parametrize("method", ["weighted", "branching"])
@pytest.mark.parametrize("factor", [-1.05, 1e9])
def test_any_rate_of_growth_is_reported_in_little_memory(factor, method):
    tracemalloc.start()
    try:
        with pytest.raises(pmc.DivergenceError, match="diverges"):
            pmc.solve(constant(factor), method, seed=1)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_critical_system_meets_the_limit_on_a_tree():
    def step(rng, x):
        return x, 2.0 * rng.integers(2, size=len(x))

    walk = pmc.RandomWalk(lambda rng, n: np.zeros(n), step, lambda x: x + 1, max_steps=10_000)
    with pytest.raises(pmc.DivergenceError, match="max_steps=10,000"):
        pmc.solve(walk, "branching", evals=10**6, seed=1)


def test_a_system_just_below_critical_is_not():
    result = pmc.solve(sphere.problem(1.9), "branching", evals=2**13, seed=1)
    assert result.value > 5 * result.error


@pytest.mark.parametrize("method", ["weighted", "branching", "auto"])
def test_growth_that_ends_is_not_divergence(method):
    result = pmc.solve(constant(3.0, steps=60), method, evals=128, seed=1)
    assert holds(result, (3.0**61 - 1) / 2) or result.value == pytest.approx((3.0**61 - 1) / 2, rel=1e-12)


@pytest.mark.parametrize("method", ["weighted", "branching", "splitting"])
def test_the_limit_on_steps_is_exact_and_never_cuts_a_path(method):
    assert pmc.solve(constant(1.0, steps=300, max_steps=300), method, evals=34, seed=1).value == pytest.approx(301)
    with pytest.raises(pmc.DivergenceError, match="max_steps=300"):
        pmc.solve(constant(1.0, steps=301, max_steps=300), method, evals=34, seed=1)


def test_a_run_that_met_the_limit_resumes_with_a_higher_one(tmp_path):
    walk, settings = slab.problem(1, 4), {"evals": 2**15, "seed": 1, "output": tmp_path / "run.h5", "resume": True}
    with pytest.raises(pmc.DivergenceError):
        pmc.solve(pmc.RandomWalk(walk.start, walk.step, walk.score, max_steps=70), **settings)
    assert pmc.load(tmp_path / "run.h5").status == "stopped"
    assert np.array_equal(pmc.solve(walk, **settings).value, pmc.solve(walk, evals=2**15, seed=1).value)


@pytest.mark.parametrize("radius", [1.0, 2.2])
@pytest.mark.parametrize("evals", [2**13, 2**15, 2**17])
def test_weighted_warns_once_of_infinite_variance(radius, evals):
    result = pmc.solve(sphere.problem(radius), "weighted", evals=evals, seed=1)
    assert sum("infinite variance" in warning and "branching" in warning for warning in result.warnings) == 1


def test_weighted_does_not_warn_of_large_weights_that_are_bounded():
    def step(rng, x):
        return x + 1, np.where(rng.random(len(x)) < 0.1, 30.0, 1.0) * (x < 1)

    walk = pmc.RandomWalk(lambda rng, n: np.zeros(n), step, lambda x: x)
    assert not pmc.solve(walk, "weighted", evals=2**14, seed=1).warnings


@pytest.mark.parametrize("index", [0.9, 1.6, 3.0])
def test_the_tail_index_is_found_for_weights_on_a_lattice(index):
    powers = np.random.default_rng(1).geometric(1 - 2.0**-index, 2**20) - 1
    histogram = np.bincount(PER_OCTAVE * powers[powers > 0], minlength=BINS)
    assert weight_index(histogram, 2**20) == pytest.approx(index, rel=0.2)


def test_divergence_is_raised_on_every_rank():
    program = """
import parallel_mc as pmc
from mpi4py import MPI
from parallel_mc.examples import sphere
try:
    pmc.solve(sphere.problem(2.05), seed=1, comm=MPI.COMM_WORLD)
except pmc.DivergenceError:
    print("diverges", flush=True)
"""
    assert mpirun(3, "-c", program).stdout.count("diverges") == 3
