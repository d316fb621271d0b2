"""Posteriors as statisticians and astronomers have them: the priors are the axes, and `f` is the log-likelihood.

`UNIMODAL` and `MULTIMODAL` also take members of the field and practice suites. Running this file derives the stored
references of `planets` again.
"""

from __future__ import annotations

import math

import numpy as np
from cases import Array, Case, by_name
from field import FIELD
from formulas import LOG_2PI
from practice import PRACTICE
from scipy import special, stats

# Thousands of pelts traded by the Hudson's Bay Company, 1900 to 1920.
HARES = [
    30,
    47.2,
    70.2,
    77.4,
    36.3,
    20.6,
    18.1,
    21.4,
    22,
    25.4,
    27.1,
    40.3,
    57,
    76.6,
    52.3,
    19.5,
    11.2,
    7.6,
    14.6,
    16.2,
    24.7,
]
LYNXES = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
# Velocities of 82 galaxies in km/s (Postman, Huchra and Geller 1986), as in Roeder 1990.
GALAXIES = [
    9172, 9350, 9483, 9558, 9775, 10227, 10406, 16084, 16170, 18419, 18552, 18600, 18927, 19052, 19070, 19330, 19343,
    19349, 19440, 19473, 19529, 19541, 19547, 19663, 19846, 19856, 19863, 19914, 19918, 19973, 19989, 20166, 20175,
    20179, 20196, 20215, 20221, 20415, 20629, 20795, 20821, 20846, 20875, 20986, 21137, 21492, 21701, 21814, 21921,
    21960, 22185, 22209, 22242, 22249, 22314, 22374, 22495, 22746, 22747, 22888, 22914, 23206, 23241, 23263, 23484,
    23538, 23542, 23666, 23706, 23711, 24129, 24285, 24289, 24366, 24717, 24990, 25633, 26960, 26995, 32065, 32789,
    34279,
]  # fmt: skip
PLANETS = {1: -265.0552591276827, 2: -279.4959174541045}


def lynx_hare() -> Case:
    """The Lotka-Volterra equations, by Runge-Kutta steps of a tenth of a year, with lognormal errors."""
    seen = np.log([HARES, LYNXES])

    def f(x: Array) -> Array:
        (a, b, c, d), state, noise = x.T[:4], x.T[4:6], x.T[6:]

        def rate(y: Array) -> Array:
            return y * np.array([a - b * y[1], d * y[0] - c])

        squares = np.zeros_like(noise)
        with np.errstate(all="ignore"):
            for year in seen.T:
                squares += (np.log(state) - year[:, None]) ** 2
                for _ in range(10):
                    k1 = rate(state)
                    k2 = rate(state + 0.05 * k1)
                    k3 = rate(state + 0.05 * k2)
                    state = state + (k1 + 2 * k2 + 2 * k3 + rate(state + 0.1 * k3)) / 60
            logs = -(squares / (2 * noise**2) + len(HARES) * (np.log(noise) + LOG_2PI / 2)).sum(axis=0) - seen.sum()
        return np.where(np.isfinite(logs), logs, -np.inf)

    growth, meeting = stats.truncnorm(-2, np.inf, 1, 0.5), stats.truncnorm(-1, np.inf, 0.05, 0.05)
    priors = [growth, meeting] * 2 + [stats.lognorm(1, scale=10)] * 2 + [stats.lognorm(1, scale=1 / math.e)] * 2
    source = "Carpenter's case study for Stan; importance sampling from a Student density, and nautilus agrees"
    return Case("lynx_hare_8", "bayes", f, priors, -146.6833, 3e-3, source, log=True)


def galaxies(equal: bool = True) -> Case:
    """A mixture of three normals, with one variance or three. Swapping the labels gives six equal modes."""
    variances = 1 if equal else 3

    def f(x: Array) -> Array:
        means, spreads, weights = np.split(x.T, [3, 3 + variances])
        heights, total = weights / np.sqrt(2 * math.pi * spreads), np.zeros(len(x))
        for velocity in GALAXIES:
            logs = np.maximum(-((velocity / 1000 - means) ** 2) / (2 * spreads), -600)
            total += np.log((heights * np.exp(logs)).sum(axis=0) + 1e-300)
        return total

    priors = [stats.norm(20, 10)] * 3 + [stats.invgamma(3, scale=20)] * variances + [stats.dirichlet([1, 1, 1])]
    source = "Chib 1995, as corrected by Neal 1999; importance sampling of one labelling, times 6"
    return Case(
        f"galaxies_{6 + variances}", "bayes", f, priors, -226.8128 if equal else -226.79, 5e-3, source, log=True
    )


def _velocities(count: int) -> tuple[Array, Array]:
    """120 made-up observations over 600 days, with errors of 2."""
    rng = np.random.RandomState(7)
    times = np.sort(rng.uniform(0, 600, 120))
    orbits = [(42.4, 4.5, 0.1), (12.1, 2.6, 4.0)][:count]
    signal = sum(size * np.cos(2 * math.pi * times / period + phase) for period, size, phase in orbits)
    return times, 1.5 + signal + 2 * rng.standard_normal(len(times))


def planets(count: int = 2) -> Case:
    """Circular orbits in radial velocities. The axes are an offset, then a period, amplitude and phase for each.

    The phases are periodic, and one lies at the seam. The likelihood has hundreds of false peaks along each period.
    """
    times, velocities = _velocities(count)

    def f(x: Array) -> Array:
        offset, speeds, sizes, phases = x[:, 0], 2 * math.pi / x.T[1::3], x.T[2::3], x.T[3::3]
        squares = np.zeros(len(x))
        for time, velocity in zip(times, velocities, strict=True):
            squares += (velocity - offset - (sizes * np.cos(speeds * time + phases)).sum(axis=0)) ** 2
        return -squares / 8 - len(times) * (math.log(2) + LOG_2PI / 2)

    orbit = [stats.loguniform(1.25, 1e4), stats.rayleigh(scale=10), stats.uniform(0, 2 * math.pi)]
    source = "after the EPRV3 Evidence Challenge; a linear model in closed form, and quadrature over the periods"
    return Case(
        f"planets_{1 + 3 * count}",
        "bayes",
        f,
        [stats.norm(0, 10), *orbit * count],
        PLANETS[count],
        1e-5,
        source,
        log=True,
    )


def derive_planets(count: int, step: float = 2e-5) -> float:
    """One planet's frequency lies near the strong signal's, and the other's anywhere. Either may be the first."""
    times, velocities = _velocities(count)

    def columns(frequencies: Array) -> Array:
        angles = 2 * math.pi * frequencies[:, None] * times
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)

    def log_mass(frequencies: Array, fixed: Array) -> float:
        """Over one more frequency, beside these columns. Every linear coefficient has a deviation of 10."""
        design = np.concatenate(
            [np.broadcast_to(fixed, (len(frequencies), *fixed.shape)), columns(frequencies)], axis=1
        )
        matrix, cross = design @ design.transpose(0, 2, 1) / 4 + np.eye(design.shape[1]) / 100, design @ velocities / 4
        explained = (cross * np.linalg.solve(matrix, cross[..., None])[..., 0]).sum(axis=1)
        logs = (explained - velocities @ velocities / 4 - np.linalg.slogdet(100 * matrix)[1]) / 2
        return special.logsumexp(logs, b=step / frequencies / math.log(8000)) - len(times) * (math.log(2) + LOG_2PI / 2)

    anywhere, ones = np.arange(1e-4, 0.8, step), np.ones((1, len(times)))
    if count == 1:
        return float(log_mass(anywhere, ones))
    near = 1 / 42.4 + np.arange(-8e-4, 8e-4, step)
    logs = [log_mass(anywhere, np.vstack([ones, pair])) for pair in columns(near)]
    return float(special.logsumexp(logs, b=2 * step / near / math.log(8000)))


UNIMODAL = by_name(lynx_hare(), FIELD["correlated_20"], PRACTICE["glmm_seeds_26"])
MULTIMODAL = by_name(
    galaxies(), galaxies(False), planets(1), planets(2), FIELD["shells_10"], PRACTICE["gw_extrinsic_5"]
)
POSTERIORS = UNIMODAL | MULTIMODAL


if __name__ == "__main__":
    print({count: (derive_planets(count), derive_planets(count, 4e-5)) for count in PLANETS})
