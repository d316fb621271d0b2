"""`importance` and `multichannel` against their theory."""

import numpy as np
import pytest
from judging import assert_right, holds, integrate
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
    assert "multichannel" in result.details["race"]
    assert_right(result, np.diff(peaks[0].cdf([0, 1]) + 2 * peaks[1].cdf([0, 1]))[0])


@pytest.mark.parametrize("method", ["importance", "multichannel", "auto"])
@pytest.mark.parametrize("end", [1, 1001])
def test_points_of_a_singular_channel_that_round_onto_a_limit_count(method, end):
    edge = pmc.Channel(lambda u: end - u**10, lambda x: 0.1 * (end - x[:, 0]) ** -0.9)  # 2% or more equal the end
    result = integrate(method, lambda x: (end - x[:, 0]) ** -0.9, (end - 1, end), channels=[edge], evals=EVALS)
    assert_right(result, 10)


def test_points_that_a_channel_clips_to_a_limit_count_as_zero():
    law = stats.norm(0.5, 0.25)
    clipped = pmc.Channel(lambda u: np.clip(law.ppf(u), 0, 1), lambda x: law.pdf(x[:, 0]))
    assert_right(integrate("importance", lambda x: 1 + x[:, 0], channel=clipped, evals=EVALS), 1.5)


@pytest.mark.parametrize("evals", [600, 1100, 2000])
def test_auto_uses_channels_however_small_the_budget(evals):
    peaks = [stats.norm(centre, 1e-6) for centre in np.linspace(0.1, 0.9, 12)]
    result = integrate("auto", lambda x: sum(peak.pdf(x[:, 0]) for peak in peaks), channels=peaks, evals=evals)
    assert result.details["chosen"] == "multichannel"
    assert holds(result, 12)


@pytest.mark.parametrize(("method", "count"), [("importance", 0), ("importance", 2), ("multichannel", 0)])
def test_the_wrong_number_of_channels_is_refused(method, count):
    with pytest.raises(pmc.InputError, match="channel"):
        integrate(method, lambda x: x[:, 0], channels=[WIDE] * count)


@pytest.mark.parametrize("method", ["importance", "multichannel", "auto"])
@pytest.mark.parametrize("width", [1e-4, 1e-5, 1e-6])
def test_the_error_of_a_perfect_channel_allows_for_defensive_points_that_seldom_meet_its_peak(method, width):
    peak = stats.norm(0.3, width)
    for seed in range(5):
        assert_right(integrate(method, lambda x: peak.pdf(x[:, 0]), channels=[peak], seed=seed), 1)
