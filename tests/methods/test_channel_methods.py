"""`importance` and `multichannel` against their theory."""

import numpy as np
import pytest
from judging import assert_right, integrate
from scipy import stats

import parallel_mc as pmc

EVALS = 2**17
WIDE, NARROW = stats.norm(2, 1), stats.norm(2.5, 0.3)


def two_gaussians(method, **keywords):
    def f(x):
        return 0.35 * WIDE.pdf(x[:, 0]) + 0.65 * NARROW.pdf(x[:, 0])

    return integrate(method, f, [(-np.inf, np.inf)], channels=[WIDE, NARROW], evals=EVALS, **keywords)


def test_a_linear_density_lowers_the_deviation_of_the_exponential_as_in_theory():
    line = pmc.Channel(
        lambda u: (np.sqrt(1 + 2 * 1.718 * 1.859 * u) - 1) / 1.718, lambda x: (1 + 1.718 * x[:, 0]) / 1.859
    )
    for method, deviation in (("crude", 0.4919711), (pmc.Importance(defensive=0), 0.0651160)):
        result = integrate(method, lambda x: np.exp(x[:, 0]), channel=line, evals=EVALS)
        assert_right(result, np.e - 1)
        assert result.error * np.sqrt(EVALS) == pytest.approx(deviation, rel=0.02)


def test_optimised_weights_go_to_the_masses_and_remove_the_variance():
    equal = two_gaussians(pmc.MultiChannel(defensive=0, control_variates=False, optimize=False))
    best = two_gaussians(pmc.MultiChannel(defensive=0, control_variates=False))
    assert equal.error**2 * EVALS == pytest.approx(0.0215374, rel=0.03)
    np.testing.assert_allclose(best.details["weights"], [0.35, 0.65], atol=0.005)
    np.testing.assert_array_equal(best.details["weight_history"][[0, -1]], [[0.5, 0.5], best.details["weights"]])
    assert 1000 * best.error**2 < equal.error**2
    assert_right(best, 1)


def test_control_variates_make_up_for_poor_weights():
    plain, controlled = (two_gaussians(pmc.MultiChannel(control_variates=on, optimize=False)) for on in (False, True))
    assert_right(controlled, 1)
    assert 100 * controlled.error < plain.error


def test_a_smaller_beta_moves_the_weights_less():
    cautious, quick = (
        two_gaussians(pmc.MultiChannel(beta=beta)).details["weight_history"][1, 0] for beta in (0.02, 0.5)
    )
    assert quick < cautious < 0.5


def test_auto_uses_channels_that_hold_what_it_could_not_find():
    peaks = [stats.cauchy(0.3, 1e-7), stats.cauchy(0.8, 1e-8)]
    result = integrate("auto", lambda x: peaks[0].pdf(x[:, 0]) + 2 * peaks[1].pdf(x[:, 0]), channels=peaks, evals=2**15)
    assert result.details["chosen"] == "multichannel"
    assert_right(result, np.diff(peaks[0].cdf([0, 1]) + 2 * peaks[1].cdf([0, 1]))[0])


@pytest.mark.parametrize("method", ["multichannel", "auto"])
def test_a_channel_whose_points_round_onto_a_limit_gives_a_warning(method):
    edge = pmc.Channel(lambda u: 1 - u**10, lambda x: 0.1 * (1 - x[:, 0]) ** -0.9)  # 2.4% of its points equal 1
    result = integrate(method, lambda x: (1 - x[:, 0]) ** -0.9, channels=[edge], evals=EVALS)
    assert any("nearer to a limit" in warning for warning in result.warnings)


@pytest.mark.parametrize(("method", "count"), [("importance", 0), ("importance", 2), ("multichannel", 0)])
def test_the_wrong_number_of_channels_is_refused(method, count):
    with pytest.raises(pmc.InputError, match="channel"):
        integrate(method, lambda x: x[:, 0], channels=[WIDE] * count)
