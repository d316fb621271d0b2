"""The Bayesian evidence for a hierarchical model, the eight schools of Rubin (1981), in logarithms.

Each school measured the effect of coaching, with a known error. The true effects are normal around a common mean, with
an unknown spread. Where the spread is small they are squeezed together, so the posterior is a funnel in 10 dimensions.
"""

import numpy as np
from scipy import special, stats

import parallel_mc as pmc

SETTINGS = {"evals": 2**21}

MEASURED = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def log_normal(deviation: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The log density of independent normal deviations, one set a row."""
    return (-0.5 * (deviation / width) ** 2 - np.log(width * np.sqrt(2 * np.pi))).sum(axis=1)


def problem(mean_width: float = 5.0, spread_width: float = 5.0) -> pmc.Integral:
    if not all(1e-3 <= width <= 1e6 for width in (mean_width, spread_width)):
        raise pmc.InputError("mean_width and spread_width must lie between 1e-3 and 1e6")

    def log_density(x: np.ndarray) -> np.ndarray:
        """Takes (n, 10) points: the mean, the spread, and the eight effects."""
        mean, spread, effects = x[:, :1], x[:, 1:2], x[:, 2:]
        with np.errstate(over="ignore"):  # far from the funnel's neck, the logarithm is -inf
            return log_normal(effects - mean, spread) + log_normal(MEASURED - effects, ERRORS)

    # A prior that depends on other axes belongs in the integrand, so the effects range over the whole line.
    priors = [stats.norm(0, mean_width), stats.halfcauchy(scale=spread_width)]
    return pmc.Integral(log_density, priors + [(-np.inf, np.inf)] * len(MEASURED), log=True)


def exact(mean_width: float, spread_width: float) -> float:
    """Given the spread, all else is Gaussian. That leaves the trapezoidal rule over the spread's logarithm."""
    step = 0.1
    spread = np.exp(np.arange(-45, 25, step))
    variances = ERRORS**2 + spread[:, None] ** 2
    precision = (1 / variances).sum(axis=1) + 1 / mean_width**2  # of the mean, given the data
    pull = (MEASURED / variances).sum(axis=1)
    given = log_normal(MEASURED, np.sqrt(variances)) + (pull**2 / precision - np.log(precision * mean_width**2)) / 2
    return float(special.logsumexp(given, b=step * spread * stats.halfcauchy.pdf(spread, scale=spread_width)))
