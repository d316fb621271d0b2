"""Bases, pivots and trains, apart from any run."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from parallel_mc.problems.domain import Domain
from parallel_mc.samplers.surrogate.measures import MOST_NODES, Law, Scores, Uniform, measures_of, rule
from parallel_mc.samplers.surrogate.mesh import basis_of
from parallel_mc.samplers.surrogate.pivots import pivot_rows
from parallel_mc.samplers.surrogate.sweep import Sweep

seeds = st.integers(0, 2**32)


def measure_of(law):
    return measures_of(Domain([law]))[0]


@pytest.mark.parametrize(
    ("law", "kind"),
    [
        (stats.beta(2, 0.5), Law),
        (stats.gamma(0.7), Law),
        (stats.uniform(3, 2), Law),
        (stats.norm(1e6, 1e-3), Scores),
        (stats.lognorm(0.5), Scores),
        (stats.t(5), Scores),
        (stats.triang(0.3), Scores),
    ],
)
def test_a_law_has_its_own_polynomials_only_if_its_tails_are_light_and_its_density_smooth(law, kind):
    assert type(measure_of(law)) is kind


def test_a_discrete_law_has_no_measure():
    assert measures_of(Domain([(0, 1), stats.poisson(3)])) is None


@pytest.mark.parametrize("law", [stats.beta(2, 0.5), stats.gamma(0.7), stats.norm()], ids=["beta", "gamma", "normal"])
@pytest.mark.parametrize("edges", [(-12.0, 12.0), (-12.0, -0.3, 1.7, 12.0)], ids=["whole", "panels"])
def test_interpolation_gives_the_moments_of_a_law(law, edges):
    measure, total = measure_of(law), 0.0
    for low, high in itertools.pairwise(edges):
        own = rule(measure, low, high, 6, 0)
        total += own.means @ own.to_coefficients @ measure.variable(own.nodes) ** 4
    assert total == pytest.approx(law.moment(4), rel=1e-12)


@given(size=st.integers(3, MOST_NODES), first=st.integers(0, 200), apart=st.integers(1, 200))
def test_nodes_avoid_the_centre_and_the_diagonals(size, first, apart):
    x, y = (rule(Uniform(), 0.0, 1.0, size, axis).nodes for axis in (first, first + apart))
    assert 0 < x.min() < x.max() < 1
    assert min(np.abs(x - 0.5).min(), np.abs(x[:, None] - y).min(), np.abs(x[:, None] + y - 1).min()) > 1e-7


def test_the_polynomials_of_all_panels_have_the_means_of_an_orthonormal_basis():
    own = basis_of(Scores(), ((-12.0, -1.0, 9), (-1.0, 0.5, 20), (0.5, 12.0, MOST_NODES)), 0)
    assert own.means @ own.means == pytest.approx(1, abs=1e-14)  # Parseval's identity for the constant 1


@given(seed=seeds, rank=st.integers(1, 12), spare=st.integers(0, 200))
def test_the_pivots_are_those_of_an_lu_decomposition(seed, rank, spare):
    matrix = np.random.default_rng(seed).normal(size=(rank + spare, rank))
    permutation, _, _ = linalg.lu(matrix)
    assert pivot_rows(matrix).tolist() == permutation.argmax(axis=0)[:rank].tolist()


def swept(sweep, each, f):
    """The finished sweep, and the evaluations that it took."""
    spent = 0
    while not sweep.is_finished:
        factors = sweep.fibres(each)
        columns = np.indices([factor.shape[1] for factor in factors]).reshape(3, -1)
        points = np.vstack([factor[:, at] for factor, at in zip(factors, columns, strict=True)])
        sweep, spent = sweep.after(each, f(points[np.argsort(sweep.axes)]), 0), spent + points.shape[1]
    return sweep, spent


@settings(max_examples=20)
@given(seed=seeds, d=st.integers(1, 6), rank=st.integers(1, 3), components=st.integers(1, 3))
def test_sweeps_in_both_directions_recover_a_sum_of_products_within_their_costs(seed, d, rank, components):
    rng, each = np.random.default_rng(seed), [Uniform()] * d
    slopes, mix = rng.uniform(-1, 1, (rank, d)), rng.normal(size=(components, rank))

    def f(x):
        return mix @ np.exp(slopes @ x)

    sweep, fresh = Sweep.first(each, rng.random((d, 4)), 16, components, 1e-14, 1e-14), rng.random((d, 50))
    for _ in range(2):
        most, (sweep, spent) = sum(sweep.costs), swept(sweep, each, f)
        train = sweep.train.truncated(1e-12)
        assert spent <= most and max(train.ranks, default=1) <= rank
        np.testing.assert_allclose(train(fresh), f(fresh), atol=1e-9)
        np.testing.assert_allclose(train.integral, mix @ (np.expm1(slopes) / slopes).prod(axis=1), atol=1e-10)
        sweep = sweep.following(each, rng.random((d, 4)), 1.0, 1e-14, 1e-14, may_coarsen=True)
