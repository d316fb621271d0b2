"""A channel's density must be that of its sampler. Wrong ones are named, and sound ones always pass."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import assert_right, integrate
from numpy import inf, pi
from scipy import special, stats

import parallel_mc as pmc
from parallel_mc.problems.channel_check import check_channels

UNIT, SQUARE = [(0, 1)], [(0, 1)] * 2


def peak(centre, width):
    """A normal distribution on every axis."""

    def density(x):
        return (np.exp(-(((x - centre) / width) ** 2) / 2) / (width * np.sqrt(2 * pi))).prod(axis=1)

    return pmc.Channel(lambda u: centre + width * special.ndtri(u), density)


def times(factor, channel):
    return pmc.Channel(channel.sample, lambda x: factor * channel.density(x))


def box_muller(u):
    radius, angle = np.sqrt(-2 * np.log(u[:, 0])), 2 * pi * u[:, 1]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def two_humps(u):
    """Chooses a hump by u, and reuses what is left of u."""
    first = u < 0.3
    return np.where(first, 0.45, 0.5) + 0.05 * special.ndtri(np.where(first, u / 0.3, (u - 0.3) / 0.7))


def resonance(mass, width):
    low, high = np.arctan((np.array([0, 1]) - mass) / width)
    return pmc.Channel(
        lambda u: mass + width * np.tan(low + (high - low) * u),
        lambda x: width / ((x[:, 0] - mass) ** 2 + width**2) / (high - low),
    )


def own_numbers(u):
    return np.random.default_rng(u[0].view(np.uint64)).beta(2, 2, u.shape)


def ones(x):
    return np.ones(len(x))


GRID = np.linspace(0, 1, 501)
SOUND = {
    "a ramp": (pmc.Channel(np.sqrt, lambda x: 2 * x[:, 0]), UNIT),
    "a falling map": (pmc.Channel(lambda u: 1 - np.sqrt(u), lambda x: 2 - 2 * x[:, 0]), UNIT),
    "a singular density": (pmc.Channel(lambda u: u**4, lambda x: x[:, 0] ** -0.75 / 4), UNIT),
    "a constant given as one number": (pmc.Channel(lambda u: 2 * u, lambda x: 0.5), [(0, 2)]),
    "half the domain": (pmc.Channel(lambda u: u / 2, lambda x: 2.0 * (x[:, 0] < 0.5)), UNIT),
    "a narrow peak": (peak(0.3, 1e-6), SQUARE),
    "a peak that spills over the edge": (peak(0.0, 0.3), SQUARE),
    "a narrow resonance": (resonance(0.4, 1e-7), UNIT),
    "a peak in 12 dimensions": (peak(0.5, 0.01), UNIT * 12),
    "a peak in 80 dimensions": (peak(0.0, 1.0), [(-inf, inf)] * 80),
    "a tail": (pmc.Channel(lambda u: -np.log(u), lambda x: np.exp(-x[:, 0])), [(0, inf)]),
    "a triangle": (
        pmc.Channel(lambda u: np.sqrt(u[:, :1]) * np.column_stack([ones(u), u[:, 1]]), lambda x: 2 * ones(x)),
        [(0, 1), (0, lambda x: x[:, 0])],
    ),
    "polar coordinates": (pmc.Channel(box_muller, peak(0, 1).density), [(-inf, inf)] * 2),
    "a table": (pmc.Channel(lambda u: np.interp(u, (GRID + GRID**2) / 2, GRID), lambda x: 0.5 + x[:, 0]), UNIT),
    "a fold": (pmc.Channel(lambda u: np.abs(2 * u - 1), ones), UNIT),
    "a lopsided fold": (pmc.Channel(lambda u: np.where(u < 0.9, u / 0.9, 10 - 10 * u), ones), UNIT),
    "a fold on every axis": (pmc.Channel(lambda u: np.abs(2 * u - 1), ones), UNIT * 5),
    "a narrow folded peak": (
        pmc.Channel(lambda u: peak(0.7, 1e-4).sample(np.abs(2 * u - 1)), peak(0.7, 1e-4).density),
        UNIT,
    ),
    "a wrap": (pmc.Channel(lambda u: 37 * u % 1, ones), SQUARE),
    "a sine": (pmc.Channel(lambda u: np.sin(pi * u), lambda x: 2 / pi / np.sqrt(1 - x[:, 0] ** 2)), UNIT),
    "sorted coordinates": (pmc.Channel(lambda u: np.sort(u, axis=1), lambda x: 6 * (np.diff(x) > 0).all(1)), UNIT * 3),
    "two humps that overlap": (
        pmc.Channel(two_humps, lambda x: 0.3 * peak(0.45, 0.05).density(x) + 0.7 * peak(0.5, 0.05).density(x)),
        UNIT,
    ),
    "random numbers of its own": (pmc.Channel(own_numbers, lambda x: 6 * x[:, 0] * (1 - x[:, 0])), UNIT),
}  # fmt: skip


def check(channels, domain):
    problem = pmc.Integral(ones, domain, channels=channels)
    check_channels(problem.channels, problem.domain)


@pytest.mark.parametrize("name", SOUND)
def test_a_channel_passes_only_with_its_own_normalisation(name):
    channel, domain = SOUND[name]
    check([channel], domain)
    for factor in (0.5, 2):
        with pytest.raises(pmc.InputError, match="density of channel 0 does not match its sampler"):
            check([times(factor, channel)], domain)


@settings(max_examples=12)
@given(st.floats(0.05, 0.95), st.floats(-7, -1), st.integers(1, 4), st.sampled_from([0.5, 0.95, 1.05, 2, 2 * pi]))
def test_a_wrong_factor_is_found_in_any_peak(centre, log_width, dimensions, factor):
    channel = peak(centre, 10**log_width)
    with pytest.raises(pmc.InputError, match="channel 1 does not match"):
        check([channel, times(factor, channel)], UNIT * dimensions)


@pytest.mark.parametrize("method", ["auto", "importance", "multichannel"])
def test_a_wrong_channel_is_refused_before_the_integrand_is_called(method):
    with pytest.raises(pmc.InputError, match=r"channel 0 .* is 2 times"):
        integrate(method, pytest.fail, channels=[times(2, peak(0.5, 0.1))])


@pytest.mark.parametrize("wrong", [0, 1])
@pytest.mark.parametrize("factor", [0.5, 2])
def test_the_wrong_one_of_two_separate_narrow_peaks_is_named(wrong, factor):
    channels = [peak(0.2, 1e-3), peak(0.8, 1e-3)]
    channels[wrong] = times(factor, channels[wrong])
    with pytest.raises(pmc.InputError, match=f"channel {wrong} does not match"):
        integrate("multichannel", ones, SQUARE, channels=channels)


MALFORMED = {
    "does not match": [
        pmc.Channel(peak(0.5, 0.1).sample, peak(0.5, 0.12).density),
        pmc.Channel(peak(0.5, 0.01).sample, peak(0.503, 0.01).density),
        pmc.Channel(np.sqrt, lambda x: 2 - 2 * x[:, 0]),
        pmc.Channel(lambda u: u / 2, lambda x: 2.0),  # a density where the sampler never goes
        pmc.Channel(lambda u: np.full(u.shape, 0.5), ones),
        pmc.Channel(lambda u: u + 5, ones),
    ],
    "is negative": [pmc.Channel(np.sqrt, lambda x: -2 * x[:, 0]), pmc.Channel(np.sqrt, lambda x: np.log(2 * x[:, 0]))],
    "is 0 at its own point": [pmc.Channel(np.sqrt, lambda x: 0.0)],
    "returned nan": [pmc.Channel(lambda u: u * np.nan, ones), pmc.Channel(np.sqrt, lambda x: x[:, 0] * np.nan)],
    "returned shape": [pmc.Channel(lambda u: u[1:], ones), pmc.Channel(np.sqrt, lambda x: np.hstack([x, x]))],
    "returned one number": [pmc.Channel(np.sqrt, lambda x: 2 * np.prod(x))],
    "array of numbers": [pmc.Channel(lambda u: None, ones)],
    "real numbers": [pmc.Channel(np.sqrt, lambda x: 2j * x[:, 0])],
    "must be a Channel": [ones, (np.sqrt, ones), "norm", stats.poisson(3), stats.multivariate_normal([0, 0])],
    "valid parameters": [stats.norm(0, -1)],
}


@pytest.mark.parametrize(("cause", "channel"), [(cause, each) for cause in MALFORMED for each in MALFORMED[cause]])
def test_a_malformed_channel_is_named_with_the_cause(cause, channel):
    with pytest.raises(pmc.InputError, match=f"channel 1.*{cause}"):
        integrate("multichannel", ones, channels=[stats.uniform(), channel])


def test_a_channel_that_raises_is_named_and_keeps_its_traceback():
    with pytest.raises(pmc.IntegrandError, match="sample of channel 0 raised ZeroDivisionError") as caught:
        integrate("importance", ones, channels=[pmc.Channel(lambda u: 1 / 0, ones)])
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("name", ["a lopsided fold", "a wrap", "two humps that overlap", "random numbers of its own"])
def test_a_sampler_that_is_not_one_to_one_gives_the_right_integral(name):
    channel, domain = SOUND[name]
    result = integrate("importance", lambda x: channel.density(x) + 0.05, domain, channel)
    assert_right(result, 1.05)


SCATTER = [[0.01, 0.008], [0.008, 0.01]]
FROZEN = {
    "one for every axis": stats.norm(0.5, 0.15),
    "one an axis": [stats.laplace(0.5, 0.1), stats.t(3, 0.5, 0.1)],
    "multivariate normal": stats.multivariate_normal([0.5, 0.5], SCATTER),
    "multivariate t": stats.multivariate_t([0.5, 0.5], SCATTER, df=3),
}


@pytest.mark.parametrize("name", FROZEN)
def test_frozen_distributions_serve_as_channels(name):
    target = stats.multivariate_normal([0.5, 0.5], np.array(SCATTER) / 2)
    result = integrate("importance", target.pdf, [(-inf, inf)] * 2, FROZEN[name], evals=2**16)
    assert_right(result, 1)


@pytest.mark.parametrize("name", FROZEN)
def test_the_channels_built_from_distributions_pass_the_check_that_they_are_spared(name):
    built = pmc.Integral(ones, SQUARE, channels=[FROZEN[name]]).channels[0].channel
    check([built], SQUARE)
    with pytest.raises(pmc.InputError, match="does not match"):
        check([times(1.05, built)], SQUARE)


def test_channels_cannot_go_with_a_discrete_axis():
    with pytest.raises(pmc.InputError, match="discrete"):
        pmc.Integral(ones, [stats.poisson(3)], channels=[stats.norm()])
