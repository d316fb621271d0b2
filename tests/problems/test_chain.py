"""Points that are given as `start_from`."""

import numpy as np
import pytest
from scipy import stats

import parallel_mc as pmc
from parallel_mc.problems.chain import checked_chain
from parallel_mc.problems.domain import Domain

AXES = [(0, 1), stats.expon()]


def test_a_chain_is_transposed_and_its_points_on_a_limit_are_moved_inside():
    domain, given = Domain(AXES), np.array([[0.5, 2.0], [1.0, 0.0], [0.25, 40.0]])
    x = checked_chain(given, domain)
    assert np.allclose(x, given.T, atol=1e-11) and domain.contains(x).all()
    assert checked_chain([0.2, 0.4], Domain([(0, 1)])).shape == (1, 2)


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        (np.ones((5, 3)), r"shape \(n, 2\), not \(5, 3\)"),
        (np.ones((2, 5)), "transpose"),
        (np.ones((5, 4, 2)), "join the walkers"),
        (np.ones((0, 2)), "shape"),
        ([[0.5, 1], [0.5, np.nan]], "row 1 is not"),
        ([[0.5, 1], [0.5, -1], [2, 1]], "2 of the 3 points .* outside the domain, first row 1"),
        ([[0.5, 1], [0.5]], "array of real points"),
        (np.ones((5, 2), complex), "array of real points"),
        (7, "array of real points"),
    ],
)
def test_a_bad_chain_is_refused_before_any_call(chain, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.integrate(pytest.fail, AXES, start_from=chain)


def test_only_an_integral_starts_from_points():
    with pytest.raises(pmc.InputError, match="for a Nested"):
        pmc.solve(pmc.Nested(pytest.fail, pytest.fail), start_from=np.ones((3, 1)))
