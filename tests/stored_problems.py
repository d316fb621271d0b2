"""Problems beyond the contract's whose runs lie in tests/fixtures. Add rows freely, but leave these as they are."""

import math

import numpy as np
from contract import BUMP, Row, bump
from scipy import special, stats

import parallel_mc as pmc


def on_cube(f, dimensions, **keywords):
    return lambda watch: pmc.Integral(watch(f), [(0, 1)] * dimensions, **keywords)


def shell(x):
    return np.exp(-0.5 * ((np.linalg.norm(x - 0.5, axis=1) - 0.3) / 0.02) ** 2)


def payoff(watch):
    return pmc.Integral(watch(lambda x: np.maximum(x.sum(axis=1) / 2, 0)), [stats.norm()] * 4)


POLES, POLE_WIDTH = np.array([[0.25, 0.3, 0.7], [0.7, 0.75, 0.3]]), 0.02


def resonances(x):
    return sum((POLE_WIDTH / (POLE_WIDTH**2 + (x - pole) ** 2)).prod(axis=1) for pole in POLES)


def needle(x):
    return np.exp(-((x - [0.3, 0.6]) ** 2).sum(axis=1) / 2e-4)


def every_axis(watch):
    """Reversed, both half lines, the line with a peak, dependent, and a normal, a skewed and a discrete law."""

    def f(x):
        bells = np.exp(-x[:, 1] + x[:, 2] - (x[:, 3] - 3) ** 2)
        return x[:, 0] * bells * x[:, 4] * (x[:, 5] + x[:, 6] + x[:, 7])

    axes = [(2, 1), (0, np.inf), (-np.inf, 0), (-np.inf, np.inf), (0, lambda x: x[:, 0])]
    laws = [stats.norm(1, 2), stats.gamma(3), stats.poisson(2)]
    return pmc.Integral(watch(f), axes + laws, peaks=[[1.5, 0, 0, 3, 1, 1, 3, 2]])


def funnel(watch):
    """Neal's funnel with Laplace densities, which no map fits exactly. Its integral is 1."""

    def log_f(x):
        scale = np.clip(x[:, 0], -200, 200)
        return -(x[:, 0] ** 2 / 9 + 2 * np.abs(x[:, 1:]).sum(axis=1) * np.exp(-scale / 2) + 3 * scale) / 2 - FUNNEL_NORM

    return pmc.Integral(watch(log_f), [(-np.inf, np.inf)] * 4, log=True)


def joint_axes(watch):
    laws = [stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]]), (0, 1), stats.dirichlet([1, 2, 3])]
    return pmc.Integral(watch(lambda x: x[:, 0] * x[:, 1] + x[:, 2] * x[:, 5]), laws)


def named_values(watch):
    values = watch(lambda x: x[:, 0])
    halves = pmc.Histogram(lambda x: x[:, 0], [0, 0.5, 1], name="left/right")
    return pmc.Integral(lambda x: {"x/y": values(x), "powers": x[:, 1:] ** [1, 2]}, [(0, 1)] * 2, histograms=[halves])


FUNNEL_NORM = math.log(2 * math.pi) / 2 + math.log(3 * 2**3)
EVERY_AXIS = -15 / 8 * math.sqrt(math.pi) * 6
RESONANCES = (np.arctan((1 - POLES) / POLE_WIDTH) + np.arctan(POLES / POLE_WIDTH)).prod(axis=1).sum()

SHAPES = {
    "radial": Row("auto", on_cube(shell, 3), 4 * math.pi * math.sqrt(2 * math.pi) * 0.02 * (0.3**2 + 0.02**2), 2**14),
    "ridge": Row("auto", payoff, 1 / math.sqrt(2 * math.pi), 2**14),
    "cones": Row("auto", on_cube(lambda x: 1 / x.sum(axis=1), 2), 2 * math.log(2), 2**14),
    "maps": Row("auto", on_cube(resonances, 3), RESONANCES, 2**17),
    "hinted": Row("adaptive", on_cube(needle, 2, peaks=[[0.3, 0.6]]), 2e-4 * math.pi),
    "peak": Row("mixture", on_cube(needle, 2), 2e-4 * math.pi, 2**13),
    "pairs": Row("separation", on_cube(lambda x: np.exp(x[:, 0]), 1), math.e - 1),
    "every axis": Row("auto", every_axis, EVERY_AXIS, 2**13),
    "every axis by vegas": Row("vegas", every_axis, EVERY_AXIS, 2**13),
    "funnel": Row("mixture", funnel, 0.0, 2**16),
    "joint axes": Row("auto", joint_axes, 2.75),
    "named values": Row("vegas", named_values, {"x/y": 1 / 2, "powers": np.array([1 / 2, 1 / 3])}),
    "samples": Row("auto", on_cube(bump, 2), BUMP, keywords={"samples": 50}),
}


def across_the_seam(watch):
    """A von Mises peak at a phase of 0, on the second of two named axes."""

    def log_f(x):
        return 200 * (np.cos(x["phase"]) - 1) - x["a"] ** 2 / 2

    axes = {"a": stats.norm(), "phase": pmc.Periodic(0, 2 * math.pi)}
    return pmc.Integral(watch(log_f), axes, log=True, means=lambda x: {"square": x["a"] ** 2})


def two_margins(watch):
    return pmc.Failure(watch(lambda x: [3.0, 3.5] - x[:, :2]), [stats.norm()] * 3)


def on_simplex(x):
    return np.prod(x**-0.3, axis=1) * (x.sum(axis=1) < 1)


def bell(watch):
    return pmc.Integral(watch(lambda x: -(x**2).sum(axis=1) / 0.02), [(-2, 2)] * 2, log=True)


EITHER_FAILS = 1 - stats.norm.cdf(3) * stats.norm.cdf(3.5)
COSTLY = {"cost": 0.01}
SHAPES |= {
    "seam": Row("mixture", across_the_seam, math.log(2 * math.pi * special.i0e(200) / math.sqrt(2)), 2**13),
    "boxes within": Row("auto", on_cube(on_simplex, 2), math.gamma(0.7) ** 2 / math.gamma(2.4), 2**15),
    "failure": Row("auto", two_margins, EITHER_FAILS, 2**10),
    "costly failure": Row("auto", two_margins, EITHER_FAILS, 600, keywords={"cost": 1.0}),
    "costly values": Row("auto", on_cube(bump, 2), BUMP, 2**10, keywords=COSTLY),
    "costly evidence": Row("auto", bell, math.log(0.02 * math.pi), 2**10, keywords=COSTLY),
}
