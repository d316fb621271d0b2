"""Whatever its parameters, a sampler stays inside the domain, and its weights undo the density that it states."""

import numpy as np
import pytest
from drawing import draw, integrate_and_compare, some_triangular_map
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import parallel_mc as pmc
from parallel_mc.problems.chart import open_of_scores, open_of_unit, scores_of_open
from parallel_mc.samplers.axis_map import AxisMap
from parallel_mc.samplers.boxes.partition import Bisections, Boxes
from parallel_mc.samplers.boxes.within import BoxesWithin
from parallel_mc.samplers.gaussians import Gaussians
from parallel_mc.samplers.maps.grid import divisions
from parallel_mc.samplers.mixture.sampler import MapsMixture
from parallel_mc.samplers.mixture.seams import Turned
from parallel_mc.samplers.profiles.cones import Cones, faces
from parallel_mc.samplers.profiles.radial import Radial
from parallel_mc.samplers.profiles.ridge import Ridge
from parallel_mc.samplers.sampler import Cube
from parallel_mc.samplers.widened import Widened
from parallel_mc.storage.retired import GaussianMixture, MapMixture


def some_map(rng, d):
    identity = AxisMap.identity(d)
    return identity.with_masses(rng.uniform(0.3, 1, (d, 8)).repeat(identity.bins // 8, axis=1))


def some_tree(rng, d):
    tree = Bisections.even(d, 0)
    for _ in range(6):
        tree = tree.split(rng.choice(tree.leaves, 1), rng.integers(d, size=1))
    return tree


def some_boxes(rng, d):
    tree = some_tree(rng, d)
    return Boxes(tree.lower[tree.leaves], tree.upper[tree.leaves], rng.dirichlet(np.full(7, 5)))


def some_gaussians(rng, d, count):
    probit, roots = bool(rng.integers(2)), rng.normal(size=(count, d, d)) / 4 + np.eye(d)
    covariances = (roots @ roots.transpose(0, 2, 1) + np.eye(d) / 2) * (0.7 if probit else 0.06)
    return Gaussians(rng.uniform(0.3, 0.7, (count, d)), covariances, rng.uniform(0.5, 1, count), probit)


def some_cones(rng, d):
    apex = rng.choice([0, 1, 0.3, 0.8], d)
    return Cones(some_map(rng, 1), apex, rng.dirichlet(np.full(len(faces(apex)[0]), 5)))


def some_ridge(rng, d):
    direction = rng.normal(size=d)
    return Ridge(some_map(rng, 1), direction / np.linalg.norm(direction), rng.choice([0, 0.4]))


def some_mixture(rng, d):
    opened = rng.random(d) < 0.5
    maps = tuple(some_triangular_map(rng, np.where(opened, 0, 0.5), np.where(opened, 1, 0.25)) for _ in range(2))
    return MapsMixture(maps, np.array([0.3, 0.7]), opened, base_share=0.2)


SAMPLERS = {
    "uniform": lambda rng, d: Cube(),
    "widened": lambda rng, d: Widened(rng.uniform(0.9, 1.5, d)),
    "map": some_map,
    "graded map": lambda rng, d: some_map(rng, d).graded(),
    "boxes": some_boxes,
    "mixture": some_mixture,
    "radial": lambda rng, d: Radial(some_map(rng, 1), some_gaussians(rng, d, 1), 2.5),
    "ridge": some_ridge,
    "cones": some_cones,
    "retired gaussians": lambda rng, d: GaussianMixture(some_gaussians(rng, d, 3)),
    "retired maps": lambda rng, d: MapMixture(tuple(some_map(rng, d) for _ in range(3)), rng.uniform(0.5, 1, 3)),
}


@pytest.mark.parametrize("kind", SAMPLERS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), d=st.integers(2, 4))
def test_weighted_points_integrate_a_polynomial_without_bias_and_have_the_stated_density(kind, seed, d):
    problem = pmc.Integral(lambda x: (1 + 3 * x[:, 0] ** 2) * 2 * x[:, -1], [(0, 1)] * d)
    terms = integrate_and_compare(problem, SAMPLERS[kind](np.random.default_rng(seed), d), seed)
    assert abs(terms.mean() - 2) < 5 * terms.std() / np.sqrt(len(terms)) < 0.6


AXES = [(-np.inf, np.inf), (2, np.inf), (-np.inf, -1), (-3, 0), stats.gamma(2), (lambda x: x[:, 0], np.inf)]


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), named=st.booleans())
def test_open_coordinates_lead_to_the_points_and_weights_that_unit_coordinates_do(seed, named):
    problem = pmc.Integral(np.sum, AXES, peaks=[[4, 5, -3, -1, 2, 9], [-1, 2.5, -8, -1, 2, 9]] if named else ())
    opened, rows = draw(problem, Widened(np.ones(len(AXES))), seed, 500)
    plain = draw(problem, Cube(), seed, 500)[0]
    assert np.allclose(opened.x, plain.x, rtol=1e-7, atol=1e-9)
    logs = [np.log(each.factor) + (0 if each.log is None else each.log) for each in (opened.weights, plain.weights)]
    assert np.allclose(*logs, atol=1e-7)
    assert np.allclose(open_of_unit(problem.domain, rows["u"]), rows["y"], rtol=1e-6, atol=1e-8)


@given(score=st.floats(-20, 20), row=st.integers(0, 2), named=st.booleans())
def test_an_infinite_axis_keeps_the_digits_of_a_far_score(score, row, named):
    domain = pmc.Integral(np.sum, AXES[row], peaks=[[4], [5], [-3]][row] if named else ()).domain
    open_of_scores(domain, y := np.array([[score]]))
    assert scores_of_open(domain, y)[0, 0] == pytest.approx(score, abs=1e-6)


@given(seed=st.integers(0, 2**32), d=st.integers(1, 5))
def test_a_point_descends_to_the_leaf_that_holds_it(seed, d):
    rng = np.random.default_rng(seed)
    tree, u, nodes = some_tree(rng, d), rng.random((d, 50)), np.zeros(50, np.int64)
    tree.descend(u, nodes)
    assert set(nodes) <= set(tree.leaves)
    assert ((tree.lower[nodes] <= u.T) & (tree.upper[nodes] > u.T)).all()
    assert (tree.upper - tree.lower)[tree.leaves].prod(axis=1).sum() == 1


def test_grading_softens_a_sudden_change_of_width():
    sharp = AxisMap.identity(1).with_masses(np.where(np.arange(1024) == 300, 1e4, 1.0)[None])
    steps = [np.abs(np.diff(np.log(np.diff(each.edges[0])))).max() for each in (sharp, sharp.graded())]
    assert steps[0] > np.log(100) and steps[1] < np.log(4)


@given(roughness=st.lists(st.floats(0.1, 1), min_size=1, max_size=40), cells=st.integers(1, 10**9))
def test_a_grid_takes_at_least_half_of_the_cells_allowed_and_no_more_than_all(roughness, cells):
    assert cells / 2 <= np.prod(divisions(np.array(roughness), cells)) <= cells


@pytest.mark.parametrize("kind", ["map", "mixture", "radial", "ridge", "cones"])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32), d=st.integers(2, 4))
def test_boxes_within_any_sampler_leave_it_unbiased(kind, seed, d):
    rng = np.random.default_rng(seed)
    host = SAMPLERS[kind](rng, d)
    tree = Bisections.even(d + host.extra_dimensions, 1, len(host.shares))
    tree = tree.split(tree.leaves[::3], rng.integers(d, size=len(tree.leaves[::3])))
    leaves = tree.leaves
    boxes = Boxes(tree.lower[leaves], tree.upper[leaves], rng.dirichlet(np.full(len(leaves), 20)))
    problem = pmc.Integral(lambda x: (1 + 3 * x[:, 0] ** 2) * 2 * x[:, -1], [(0, 1)] * d)
    drawn, rows = draw(problem, BoxesWithin(host, boxes, tree.root[leaves]), seed, 40_000)
    terms = np.exp(rows["log_volume"]) * problem.integrand.function(drawn.x.T)
    assert abs(terms.mean() - 2) < 5 * terms.std() / np.sqrt(len(terms)) < 0.6


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), d=st.integers(2, 4))
def test_a_sampler_with_moved_seams_is_unbiased_and_has_the_stated_density(seed, d):
    rng = np.random.default_rng(seed)
    problem = pmc.Integral(lambda x: (1 + 3 * x[:, 0] ** 2) * 2 * x[:, -1], [pmc.Periodic(0, 1)] * d)
    terms = integrate_and_compare(problem, Turned(some_mixture(rng, d), rng.random(d)), seed)
    assert abs(terms.mean() - 2) < 5 * terms.std() / np.sqrt(len(terms)) < 0.6
