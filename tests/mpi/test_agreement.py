"""Ranks that hold different problems, or whose functions draw noise."""

import numpy as np
import pytest

import parallel_mc as pmc

pytestmark = pytest.mark.mpi(min_size=3)

UNIT = [(0, 1)]
KINDS = {  # each from a function that scales its values
    "integral": lambda scaled: pmc.Integral(lambda x: scaled(x[:, 0]), UNIT),
    "nested": lambda scaled: pmc.Nested(
        lambda rng, n: rng.random(n), lambda rng, x, m: scaled(rng.random((len(x), m)))
    ),
    "then": lambda scaled: pmc.Nested(
        lambda rng, n: rng.random(n), lambda rng, x, m: rng.random((len(x), m)), then=scaled
    ),
    "walk": lambda scaled: pmc.RandomWalk(lambda rng, n: rng.random(n), lambda rng, x: (x, 0 * x), scaled),
    "equation": lambda scaled: pmc.IntegralEquation(
        lambda x, y: 0.5 + 0 * x[:, 0], lambda x: scaled(1 + x[:, 0]), UNIT, at=[0.5]
    ),
}


def solve(problem, comm, **keywords):
    return pmc.solve(problem, evals=2**12, seed=1, comm=comm, **keywords)


def repeats_noise(result):
    return any("repeat each other's random numbers" in warning for warning in result.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rank_with_other_values_is_refused_by_name(comm, kind):
    with pytest.raises(pmc.InputError, match=r"rank 2 on \S+ holds another problem .* at a shared point"):
        solve(KINDS[kind](lambda values: 1e-30 * values * (1 + 1e-4 * (comm.rank == 2))), comm)


def test_a_rank_with_another_domain_is_refused_before_any_file_is_written(comm, output):
    with pytest.raises(pmc.InputError, match=r"rank 1 on \S+ holds another problem than rank 0 \(domain"):
        solve(pmc.Integral(lambda x: np.ones(len(x)), [(0, 1 + (comm.rank == 1))]), comm, output=output)
    assert not output.exists()


def test_differences_of_rounding_pass(comm):
    nearly_1 = 1 + 1e-15 * comm.rank
    assert not solve(pmc.Integral(lambda x: nearly_1 * np.exp(-x[:, 0]), [(nearly_1, np.inf)]), comm).warnings


def test_two_points_a_rank_lie_outside_the_budget(comm):
    sizes = []
    result = solve(pmc.Integral(lambda x: sizes.append(len(x)) or x[:, 0], UNIT), comm)
    assert comm.allreduce(sum(sizes)) == result.evals + 2 * comm.size


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shared", [True, False])
def test_noise_gets_a_warning_only_if_the_ranks_share_it(comm, kind, shared):
    rng = np.random.default_rng(0 if shared else comm.rank)
    assert repeats_noise(solve(KINDS[kind](lambda values: values * rng.normal(1, 0.1, values.shape)), comm)) == shared


def test_two_ranks_are_enough_to_see_shared_noise(comm):
    pair, rng = comm.Split(comm.rank < 2), np.random.default_rng(0)
    result = solve(pmc.Integral(lambda x: rng.random(len(x)), UNIT), pair)
    assert repeats_noise(result) == (pair.size > 1)


def test_noise_with_two_values_passes_neither_for_another_problem_nor_for_shared(comm):
    for seed in range(20):
        rng = np.random.default_rng([seed, comm.rank])
        coin = pmc.Integral(lambda x, rng=rng: rng.random(len(x)) < 0.5, UNIT)
        assert not repeats_noise(solve(coin, comm, method="crude"))


def test_a_noisy_run_says_that_it_cannot_resume(comm, output, recwarn):
    def noisy():
        rng = np.random.default_rng(comm.rank)
        return pmc.Integral(lambda x: rng.random(len(x)), UNIT)

    solve(noisy(), comm, output=output)
    assert any("cannot be resumed" in str(each.message) for each in recwarn) == (comm.rank == 0)
    with pytest.raises(pmc.InputError, match="cannot resume: a function gives different values"):
        pmc.solve(noisy(), evals=2**13, comm=comm, output=output, resume=True)


def test_workers_do_not_go_with_a_communicator(comm):
    with pytest.raises(pmc.InputError, match="give either that or comm"):
        solve(pmc.Integral(pytest.fail, UNIT), comm, workers=2)
