"""The exact values of our own families of integrals agree with estimates that owe nothing to their derivation."""

import families
import numpy as np
import pytest
from bodies import BODIES
from cases import on_cube, shuffled
from one_axis import ONE_AXIS
from reference_sampling import assert_exact
from scipy import stats

STARTS = {  # the arguments of assert_exact after the case
    "student": ([np.linspace(-4, 6, 8)],),
    "unequal_modes": (np.random.default_rng(2).uniform(-4, 4, (3, 6)), 0.4, 0, 2**18),
    "failure_rates": ([[-5.0] * 10 + [0.0]],),
    "regression": ([0.0], 1.0, 25),
    "stop_loss": ([1.0],),
    "photons": ([np.array([33, -22, 2.2e5])], np.array([1, 1, 1e5])),
    "series_system": (3 * (np.eye(6)[3:] - np.eye(6)[:3]),),
    "out_of_range": ([-0.75, 0.65], 0.95, 0, 2**18),
    "wave_packet": ([np.linspace(-1, 3, 5)], 1.0, 8, 2**18),
    "ring_moments": ([0.0], 3.0),
}


@pytest.mark.parametrize("name", STARTS)
def test_a_family_for_tuning_has_its_exact_value(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(families, "shuffled", lambda case, seed: case)
        assert_exact(getattr(families, name)(), *STARTS[name])


def test_one_banana_has_its_exact_value():
    assert_exact(families.bananas(3), [-1.0, 0.0, 1.0, 2.0, 3.0], count=2**18)


@pytest.mark.parametrize("case", (BODIES | ONE_AXIS).values(), ids=lambda case: case.name)
def test_an_integral_in_few_dimensions_has_its_exact_value(case):
    """Sobol points do no worse than the random ones that the error is for."""
    ratios = on_cube(case)(stats.qmc.Sobol(len(case.domain), seed=0).random(2**18)) / case.exact
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 2**9 < 0.3


def test_shuffling_moves_each_axis_with_its_coordinate():
    case = families.stop_loss(retention=0)
    other, u = shuffled(case, 1), np.random.default_rng(0).random((50, 9))
    order = np.random.default_rng(1).permutation(9)
    assert other.domain != case.domain
    np.testing.assert_allclose(on_cube(other)(u[:, order]), on_cube(case)(u))
