"""The evidence and the posterior of a model of predator and prey, from a few thousand calls of its likelihood.

The Lotka-Volterra equations are fitted to the pelts of hares and lynxes that the Hudson's Bay Company traded from
1900 to 1920, with the priors of Bob Carpenter's case study for Stan. The value is the logarithm of the evidence, about
-146.68. Each call solves the equations, so the settings state a cost, as they would for a far slower model.
"""

import numpy as np
from scipy import stats

import parallel_mc as pmc

SETTINGS = {"rtol": 0.05, "evals": 32_000, "cost": 0.05, "samples": 1000}

# In thousands of pelts a year.
HARES = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1, 40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6,
         16.2, 24.7]  # fmt: skip
LYNXES = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
STEPS_A_YEAR = 10


def populations(x: dict[str, np.ndarray]) -> np.ndarray:
    """Return the (years, 2, n) hares and lynxes, by the classical Runge-Kutta method."""

    def rate(state: np.ndarray) -> np.ndarray:
        hares, lynxes = state
        return state * np.array([x["births"] - x["predation"] * lynxes, x["feeding"] * hares - x["deaths"]])

    state, step = np.array([x["hares"], x["lynxes"]]), 1 / STEPS_A_YEAR
    years = [state]
    for _ in HARES[1:]:
        for _ in range(STEPS_A_YEAR):
            first = rate(state)
            second = rate(state + step / 2 * first)
            third = rate(state + step / 2 * second)
            state = state + step / 6 * (first + 2 * second + 2 * third + rate(state + step * third))
        years.append(state)
    return np.array(years)


def log_likelihood(x: dict[str, np.ndarray]) -> np.ndarray:
    """The counts are lognormal about the solution. Where that explodes or dies out, the likelihood is zero."""
    seen, noise = np.log([HARES, LYNXES]).T[:, :, None], np.array([x["hare_noise"], x["lynx_noise"]])
    with np.errstate(all="ignore"):
        terms = -(((np.log(populations(x)) - seen) / noise) ** 2) / 2 - np.log(noise * np.sqrt(2 * np.pi)) - seen
        logs = sum(terms.reshape(-1, terms.shape[-1]))  # Unlike np.sum, this rounds a point alike in any batch.
    return np.where(np.isfinite(logs), logs, -np.inf)


def problem() -> pmc.Integral:
    growth, meeting = stats.truncnorm(-2, np.inf, 1, 0.5), stats.truncnorm(-1, np.inf, 0.05, 0.05)
    count, noise = stats.lognorm(1, scale=10), stats.lognorm(1, scale=np.exp(-1))
    priors = {
        "births": growth,
        "predation": meeting,
        "deaths": growth,
        "feeding": meeting,
        "hares": count,
        "lynxes": count,
        "hare_noise": noise,
        "lynx_noise": noise,
    }
    return pmc.Integral(log_likelihood, priors, log=True)


def exact() -> float:
    """This is from importance sampling with a Student density, and is good to 0.003."""
    return -146.6833
