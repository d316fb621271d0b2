"""Further integrals of the kinds that users bring, with exact values: the half that `auto` is not tuned on.

The benchmarks run them only for `--cases held_out`. One that has guided a change belongs in families.py.
Data are drawn from the models with fixed seeds.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from cases import HALF_LINE, LINE, NORMAL, Array, Case, by_name, shuffled
from formulas import gauss, log_normal, rotation
from scipy import special, stats

# Posteriors, in logarithms


def student_chain(d: int = 7, freedom: float = 4.0) -> Case:
    """An autoregression with Student's innovations, which starts far from the origin."""
    scales = np.array([2.0] + [0.3] * (d - 1))

    def f(x: Array) -> Array:
        innovations = np.column_stack([x[:, 0] - 12, x[:, 1:] - 0.8 * x[:, :-1]]) / scales
        return -(freedom + 1) / 2 * np.log1p(innovations**2 / freedom).sum(axis=1)

    exact = d * (math.log(freedom) / 2 + special.betaln(0.5, freedom / 2)) + np.log(scales).sum()
    return shuffled(Case(f"student_chain_{d}", "heavy tails", f, [LINE] * d, float(exact), log=True), 1)


def label_switching(rows: int = 24) -> Case:
    """The means of a mixture of three normals with unequal weights. Each order of the means is a mode."""
    rng, weights, prior = np.random.default_rng(2), (0.42, 0.33, 0.25), stats.norm(0, 6)
    measured = rng.choice([-4.0, 0.5, 5.0], rows, p=weights) + 0.6 * rng.normal(size=rows)

    def likelihood(*means: Array) -> Array:
        def density(y: float) -> Array:
            return sum(weight * np.exp(log_normal(y, mean, 0.6)) for weight, mean in zip(weights, means, strict=True))

        return sum(np.log(density(y) + 1e-300) for y in measured)

    z = np.arange(-7.5, 8.5, 0.125)  # the trapezoidal rule converges fastest on peaks that die out
    w = 0.125 * prior.pdf(z)
    exact = math.log(np.exp(likelihood(*np.ix_(z, z, z))) @ w @ w @ w)
    return Case("label_switching_3", "modes", lambda x: likelihood(*x.T), [prior] * 3, exact, 1e-9, log=True)


def log_gamma(d: int = 10) -> Case:
    """Skewed and normal axes, two of them with two unequal modes each. Under 1e-13 lies outside."""

    def skewed(x: Array) -> Array:
        return x - np.exp(x)

    def f(x: Array) -> Array:
        first = np.logaddexp(math.log(0.85) + skewed(x[:, 0] - 10), math.log(0.15) + skewed(x[:, 0] + 8))
        second = np.logaddexp(math.log(0.3) + log_normal(x[:, 1], 10, 0.5), math.log(0.7) + log_normal(x[:, 1], -10, 1))
        rest = skewed(x[:, 2::2] - 10).sum(axis=1) + log_normal(x[:, 3::2], x[:, 2::2] - 5, 1).sum(axis=1)
        return first + second + rest

    return shuffled(Case(f"log_gamma_{d}", "modes", f, [(-40, 30)] * d, 0.0, log=True), 3)


def volatility(days: int = 24, memory: float = 0.9, step: float = 0.4) -> Case:
    """The likelihood of returns whose log variance is a hidden autoregression."""
    rng, spread = np.random.default_rng(4), step / math.sqrt(1 - memory**2)
    hidden = [spread * rng.normal()]
    for _ in range(days - 1):
        hidden.append(memory * hidden[-1] + step * rng.normal())
    returns = np.exp(np.array(hidden) / 2) * rng.normal(size=days)

    def seen(value: Any, h: Array) -> Array:
        return log_normal(value, 0, np.exp(h / 2))

    def f(h: Array) -> Array:
        prior = log_normal(h[:, 0], 0, spread) + log_normal(h[:, 1:], memory * h[:, :-1], step).sum(axis=1)
        return prior + seen(returns, h).sum(axis=1)

    z, w = gauss(-10, 10, 25)
    kernel = np.exp(log_normal(z, memory * z[:, None], step))
    mass = w * np.exp(log_normal(z, 0, spread) + seen(returns[0], z))
    for value in returns[1:]:
        mass = (mass @ kernel) * w * np.exp(seen(value, z))
    case = Case(f"volatility_{days}", "posterior", f, [(-10, 10)] * days, math.log(mass.sum()), 1e-11, log=True)
    return shuffled(case, 4)


def clinics(count: int = 8) -> Case:
    """Binomial counts whose chances share a beta distribution, of unknown mean and concentration."""
    rng, mean_prior, size_prior = np.random.default_rng(5), stats.beta(4, 6), stats.gamma(3, loc=4, scale=10)
    patients = rng.integers(30, 400, count)
    cured = rng.binomial(patients, rng.beta(6, 14, count))

    def f(x: Array) -> Array:
        p, a, b = x[:, 2:], x[:, :1] * x[:, 1:2], (1 - x[:, :1]) * x[:, 1:2]
        own = special.xlogy(cured + a - 1, p) + special.xlog1py(patients - cured + b - 1, -p)
        return own.sum(axis=1) - count * special.betaln(a, b)[:, 0]

    (mean, mean_weights), (size, size_weights) = gauss(0, 1, 20), gauss(4, 404, 25)
    a, b = np.outer(mean, size)[..., None], np.outer(1 - mean, size)[..., None]
    given = (special.betaln(a + cured, b + patients - cured) - special.betaln(a, b)).sum(axis=2)
    weights = np.outer(mean_weights * mean_prior.pdf(mean), size_weights * size_prior.pdf(size))
    exact, domain = float(special.logsumexp(given, b=weights)), [mean_prior, size_prior] + [(0, 1)] * count
    return shuffled(Case(f"clinics_{count + 2}", "hierarchical", f, domain, exact, 1e-10, log=True), 5)


# Axes of other kinds


def gamow(barrier: float = 30.0) -> Case:
    """In SI units: a reaction's rate at an uncertain temperature, with an angle that narrows as the energy grows."""
    unit, temperature = 1.6e-16, stats.lognorm(0.25, scale=1.3)

    def rate(energy: Array, heat: Array) -> Array:
        return np.exp(-energy / heat - barrier / np.sqrt(energy)) / heat**1.5

    def f(x: Array) -> Array:
        energy = x[:, 1] / unit
        return rate(energy, x[:, 2]) * np.exp(-energy * (1 - x[:, 0]))

    (s, s_weights), (z, z_weights) = gauss(-3, 7, 20), gauss(-9, 11, 20)
    energy = np.exp(s)
    given = (s_weights * -np.expm1(-2 * energy)) @ rate(energy[:, None], 1.3 * np.exp(0.25 * z))
    exact = unit * float(given @ (z_weights * NORMAL.pdf(z)))
    return Case("gamow_3", "scales", f, [(-1, 1), HALF_LINE, temperature], exact, 1e-11)


# Rare events


def common_shock(assets: int = 15, freedom: float = 6.0, level: float = 14.0) -> Case:
    """A portfolio's loss, when one chi-square factor scales all its normal returns."""
    holdings = np.geomspace(1, 0.1, assets)
    holdings /= np.linalg.norm(holdings)

    def f(x: Array) -> Array:
        return 1.0 * (x[:, 1:] @ holdings > level * np.sqrt(x[:, 0] / freedom))

    domain, exact = [stats.chi2(freedom)] + [NORMAL] * assets, float(stats.t.sf(level, freedom))
    return shuffled(Case(f"common_shock_{assets + 1}", "rare", f, domain, exact, 1e-12), 6)


def first_passage(steps: int = 20, low: float = -20.0, high: float = 18.0) -> Case:
    """A normal random walk leaves a band at some time, by either side."""

    def f(x: Array) -> Array:
        path = np.cumsum(x, axis=1)
        return 1.0 * ((path.min(axis=1) < low) | (path.max(axis=1) > high))

    z, w = gauss(low, high, 20)
    kernel, leaves = NORMAL.pdf(z - z[:, None]) * w, special.ndtr(low - z) + special.ndtr(z - high)
    mass, exact = NORMAL.pdf(z) * w, special.ndtr(low) + special.ndtr(-high)
    for _ in range(steps - 1):
        mass, exact = mass @ kernel, exact + mass @ leaves
    return shuffled(Case(f"first_passage_{steps}", "rare", f, [NORMAL] * steps, float(exact), 1e-11), 7)


def cascade(level: float = 26.0) -> Case:
    """Three Pareto gains over three losses of a power law exceed a level. Each logarithm is exponential."""
    gains, losses = np.array([1.5, 2.5, 4.0]), np.array([2.0, 3.0, 0.7])

    def f(x: Array) -> Array:
        return 1.0 * (np.log(x) @ np.concatenate([gains, -losses]) > level)

    domain = [stats.pareto(power) for power in gains] + [stats.powerlaw(power) for power in losses]
    return shuffled(Case("cascade_6", "rare", f, domain, float(special.gammaincc(6, level))), 8)


# Signed and vector integrands


def subtraction(d: int = 4) -> Case:
    """A rotated Laplace peak, less a narrower one of 60% of its mass elsewhere."""
    widths, centres = np.geomspace(0.3, 1.2, d), np.random.default_rng(9).uniform(-3, 3, (2, d))
    broad, narrow = rotation(d, 9) / widths, rotation(d, 10) / (0.4 * widths)

    def f(x: Array) -> Array:
        first = np.exp(-np.abs((x - centres[0]) @ broad).sum(axis=1))
        return first - 0.6 / 0.4**d * np.exp(-np.abs((x - centres[1]) @ narrow).sum(axis=1))

    return Case(f"subtraction_{d}", "signed", f, [LINE] * d, float(0.4 * 2**d * widths.prod()))


def shares() -> Case:
    """The mass of a Dirichlet posterior over the simplex, two of its moments, and the mean of a logarithm."""
    counts = np.array([3.0, 140, 12, 55, 31])
    total, log_mass = counts.sum(), special.gammaln(counts).sum() - special.gammaln(counts.sum())

    def rest(x: Array) -> Array:
        return np.maximum(1 - x.sum(axis=1), 1e-17)

    def f(x: Array) -> Array:
        logs = np.log(np.column_stack([x, rest(x)]))
        density = np.exp(logs @ (counts - 1) - log_mass)
        return density[:, None] * np.column_stack([np.ones(len(x)), x[:, 0] ** 2, x[:, 2] - x[:, 3], logs[:, 4]])

    square = counts[0] * (counts[0] + 1) / (total * (total + 1))
    exact = np.array([1, square, (counts[2] - counts[3]) / total, special.digamma(counts[4]) - special.digamma(total)])
    return Case("shares_4", "vector", f, [(0, 1)] + [(0, rest)] * 3, exact, 1e-12)


HELD_OUT = by_name(
    *(student_chain(), label_switching(), log_gamma(), volatility(), clinics()),
    *(gamow(), common_shock(), first_passage(), cascade(), subtraction(), shares()),
)
