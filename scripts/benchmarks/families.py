"""Further integrals of the kinds that users bring, with exact values: the half that `auto` may be tuned on.

The other half, of the same kinds, is in held_out.py. Data are drawn from the models with fixed seeds.
"""

from __future__ import annotations

import math

import numpy as np
from cases import HALF_LINE, LINE, NORMAL, Array, Case, by_name, shuffled
from formulas import LOG_2PI, gauss, log_normal, quad, rotation, squares
from scipy import special, stats

# Posteriors, in logarithms


def student(d: int = 8, freedom: float = 3.0) -> Case:
    """A rotated Student density, off the origin, whose scales span a factor of 30."""
    scales, centre = np.geomspace(0.1, 3, d), np.linspace(-4, 6, d)
    whiten, power = rotation(d, 1) / scales, (freedom + d) / 2

    def f(x: Array) -> Array:
        return -power * np.log1p(squares((x - centre) @ whiten) / freedom)

    exact = math.lgamma(freedom / 2) - math.lgamma(power) + d / 2 * math.log(freedom * math.pi) + np.log(scales).sum()
    return Case(f"student_{d}", "heavy tails", f, [LINE] * d, float(exact), log=True)


def unequal_modes(d: int = 6) -> Case:
    """Three rotated Gaussians. The narrowest holds 25% of the mass, the widest 5%, and under 1e-13 lies outside."""
    centres = np.random.default_rng(2).uniform(-4, 4, (3, d))
    masses, widths = (0.7, 0.25, 0.05), np.outer([0.6, 0.35, 0.8], np.geomspace(0.4, 1, d))
    whiteners = [rotation(d, 20 + k) / own for k, own in enumerate(widths)]
    heights = np.log(masses) - np.log(widths).sum(axis=1) - d * LOG_2PI / 2

    def f(x: Array) -> Array:
        modes = zip(heights, centres, whiteners, strict=True)
        return np.logaddexp.reduce([height - squares((x - centre) @ whiten) / 2 for height, centre, whiten in modes])

    return Case(f"unequal_modes_{d}", "modes", f, [(-10, 10)] * d, 0.0, log=True)


def bananas(d: int = 12) -> Case:
    """Triples in which the second coordinate follows the square of the first, and the third their product."""

    def f(x: Array) -> Array:
        a, b, c = x[:, 0::3], x[:, 1::3], x[:, 2::3]
        return (log_normal(a, 1, 1) + log_normal(b, 0.5 * a * a, 0.2) + log_normal(c, 0.3 * a * b, 0.5)).sum(axis=1)

    return shuffled(Case(f"bananas_{d}", "curved", f, [LINE] * d, 0.0, log=True), 3)


def failure_rates(units: int = 10, shape: float = 1.8) -> Case:
    """Poisson counts whose rates share a gamma distribution. Its own rate is the last axis, with a log-normal prior."""
    rng, prior = np.random.default_rng(4), stats.lognorm(1.5, scale=100)
    hours = np.geomspace(100, 10_000, units)
    counts = rng.poisson(hours * rng.gamma(shape, 1 / 300, units))
    constant = (counts * np.log(hours) - special.gammaln(counts + 1) - math.lgamma(shape)).sum()

    def f(x: Array) -> Array:
        rates, common = x[:, :-1], x[:, -1]
        own = np.log(rates) @ (counts + shape - 1) - rates @ hours
        return constant + own + units * shape * np.log(common) - common * rates.sum(axis=1)

    t, w = gauss(-5, 15, 40)  # the logarithm of the common rate
    given = special.gammaln(counts + shape) + shape * t[:, None] - (counts + shape) * np.log(hours + np.exp(t)[:, None])
    exact = constant + special.logsumexp(given.sum(axis=1) + log_normal(t, math.log(100), 1.5), b=w)
    domain = [HALF_LINE] * units + [prior]
    return Case(f"failure_rates_{units + 1}", "hierarchical", f, domain, float(exact), 1e-12, log=True)


def regression(terms: int = 29, rows: int = 60) -> Case:
    """A linear model with correlated predictors and unknown noise, whose variance has an exponential prior."""
    rng = np.random.default_rng(5)
    design = rng.normal(size=(rows, terms)) + 1.5 * rng.normal(size=(rows, 1))
    measured = design @ rng.normal(size=terms) + 0.7 * rng.normal(size=rows)
    q, r = np.linalg.qr(design)
    target = q.T @ measured
    unexplained = measured @ measured - target @ target

    def f(x: Array) -> Array:
        variance, misfit = x[:, 0], squares(x[:, 1:] @ r.T - target) + unexplained
        return -(misfit / variance + rows * (np.log(variance) + LOG_2PI)) / 2

    spectrum, directions = np.linalg.eigh(design @ design.T)
    t, w = gauss(-6, 4, 40)  # the logarithm of the variance
    given = log_normal(measured @ directions, 0, np.sqrt(spectrum + np.exp(t)[:, None])).sum(axis=1)
    exact = float(special.logsumexp(given + t - np.exp(t), b=w))
    domain = [stats.expon()] + [NORMAL] * terms
    return shuffled(Case(f"regression_{terms + 1}", "posterior", f, domain, exact, 1e-10, log=True), 5)


# Axes of other kinds


def stop_loss(claims: int = 8, retention: float = 60.0) -> Case:
    """The mean excess over a retention of exponential claims, all inflated by one log-normal factor."""

    def f(x: Array) -> Array:
        return np.maximum(x[:, -1] * x[:, :-1].sum(axis=1) - retention, 0)

    z, w = gauss(-10, 14, 24)
    factor = np.exp(0.4 * z)
    level = retention / factor
    excess = claims * special.gammaincc(claims + 1, level) - level * special.gammaincc(claims, level)
    domain = [stats.expon()] * claims + [stats.lognorm(0.4)]
    return Case(f"stop_loss_{claims + 1}", "distributions", f, domain, (factor * excess) @ (w * NORMAL.pdf(z)), 1e-11)


def photons() -> Case:
    """In SI units: Planck's spectrum, a delay whose mean falls with the frequency, and a velocity that drifts."""

    def f(x: Array) -> Array:
        frequency, delay, velocity = x[:, 0] / 1e14, x[:, 1] / 1e-9, x[:, 2] / 1e5
        decay = -frequency * (1 + delay) - (velocity - 2 - delay / (1 + delay)) ** 2 / 2
        return np.exp(4 * np.log(frequency) + decay) / -np.expm1(-frequency)

    exact = 1e14 * 1e-9 * 1e5 * math.sqrt(2 * math.pi) * math.pi**4 / 15
    return Case("photons_3", "scales", f, [HALF_LINE, HALF_LINE, LINE], exact)


# Rare events


def series_system() -> Case:
    """Three members of Weibull strength under Gumbel loads. Any one fails the system, each with a different chance."""
    strengths = [stats.weibull_min(shape, scale=scale) for shape, scale in ((12, 40), (20, 30), (9, 75))]
    load = stats.gumbel_r(10, 1.2)
    x, w = gauss(0, 100, 100)
    chances = [(load.pdf(x) * strength.cdf(x)) @ w for strength in strengths]

    def f(x: Array) -> Array:
        return 1.0 * (x[:, :3] < x[:, 3:]).any(axis=1)

    exact = -math.expm1(sum(math.log1p(-chance) for chance in chances))
    return Case("series_system_6", "rare", f, strengths + [load] * 3, exact, 1e-11)


def out_of_range(d: int = 40, least: float = 17.0, most: float = 77.0) -> Case:
    """A sum of exponential times is too short or too long."""

    def f(x: Array) -> Array:
        total = x.sum(axis=1)
        return 1.0 * ((total < least) | (total > most))

    exact = float(special.gammainc(d, least) + special.gammaincc(d, most))
    return Case(f"out_of_range_{d}", "rare", f, [stats.expon()] * d, exact)


# Signed and vector integrands


def wave_packet(d: int = 5) -> Case:
    """A rotated Gaussian times a plane wave, which cancels all but a tenth of it."""
    widths, centre = np.geomspace(0.2, 2, d), np.linspace(-1, 3, d)
    whiten, wave = rotation(d, 6) / widths, np.full(d, 2 / math.sqrt(d))

    def f(x: Array) -> Array:
        z = (x - centre) @ whiten
        return np.exp(-squares(z) / 2) * np.cos(z @ wave + 0.7)

    exact = (2 * math.pi) ** (d / 2) * widths.prod() * math.exp(-2) * math.cos(0.7)
    return Case(f"wave_packet_{d}", "signed", f, [LINE] * d, float(exact))


def ring_moments(radius: float = 3.0, width: float = 0.15, pull: float = 2.0) -> Case:
    """The mass and three moments of a thin ring that is heavier on one side."""

    def f(x: Array) -> Array:
        r = np.sqrt(squares(x))
        density = np.exp(pull * x[:, 0] / r - ((r - radius) / width) ** 2 / 2)
        return np.column_stack([density, -x[:, 0] * density, x[:, 1] ** 2 * density, r**4 * density])

    def radial(power: int) -> float:
        return quad(lambda r: r ** (power + 1) * math.exp(-(((r - radius) / width) ** 2) / 2), 0, radius, 2 * radius)

    around = 2 * math.pi * special.iv([0, 1, 2], pull)
    exact = [radial(0) * around[0], -radial(1) * around[1], radial(2) * (around[0] - around[2]) / 2]
    return Case("ring_moments_2", "vector", f, [(-10, 10)] * 2, np.array([*exact, radial(4) * around[0]]), 1e-12)


TUNING = by_name(
    *(student(), unequal_modes(), bananas(), failure_rates(), regression()),
    *(stop_loss(), photons(), series_system(), out_of_range()),
    *(wave_packet(), ring_moments()),
)
