"""Awkward but ordinary integrals with their exact values, for tests on one rank and on several."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from judging import CHANNEL_METHODS, assert_right, integrate
from numpy import inf, pi
from scipy import stats

UNIT, SQUARE, LINE = [(0, 1)], [(0, 1)] * 2, [(-inf, inf)]
UNTAUGHT = ["crude", *CHANNEL_METHODS]  # these need a case's whole budget; methods that learn do with less
LOG_ROOT_TWO_PI = math.log(2 * pi) / 2


@dataclass
class Case:
    f: Any
    domain: Any
    exact: Any
    keywords: dict = field(default_factory=dict)
    scale: Any = None  # of the value, where that is not its own size

    def solve(self, method, **keywords):
        if method not in UNTAUGHT and "evals" in self.keywords:
            keywords = {"evals": max(self.keywords["evals"] // 8, 2**14), **keywords}
        return integrate(method, self.f, self.domain, **{**self.keywords, **keywords})

    def check(self, result):
        assert_right(result, self.exact, self.scale)


def shifts_its_argument(x):
    x -= 0.5
    return 1 + x[:, 0] * x[:, 1] + x[:, 0] ** 2


def half_ball(x):
    with np.errstate(invalid="ignore"):
        return np.sqrt(1 - x[:, 0] ** 2 - x[:, 1] ** 2)


def inverse_cube_root(x):
    with np.errstate(divide="ignore"):
        return 1 / np.cbrt(x[:, 1])


def log_normal_curve(offset):
    keywords = {"log": True, "channel": stats.cauchy(), "evals": 2**15}
    return Case(lambda x: offset - x[:, 0] ** 2 / 2, LINE, offset + LOG_ROOT_TWO_PI, keywords, scale=1)


SIZES = np.array([1e-170, 1, 1e170])
TABLE = np.arange(1.0, 7).reshape(3, 2)
MORE, MOST = {"evals": 2**16}, {"evals": 2**18}

INTEGRANDS = {
    "components of very different size": Case(lambda x: x * SIZES, UNIT, SIZES / 2),
    "components at the ends of a float's range": Case(lambda x: x * [1e-300, 1e307], UNIT, [5e-301, 5e306]),
    "zero and dependent components": Case(lambda x: x * [1, 0, 2], UNIT, [0.5, 0, 1]),
    "array-valued": Case(lambda x: x[:, :, None] * TABLE, UNIT, TABLE / 2),
    "one column": Case(lambda x: x, UNIT, [0.5]),
    "complex": Case(lambda x: np.exp(1j * pi * x[:, 0]), UNIT, 2j / pi, MORE),
    "complex array": Case(lambda x: x[:, :, None] * (TABLE + 1j), UNIT, (TABLE + 1j) / 2),
    "boolean": Case(lambda x: x[:, 0] ** 2 + x[:, 1] ** 2 < 1, SQUARE, pi / 4, MORE),
    "small integers": Case(lambda x: (100 + 100 * x[:, 0]).astype(np.uint8), UNIT, 149.5),
    "single precision": Case(lambda x: x[:, 0].astype(np.float32), UNIT, 0.5),
    "a list": Case(lambda x: x[:, 0].tolist(), UNIT, 0.5),
    "constant": Case(lambda x: np.full(len(x), 7.0), SQUARE, 7),
    "constant as one number": Case(lambda x: 7, SQUARE, 7),
    "large offset": Case(lambda x: 1e9 + x[:, 0], UNIT, 1e9 + 0.5),
    "nan as zero": Case(half_ball, [(-1, 1)] * 2, 2 * pi / 3, {"nan": "zero", "channel": stats.norm(0, 0.6), **MORE}),
    "logarithm at an edge": Case(lambda x: np.log(x[:, 0]), UNIT, -1, MORE),
    "inverse root at an edge": Case(lambda x: x[:, 0] ** -0.5, UNIT, 2, MOST),
    "too large for a float": log_normal_curve(2000),
    "too small for a float": log_normal_curve(-2000),
    "logarithms of zero": Case(
        lambda x: np.where(x < [0.75, 2], [-900, 900], -inf), UNIT, [-900 + math.log(0.75), 900], {"log": True}, 1
    ),
    "one point, with math": Case(lambda x: math.exp(x[0] * x[1]), SQUARE, 1.3179021514544038, {"vectorized": False}),
    "one point, with numpy": Case(
        lambda x: np.exp(-np.sum(x**2)), SQUARE, (math.sqrt(pi) / 2 * math.erf(1)) ** 2, {"vectorized": False}
    ),
    "one point, several values": Case(lambda x: (x[0], 1j), UNIT, [0.5, 1j], {"vectorized": False}),
    "changes its argument": Case(shifts_its_argument, SQUARE, 13 / 12),
}

HEAVY = {"channel": stats.cauchy(), **MORE}

DOMAINS = {
    "integer and reversed limits": Case(lambda x: 3 * x[:, 0], [(3, 0)], -13.5, {"channel": stats.norm(2, 1)}),
    "two reversed limits": Case(lambda x: 1 + x[:, 0], [(1, 0), (1, 0)], 1.5),
    "an empty axis": Case(lambda x: 1 / (x[:, 1] - 2 + x[:, 0]), [(0, 1), (2, 2)], 0),
    "one axis given bare": Case(lambda x: x[:, 0], (0, 1), 0.5),
    "an array of limits": Case(lambda x: 1 + x[:, 0], np.array([[0, 1], [0, 1]]), 1.5),
    "a tiny box": Case(
        lambda x: 1e300 * (1 + x[:, 0] * 1e100), [(0, 1e-100)] * 2, 1.5e100, {"channel": stats.uniform(0, 1e-100)}
    ),
    "infinite limits": Case(
        lambda x: np.exp(-(x[:, 0] ** 2) - x[:, 1]), [(-inf, inf), (0, inf)], math.sqrt(pi), {**HEAVY, "evals": 2**17}
    ),
    "reversed infinite limits": Case(lambda x: np.exp(x[:, 0] - 1), [(1, -inf)], -1, HEAVY),
    "a peak far out": Case(
        lambda x: np.exp(-((x[:, 0] - 1000) ** 2)),
        LINE,
        math.sqrt(pi),
        {"peaks": [[1000]], "channel": stats.cauchy(1000)},
    ),
    "two peaks far apart": Case(
        lambda x: np.exp(-((x - [-1e4, 1e6]) ** 2)).sum(axis=1),
        LINE,
        2 * math.sqrt(pi),
        {"peaks": [[-1e4], [1e6]], "channel": stats.cauchy(1e6), **MOST},
    ),
    "dependent limits": Case(
        lambda x: x.prod(axis=1),
        [(0, 1), (0, lambda x: x[:, 0]), (0, lambda x: x[:, 1])],
        1 / 48,
        {"channel": [stats.beta(6, 1), stats.uniform(), stats.uniform()], **MOST},
    ),
    "dependent limits that cross": Case(
        lambda x: 3 - x[:, 1], [(0, 1), (0.25, lambda x: x[:, 0])], 59 / 96, MORE, scale=2
    ),
    "dependent limits that meet, at a singularity": Case(
        inverse_cube_root, [(0, 1), (0, lambda x: np.maximum(x[:, 0] - 0.25, 0))], 0.9 * 0.75 ** (5 / 3), MOST
    ),
    "dependent and infinite limits": Case(
        lambda x: np.exp(-x[:, 1]), [(0, inf), (lambda x: x[:, 0], inf)], 1, {**HEAVY, **MOST}
    ),
    "a normal axis": Case(lambda x: x[:, 0] ** 2, [stats.norm(1, 2)], 5, {"channel": stats.norm(1, 3), **MORE}),
    "a distribution beside an interval": Case(lambda x: x[:, 0] + x[:, 1], [stats.expon(), (0, 2)], 4, HEAVY),
}

DISCRETE = {
    "a Poisson axis": Case(lambda x: x[:, 0], [stats.poisson(3)], 3),
    "a coin beside an interval": Case(lambda x: x[:, 0] + x[:, 1], [stats.bernoulli(0.3), (0, 1)], 0.8),
}

CASES = INTEGRANDS | DOMAINS
