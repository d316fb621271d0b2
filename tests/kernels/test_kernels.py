"""Each compiled kernel gives the bits of its NumPy twin."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from drawing import some_triangular_map
from hypothesis import given, settings
from hypothesis import strategies as st

from parallel_mc.kernels import normal, twins
from parallel_mc.kernels.twins.triangular import room_for
from parallel_mc.points.sobol import directions
from parallel_mc.samplers.boxes.partition import Bisections

compiled = pytest.importorskip("parallel_mc.kernels._compiled", reason="installed without a compiler")


def path_arguments(rng, d, n):
    """For the kernels of walks: n particles of 20 paths, with d scores or deposits each, on 30 cells."""
    weights, roots, sparse = rng.normal(size=n), rng.integers(0, 20, n), rng.normal(size=(n, d)).round()
    paths, cells = roots.astype(np.int32), rng.integers(0, 30, n, np.int32)
    log = np.zeros(n * d + 4, np.int32), np.zeros(n * d + 4, np.int32), np.zeros(n * d + 4)
    return {
        "carry_weights": (sparse[:, 0].copy(), weights, roots, np.zeros(n, np.int64), np.zeros(3)),
        "add_scores": (sparse, weights, roots, np.zeros((d, 20))),
        "log_deposits": (rng.integers(-2, 30, (n, d)), sparse, weights, roots, np.array([7, 29, 3, 0]), *log),
        "sort_by_path": (paths, cells, weights, np.zeros(20, np.int64), np.zeros(n, np.int32), np.zeros(n)),
        "sum_repeats": (np.bincount(roots).cumsum(), cells, weights, np.zeros(2048, np.int64)),
        "add_to_cells": (cells, weights, np.zeros((30, 2))),
    }


def train_arguments(rng, rank, n):
    """For a core between two ranks, on one to three panels."""
    offsets = np.cumsum([0, *rng.integers(1, 9, rng.integers(1, 4))])
    breaks, following = np.sort(rng.random(len(offsets) - 2)), int(rng.integers(1, 6))
    recurrence, core = rng.normal(size=(3, offsets[-1])), rng.normal(size=(rank, following, offsets[-1]))
    return rng.random(n), breaks, offsets, recurrence, core, rng.normal(size=(rank, n)), np.zeros((following, n))


def triangular_arguments(rng, d, n):
    shape = some_triangular_map(rng, rng.normal(size=d), rng.uniform(0.5, 2, d))
    kept = rng.random(len(shape.terms)) < rng.choice([0.1, 0.7, 1])
    shape = replace(shape, terms=shape.terms[kept], coefficients=shape.coefficients[kept])
    shape = replace(shape, tails=shape.tails * rng.integers(0, 3, (2, d)))
    common, span = (*shape.skeleton, shape.parameters, room_for(d, gradient=True)), np.array([n // 9, n])
    points = rng.normal(size=(d, n)) * rng.choice([0, 1e-9, 1, 5], (d, n))
    return {
        "map_points": (*common, span, points, np.zeros(n)),
        "map_density": (*common, span, points, np.zeros(n)),
        "map_slopes": (*common, points, np.zeros((6 * d + 1, n))),
        "map_gradient": (*common, points, rng.normal(size=n), np.zeros(len(shape.parameters))),
    }


def arguments(rng, d, n):
    """Arguments for every kernel, on n points in d dimensions that are cut into a few segments."""
    offsets = np.unique(np.concatenate([[0, n], rng.integers(0, n, 3)]))
    s, u, z = len(offsets) - 1, rng.random((d, n)), rng.normal(size=(d, n))
    edges = np.sort(rng.random((d, 17)), axis=1)
    edges[:, 0], edges[:, -1], edges[0] = 0, 1, np.linspace(0, 1, 17)
    columns = int(rng.choice([1, d]))
    matrices = np.tril(rng.normal(size=(s, d, d)))[:, :, :columns].copy()
    tree, means = Bisections.even(d, 4), rng.normal(size=(s, d))
    limits, first = np.repeat([[0.1], [0.9]], d, axis=1), rng.integers(0, 5, 1)
    tails = np.exp(-40 * u) if rng.random() < 0.5 else 1 - np.exp(-40 * u)
    starts = rng.choice([0, 1000, 2**32 - 5, 2**40], s)
    ties = np.round(z, int(rng.choice([0, 9])))
    return {
        **path_arguments(rng, d, n),
        **triangular_arguments(rng, d, n),
        "sobol": (directions(d), rng.integers(0, 2**64, s, np.uint64), starts, offsets, u),
        "stretch": (rng.random((s, d)), rng.random((s, d)), limits, offsets, u),
        "axis_map": (edges, u, rng.random(n)),
        "map_jacobian": (edges, u, rng.random(n)),
        "grid": (edges, 2 ** rng.integers(0, 2, d), rng.integers(1, 4, d), first, u, rng.random(n)),
        "descend": (tree.child, tree.axis, tree.upper[tree.child, tree.axis], u, np.zeros(n, np.int64)),
        "exponential": (300 * z,),
        "add_exponentials": (np.where(u[0] < 0.1, -np.inf, 300 * z[0]), means[0, :1], 300 * z[-1, ::-1], u[0] + 1),
        "normal_quantile": (normal.quantile_table(), tails),
        "normal_cdf": (normal.cdf_polynomial(), rng.choice([0.0, 1.0], 1), 10 * z),
        "between": (
            ties[0],
            np.where(u[-1] < 0.1, np.inf, ties[-1, ::-1]),
            tails[0] - 1 * (z[0] > 0),
            *np.zeros((2, n)),
        ),
        "within": (limits, u, np.zeros(n)),
        "affine": (means, matrices, offsets, z),
        "distances": (means, matrices, z, np.zeros((s, n))),
        "moments": (z + 1e6, offsets, np.zeros((s, d)), np.zeros((s, d)), np.zeros((3, d))),
        "extremes": (ties, offsets, means, np.zeros((d, int(rng.choice([5, 128]))))),
        "above_threshold": (ties[0], u, first.view(np.uint64), 5 * rng.random(1), np.zeros((n, d + 2)), first.copy()),
        "advance_train": train_arguments(rng, d, n),
        "bin_sums": (u, rng.random(n), np.zeros((d, 8, 2))),
        "half_sums": (u, rng.integers(-1, s, n), rng.random((s, d)), rng.random((n, 3)), np.zeros((s, d, 2, 3))),
        "scatter": (z, rng.random((s, n)), means, np.zeros((s, d, columns))),
    }


@pytest.mark.parametrize("name", [name for name in dir(compiled) if not name.startswith("_")])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), d=st.integers(1, 9), n=st.integers(1, 1500))
def test_a_kernel_gives_the_bits_of_its_twin(name, seed, d, n):
    ours = arguments(np.random.default_rng(seed), d, n)[name]
    theirs = copy.deepcopy(ours)
    getattr(compiled, name)(*ours)
    getattr(twins, name)(*theirs)
    if name == "extremes":
        ours[-1].sort(), theirs[-1].sort()
    if name in twins.triangular.__all__:
        ours[4][:] = theirs[4][:] = 0  # This is room to work in.
    for left, right in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(left, right)


@pytest.mark.parametrize("wrong", [np.ones(4, np.float32), np.ones(4, np.int64), np.ones(8)[::2], [1.0]])
def test_a_kernel_refuses_an_array_of_another_type_or_layout(wrong):
    with pytest.raises((TypeError, ValueError, BufferError)):
        compiled.exponential(wrong)
