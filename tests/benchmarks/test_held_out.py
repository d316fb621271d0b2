"""The exact values of the held-out integrals. Whoever tunes `auto` should not read on."""

import itertools

import held_out
import numpy as np
import pytest
from reference_sampling import assert_exact

STARTS = {  # the arguments of assert_exact after the case
    "student_chain": ([12 * 0.8 ** np.arange(7)],),
    "label_switching": (np.array(list(itertools.permutations([-4, 0.5, 5]))) / 6, 0.05, 0, 2**18),
    "log_gamma": ([[a, b] + [10, 5] * 4 for a in (10, -8) for b in (10, -10)],),
    "volatility": ([0.0], 0.5, 12),
    "clinics": ([[0, 0] + [0.3] * 8], np.array([1, 1] + [0.1] * 8)),
    "gamow": ([[0.8, -34, 1]], 0.5),
    "common_shock": ([[-4.0] + [0.7] * 15],),
    "first_passage": ([-1.0, 1.0], 1.0, 4),
    "cascade": ([[2.5] * 3 + [-2.5] * 3],),
    "subtraction": (np.random.default_rng(9).uniform(-3, 3, (2, 4)), 0.5, 2, 2**18),
    "shares": ([np.array([3, 140, 12, 55]) / 241], 0.02),
}


@pytest.mark.parametrize("number", range(len(STARTS)))  # the names stay out of the tests' output
def test_a_held_out_integral_has_its_exact_value(number, monkeypatch):
    monkeypatch.setattr(held_out, "shuffled", lambda case, seed: case)
    name = list(STARTS)[number]
    assert_exact(getattr(held_out, name)(), *STARTS[name])
