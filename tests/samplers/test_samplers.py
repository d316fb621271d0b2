"""Whatever its parameters, a sampler stays inside the cube and its weights undo its density."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parallel_mc.samplers.axis_map import AxisMap
from parallel_mc.samplers.boxes import Bisections, Boxes
from parallel_mc.samplers.cones import Cones, faces
from parallel_mc.samplers.gaussians import GaussianMixture, Gaussians
from parallel_mc.samplers.grid import divisions
from parallel_mc.samplers.map_mixture import MapMixture
from parallel_mc.samplers.profiles import Radial, Ridge
from parallel_mc.samplers.sampler import Layout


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
    return Ridge(some_map(rng, 1), direction / np.linalg.norm(direction))


SAMPLERS = {
    "map": some_map,
    "graded map": lambda rng, d: some_map(rng, d).graded(),
    "boxes": some_boxes,
    "mixture": lambda rng, d: GaussianMixture(some_gaussians(rng, d, 3)),
    "maps": lambda rng, d: MapMixture(tuple(some_map(rng, d) for _ in range(3)), rng.uniform(0.5, 1, 3)),
    "radial": lambda rng, d: Radial(some_map(rng, 1), some_gaussians(rng, d, 1), 2.5),
    "ridge": some_ridge,
    "cones": some_cones,
}


@pytest.mark.parametrize("kind", SAMPLERS)
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32), d=st.integers(2, 4))
def test_weighted_points_integrate_a_polynomial_without_bias(kind, seed, d):
    rng = np.random.default_rng(seed)
    sampler = SAMPLERS[kind](rng, d)
    counts = np.ceil(sampler.shares * 20_000).astype(np.int64)
    u = rng.random((d + sampler.extra_dimensions, counts.sum()))
    layout = Layout(0, 0, np.arange(len(counts)), np.append(0, np.cumsum(counts)), counts / counts.sum())
    weights, x = sampler.place(u, layout), u[sampler.extra_dimensions :]
    assert x.min() > 0 and x.max() < 1
    terms = weights * (1 + 3 * x[0] ** 2) * 2 * x[-1]
    assert abs(terms.mean() - 2) < 5 * terms.std() / np.sqrt(len(terms)) < 0.6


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
