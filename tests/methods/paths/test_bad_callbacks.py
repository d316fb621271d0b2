"""A callback or an option that is wrong gets an error that names it."""

import numpy as np
import pytest

import parallel_mc as pmc


def walk(**changed):
    sound = {
        "start": lambda rng, n: rng.random((n, 2)),
        "step": lambda rng, x: (rng.random(x.shape), x[:, 0]),
        "score": lambda x: x[:, 0],
    }
    return pmc.RandomWalk(**sound | changed)


def nested(**changed):
    sound = {"outer": lambda rng, n: rng.random(n), "inner": lambda rng, x, m: rng.random((len(x), m))}
    return pmc.Nested(**sound | changed)


def equation(**changed):
    sound = {"kernel": lambda x, y: x[:, 0] * y[:, 0], "source": lambda x: x[:, 0], "domain": (0, 1), "at": [0.5]}
    return pmc.IntegralEquation(**sound | changed)


def meshed(deposit):
    return walk(meshes=[pmc.Mesh(deposit, (2, 5))])


def cells(x):
    return (10 * x[:, 0]).astype(int)


def rarely(bad, values):
    """So seldom that the first calls are sound."""
    return np.where(values < 1e-3, bad, values)


BAD = [
    (walk, "start", lambda rng, n: rng.random((2, n)), "transpose"),
    (walk, "start", lambda rng, n: (rng.random(n), rng.random(n)), "one array"),
    (walk, "start", lambda rng, n: rarely(np.nan, rng.random((n, 2))), "nan"),
    (walk, "start", lambda rng: 0, "TypeError"),
    (walk, "step", lambda rng, x: x, "pair"),
    (walk, "step", lambda rng, x: (x[1:], x[:, 0]), "states"),
    (walk, "step", lambda rng, x: (x[:, 0], x[:, 0]), "states"),
    (walk, "step", lambda rng, x: (x, x), "factors"),
    (walk, "step", lambda rng, x: (x, 0.5), "np.full"),
    (walk, "step", lambda rng, x: (x, 0.5j * x[:, 0]), "complex"),
    (walk, "step", lambda rng, x: (x, rarely(np.nan, x[:, 0] / 2)), "nan"),
    (walk, "step", lambda rng, x: (x, rarely(np.inf, x[:, 0] / 2)), "inf"),
    (walk, "step", lambda rng, x: (rarely(np.nan, rng.random(x.shape)), x[:, 0]), "nan"),
    (walk, "score", lambda x: x.sum(), "shape"),
    (walk, "score", lambda x: x.T, "transpose"),
    (walk, "score", lambda x: np.ones(32), "shape"),
    (walk, "score", lambda x: rarely(np.nan, x), "nan"),
    (walk, "score", lambda x: None, "numbers"),
    (walk, "importance", lambda x: x, "shape"),
    (walk, "importance", lambda x: rarely(0, x[:, 0]), "positive"),
    (walk, "importance", lambda x: rarely(np.nan, x[:, 0]), "nan"),
    (meshed, "deposit", lambda x: cells(x), "pair"),
    (meshed, "deposit", lambda x: (x[:, 0], cells(x)), "integers"),
    (meshed, "deposit", lambda x: (cells(x)[1:], x[1:, 0]), "cells.*shape"),
    (meshed, "deposit", lambda x: (cells(x), x), "values.*shape"),
    (meshed, "deposit", lambda x: (cells(x), 1j * x[:, 0]), "complex"),
    (meshed, "deposit", lambda x: (rarely(10, x[:, 0]).astype(int), x[:, 0]), "cell 10, which is out of range"),
    (meshed, "deposit", lambda x: (rarely(-2, x[:, 0]).astype(int), x[:, 0]), "cell -2, which is out of range"),
    (meshed, "deposit", lambda x: (np.full(len(x), 2**64 - 1, np.uint64), x[:, 0]), "out of range"),
    (meshed, "deposit", lambda x: (cells(x), rarely(np.nan, x[:, 1])), "nan"),
    (meshed, "deposit", lambda x: 1 / 0, "ZeroDivisionError"),
    (nested, "then", lambda v: v.sum(), "shape"),
    (nested, "then", lambda v: v[:, 0], "IndexError"),
    (nested, "then", lambda v: np.where(v < 0.3, np.nan, v), "nan.*a mean of"),
    (nested, "outer", lambda rng, n: rng.random(n + 1), "shape"),
    (nested, "outer", lambda rng, n: rng.random(), "array or a list"),
    (nested, "outer", lambda rng, n: [float("nan")] * n, "nan"),
    (nested, "outer", lambda rng, n: np.full((n, 2), np.nan), "nan"),
    (nested, "inner", lambda rng, x, m: rng.random((m, len(x))), "transpose"),
    (nested, "inner", lambda rng, x, m: x, "shape"),
    (nested, "inner", lambda rng, x, m: rarely(np.nan, rng.random((len(x), m))), "nan"),
    (nested, "inner", lambda rng, x, m: 1 / 0, "ZeroDivisionError"),
    (equation, "kernel", lambda x, y: x[:, 0] * y, "shape"),
    (equation, "kernel", lambda x, y: rarely(np.nan, y), "nan"),
    (equation, "kernel", lambda x, y: rarely(np.inf, y), "inf"),
    (equation, "step", lambda rng, x: x, "pair"),
    (equation, "step", lambda rng, x: (np.hstack([x, x]), np.ones(len(x))), "points.*shape"),
    (equation, "step", lambda rng, x: (rng.random(x.shape), np.ones((len(x), 2))), "density.*shape"),
    (equation, "step", lambda rng, x: (rarely(np.nan, rng.random(x.shape)), np.ones(len(x))), "nan"),
    (equation, "step", lambda rng, x: (rng.random(x.shape), rarely(0, x[:, 0]).round()), "density 0.*positive"),
    (equation, "step", lambda rng, x: (rng.random(x.shape), -np.ones(len(x))), "density -1.*positive"),
    (equation, "step", lambda rng, x: (rng.random(x.shape), np.full(len(x), np.nan)), "density nan"),
    (equation, "source", lambda x: np.ones(len(x) + 1), "shape"),
    (equation, "source", lambda x: rarely(np.nan, x), "nan"),
]


@pytest.mark.parametrize(("kind", "name", "callback", "cause"), BAD, ids=[f"{row[1]}-{row[3]}" for row in BAD])
def test_a_bad_callback_is_named_with_the_cause(kind, name, callback, cause):
    with pytest.raises(pmc.IntegrandError, match=f"^(on rank 0: )?{name}.*{cause}"):
        pmc.solve(kind(**{name: callback}), evals=2**15, seed=1)


def test_the_state_of_a_path_that_has_ended_may_be_anything():
    problem = walk(step=lambda rng, x: (np.full(x.shape, np.nan), np.zeros(len(x))))
    assert pmc.solve(problem, evals=100, seed=1).value > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: walk(step=3), "step must be a function"),
        (lambda: walk(max_steps=0), "max_steps"),
        (lambda: walk(meshes=[cells]), "list of Mesh"),
        (lambda: pmc.Mesh(cells, (3, 0)), "shape of a mesh"),
        (lambda: pmc.Mesh(cells, (10**4, 10**4)), "20,000,000 cells"),
        (lambda: nested(then="log"), "then must be a function"),
        (lambda: nested(max_block=0.5), "max_block"),
        (lambda: equation(at=[]), "at must be"),
        (lambda: equation(at=[np.nan]), "at must be"),
        (lambda: equation(at=[0.1, 0.2, 0.3], domain=[(0, 1)] * 2), "2 finite coordinates"),
        (lambda: pmc.MultipleSampling(inner=0), "inner must be a whole number"),
        (lambda: pmc.MultipleSampling(inner="best"), "auto"),
        (lambda: pmc.Splitting(at=-1), "at must be a whole number"),
        (lambda: pmc.Splitting(copies=2.5), "copies must be a whole number"),
        (lambda: pmc.solve(nested(), "branching"), "these can: auto, multiple"),
        (lambda: pmc.solve(walk(), "vegas"), "these can: auto, weighted, branching, splitting"),
        (lambda: pmc.solve(walk(), evals=10), "at least evals=34"),
        (lambda: pmc.solve(nested(), pmc.MultipleSampling(1000), evals=2000), "at least evals=5000"),
        (lambda: pmc.solve(walk(), start_from=pmc.solve(walk(), evals=34)), "start_from"),
    ],
)
def test_a_bad_option_is_refused(make, message):
    with pytest.raises(pmc.InputError, match=message):
        make()
