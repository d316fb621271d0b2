"""`merge` on walks and nested problems: meshes, the bias of `then`, and how it knows the problem."""

import numpy as np
import pytest
from judging import bits, holds
from walk_models import love, meshed_slab, noisy_normal

import parallel_mc as pmc
from parallel_mc.examples import slab, tissue


@pytest.mark.parametrize("cells", [5, 10**5], ids=["dense", "sparse"])
def test_meshes_merge_from_results_and_files_into_a_file(cells, tmp_path):
    first = pmc.solve(meshed_slab(cells), "branching", evals=1000, seed=1)
    second = pmc.solve(meshed_slab(cells), evals=3000, seed=2, output=tmp_path / "second.h5")
    total = pmc.merge([first, tmp_path / "second.h5"], output=tmp_path / "total.h5")
    a, b, both = (result.meshes[0] for result in (first, second, total))
    assert both.name == "absorbed" and both.value == pytest.approx((a.value + 3 * b.value) / 4)
    assert both.error == pytest.approx(np.hypot(a.error, 3 * b.error) / 4, rel=0.02)
    assert bits(pmc.load(tmp_path / "total.h5")) == bits(total)


def test_merged_runs_keep_the_bias_that_they_share():
    runs = [pmc.solve(noisy_normal(1000, lambda v: v > 0.5), evals=2**14, seed=seed) for seed in range(4)]
    assert pmc.merge(runs[:1]).error == pytest.approx(runs[0].error)
    assert pmc.merge(runs).error == pytest.approx(np.mean([run.error for run in runs]), rel=0.02)


@pytest.mark.parametrize(
    ("problem", "other"),
    [
        (slab.problem(0.9), slab.problem(0.91)),
        (tissue.problem(radius=2.0), tissue.problem(radius=1.0)),
        (love(1.0, False), love(1.01, False)),
        (noisy_normal(1, None), noisy_normal(2, None)),
        (noisy_normal(1, None), noisy_normal(1, np.square)),
        (noisy_normal(1, np.abs), noisy_normal(1, np.square)),
    ],
    ids=["walk", "mesh", "equation", "inner", "then or none", "then"],
)
def test_another_problem_is_refused(problem, other):
    runs = [pmc.solve(each, evals=12_000, seed=seed) for seed, each in enumerate((problem, problem, other))]
    assert pmc.merge(runs[:2]).evals == runs[0].evals + runs[1].evals
    for pair in (runs[1:], runs[:0:-1]):
        with pytest.raises(pmc.InputError, match="another problem"):
            pmc.merge(pair)


def test_runs_of_one_equation_merge_whatever_their_steps():
    runs = [pmc.solve(love(1.0, cauchy), evals=2000, seed=seed) for seed, cauchy in enumerate((False, True))]
    assert holds(pmc.merge(runs), 1.919032)


def test_callbacks_with_random_numbers_of_their_own_still_merge():
    own = np.random.default_rng(1)
    walk = pmc.RandomWalk(lambda rng, n: own.random(n), lambda rng, x: (x, 0 * x), lambda x: x)
    assert holds(pmc.merge([pmc.solve(walk, evals=2000, seed=seed) for seed in range(2)]), 0.5)


@pytest.mark.parametrize(
    ("unit", "centre", "evals"), [(1, 0, 1000), (1, 0, 12_000), (1e-20, 0, 12_000), (1, 1e5, 12_000)], ids=str
)
@pytest.mark.parametrize(
    ("then", "other"),
    [
        (lambda v: np.maximum(v, 0), lambda v: np.maximum(v - 0.1, 0)),
        (lambda v: v > 2.326, lambda v: v > 2.5),
        (lambda v: np.minimum(v + 3, 0), lambda v: np.minimum(v + 3.3, 0)),
    ],
    ids=["kink", "step", "far kink"],
)
def test_another_then_is_refused_though_both_are_flat_at_most_means(then, other, unit, centre, evals):
    plain = noisy_normal(1, None)

    def solve(g, seed):
        problem = pmc.Nested(
            plain.outer, lambda *given: centre + unit * plain.inner(*given), then=lambda v: g((v - centre) / unit)
        )
        return pmc.solve(problem, evals=evals, seed=seed)

    first = solve(then, 1)
    assert pmc.merge([first, solve(then, 2)]).details["runs"] == 2
    with pytest.raises(pmc.InputError, match="another problem"):
        pmc.merge([first, solve(other, 2)])


@pytest.mark.filterwarnings("error")
def test_then_need_not_be_defined_where_no_mean_comes():
    def strict_root(v):
        if (v > 2).any():
            raise ValueError("beyond the table")
        return np.sqrt(v)

    problem = pmc.Nested(lambda rng, n: rng.random(n), lambda rng, x, m: x[:, None] * np.ones(m), then=strict_root)
    assert holds(pmc.merge([pmc.solve(problem, evals=12_000, seed=seed) for seed in range(2)]), 2 / 3)
